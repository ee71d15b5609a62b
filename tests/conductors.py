"""Passive conductors in which extra terms have solutions in closed form."""

import numpy as np

import femretina

SIGMA = 1.5
THICKNESS_MM = 0.2
LENGTH_MM = 6 + THICKNESS_MM
AREA_MM2 = np.pi
RESISTANCE_KOHM = LENGTH_MM / (SIGMA * AREA_MM2)


def chamber(**tables):
    """An Ussing chamber that is a uniform bar along z, on the meridian."""
    solver = {"method": "axisymmetric"} | tables.pop("solver", {})
    eye = {"geometry": "slab", "radius_mm": 1, "resolution": "coarse"}
    base = {
        "eye": eye | {"dish": {"thickness_mm": THICKNESS_MM}},
        "conductivity": {"retina": SIGMA},
        "probes": {
            "top": {"at_mm": [0, 0, LENGTH_MM / 2]},
            "floor": {"at_mm": [0, 0, -LENGTH_MM / 2]},
            "across": {
                "at_mm": [0, 0, THICKNESS_MM / 2],
                "minus": {"at_mm": [0, 0, -THICKNESS_MM / 2]},
            },
        },
        "time": {"end_s": 0.01, "sample_s": 1e-4},
        "solver": solver,
    }
    return femretina.load_scenario(base | tables)
