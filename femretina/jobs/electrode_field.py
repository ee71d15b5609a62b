"""One electrode's finite-element field, around it, for driving a cell's cable."""

from collections.abc import Callable

import numpy as np

from femretina.base.arrays import Floats
from femretina.base.backend import MPI
from femretina.base.errors import InputError, suggestion
from femretina.base.notices import collecting, warn
from femretina.base.stopwatch import Stopwatch
from femretina.jobs.review import review_eye
from femretina.scenario import Current, Scenario
from femretina.scenario.reader import Source, load_scenario
from femretina.scenario.steering import pattern_with
from femretina.solve.electrodes import injection
from femretina.space.electrode_geometry import ElectrodeGeometry
from femretina.space.fem.assembly import discretise
from femretina.space.fem.quadratic import QuadraticPotential

_CLEAR_OF_RETINA_UM = 25  # ours: any closer, and the default layers are too thick for the field


def electrode_field(scenario: Source, name: str) -> Callable[[Floats], Floats]:
    """Return a function from (n, 3) points in µm to mV per µA through the electrode `name`.

    The eye is a passive conductor. Every other electrode carries its share of the current that the
    scenario gives it during this one's first pulse, and the rest leaves by the eye's surface.

    For an electrode on the retina, z is the height above the retina's inner surface, and x and y
    follow that surface from the spot under the electrode. For a free one, the axes are the eye's
    and the origin is the electrode.
    """
    scenario = load_scenario(scenario)
    if name not in scenario.electrodes:
        raise InputError(f"unknown electrode {name!r}; {suggestion(name, scenario.electrodes)}")
    emptied = dict.fromkeys(("gap_junctions", "synapses", "lesions", "light"), ())
    passive = scenario.model_copy(update={"cells": {}, "background": None, **emptied})
    with collecting(quiet=MPI.COMM_WORLD.rank > 0):
        pattern = pattern_with(scenario, name)
        _say_if_touching(scenario, name)
        space = discretise(passive, MPI.COMM_SELF, Stopwatch())
        space.conduction.destroy()
        review_eye(scenario, space)
        each_alone = [Current(electrodes=(each,), amplitude_uA=1) for each in pattern]
        injected_uA = np.array(list(pattern.values())) @ injection(passive, space, each_alone)
        potential = QuadraticPotential(passive, space.node_numbers, injected_uA)
    ground_mV = space.ground_weights @ potential.node_mV[space.node_numbers]
    geometry = space.geometry
    assert geometry is not None
    electrode = ElectrodeGeometry(scenario.electrodes[name], scenario.eye.optics, geometry.surfaces)

    def field(points_um: Floats) -> Floats:
        values = np.empty(len(points_um))
        for index, point_mm in enumerate(electrode.from_cell_frame(np.asarray(points_um) / 1000)):
            found = None if np.isnan(point_mm).any() else geometry.interpolation(point_mm, None)
            if found is None:
                raise InputError(
                    f"the cell reaches outside the eye or retina, at {points_um[index]} µm"
                )
            values[index] = potential.at(*found) - ground_mV
        return values

    return field


def _say_if_touching(scenario: Scenario, name: str) -> None:
    electrode, eye = scenario.electrodes[name], scenario.eye
    is_touching = electrode.placement == "epiretinal" and electrode.height_um < _CLEAR_OF_RETINA_UM
    if is_touching and not (eye.mesh or (eye.retina_layers and eye.electrode_element_mm)):
        warn(
            f"electrodes.{name} is within {_CLEAR_OF_RETINA_UM} µm of the retina, where the "
            "default mesh gives too low a threshold. Set eye.retina_layers = 8 and "
            "eye.electrode_element_mm = 0.02, and refine further to check"
        )
