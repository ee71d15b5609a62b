"""The figure of the potential's response in a section of the eye, and how the methods differ."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from matplotlib.tri import Triangulation

from femretina.base.arrays import Floats
from femretina.meshes.eye_mesh import tissue_number
from femretina.pictures.colours import round_up
from femretina.pictures.plots import new_figure, save_figure
from femretina.scenario.symmetry import asymmetries
from femretina.simulation.result import Result
from femretina.space.fd.grid import grid_for
from femretina.space.fd.interpolation import interpolation_matrix
from femretina.studies.comparing.accuracy import SMALLEST_POTENTIAL_UV, peak_time_s
from femretina.studies.comparing.table import METHOD_NAMES

_POTENTIAL = "potential_uV"


def draw_difference(elements: Result, differences: Sequence[Result], path: Path) -> Figure:
    """Draw the elements' response at its peak, and how far each scheme's is from it.

    Runs that saved no rest state give the potential itself.
    """
    runs = [elements, *differences]
    saved_s = sorted(set.intersection(*(set(run.field_times_s) for run in runs)))
    peak_s = peak_time_s(elements)
    has_rest = saved_s[0] == 0 and len(saved_s) > 1
    time_s = min(saved_s[1:] if has_rest else saved_s, key=lambda time_s: abs(time_s - peak_s))

    def drawn_uV(run: Result) -> Floats:
        uV = np.asarray(run.field(time_s)[_POTENTIAL])
        return uV - np.asarray(run.field(0)[_POTENTIAL]) if has_rest else uV

    field = elements.field(time_s)
    field["fem"] = drawn_uV(elements)
    methods = [run.scenario.solver.method for run in differences]
    for method, run in zip(methods, differences, strict=True):
        # They are compared at the elements' nodes, which lie on the true spheres. Facets do not.
        to_nodes = interpolation_matrix(grid_for(run.scenario), np.asarray(field.points))
        field[method] = to_nodes @ drawn_uV(run) - field["fem"]
    radii_mm = np.linalg.norm(field.points, axis=1)
    field["depth_um"] = 1000 * (elements.scenario.eye.radius_mm - radii_mm)
    azimuth_rad = _azimuth_of_largest_rad(field) if any(asymmetries(elements.scenario)) else 0.0
    section = _AxialCut(field, azimuth_rad)

    figure = new_figure(10, 6.8, for_file=True)
    first, *others = figure.subplots(2, len(runs), sharey="row", height_ratios=(3, 1.2)).T
    what = "Response of the potential" if has_rest else "Potential"
    figure.suptitle(f"{what} at {1000 * time_s:g} ms, on logarithmic scales")
    first[0].set(title=METHOD_NAMES["fem"], ylabel="z (mm)")
    first[1].set(ylabel="depth in the\nretina (µm)")
    section.draw(figure, {"fem": first}, "response (µV)" if has_rest else "potential (µV)")
    for (whole, _), method in zip(others, methods, strict=True):
        whole.set_title(f"{METHOD_NAMES[method]}\nminus finite elements")
    section.draw(figure, dict(zip(methods, others, strict=True)), "difference (µV)")
    save_figure(figure, path)
    return figure


def _azimuth_of_largest_rad(field: Any) -> float:
    """Return the angle from the x axis, from −90° to 90°, of the plane with the largest value."""
    x_mm, y_mm, _ = field.points[np.abs(field["fem"]).argmax()]
    return (math.atan2(y_mm, x_mm) + math.pi / 2) % math.pi - math.pi / 2


class _AxialCut:
    """A field on the plane through the eye's axis at an azimuth."""

    def __init__(self, field: Any, azimuth_rad: float) -> None:
        across = np.array([math.cos(azimuth_rad), math.sin(azimuth_rad), 0])
        normal = np.cross([0, 0, 1], across)
        self._cut = field.slice(normal, origin=1e-6 * normal, generate_triangles=True)
        self._across_mm = self._cut.points @ across
        degrees = round(math.degrees(azimuth_rad))
        self._label = f"along {degrees}° from x toward y (mm)" if degrees else "x (mm)"

    def draw(self, figure: Figure, panels: dict[str, Sequence[Axes]], label: str) -> None:
        """Draw each named array over the eye, and over the unrolled retina, all on one scale."""
        cut = self._cut
        largest_uV = max(np.abs(cut[name]).max() for name in panels)
        limit = round_up(max(largest_uV, SMALLEST_POTENTIAL_UV), (1, 2, 5, 10))
        norm = SymLogNorm(limit / 100, vmin=-limit, vmax=limit)
        style: Any = {"shading": "gouraud", "cmap": "RdBu_r", "norm": norm}
        z_mm, faces = cut.points[:, 2], cut.regular_faces
        retinal = faces[cut.cell_data["tissue"] == tissue_number("retina")]
        angles_deg = np.degrees(np.arctan2(self._across_mm, z_mm))
        rim_deg, inner_um = np.abs(angles_deg[retinal]).max(), cut["depth_um"][retinal].max()
        for name, (whole, unrolled) in panels.items():
            uV = np.asarray(cut[name])
            colours = whole.tripcolor(Triangulation(self._across_mm, z_mm, faces), uV, **style)
            whole.set(aspect="equal", xlabel=self._label)
            unrolled.tripcolor(Triangulation(angles_deg, cut["depth_um"], retinal), uV, **style)
            unrolled.set(xlim=(-rim_deg, rim_deg), ylim=(inner_um, 0))
            unrolled.set_xlabel("angle from the fovea (°)")
        bar = figure.colorbar(
            colours,
            ax=[unrolled for _, unrolled in panels.values()],
            location="bottom",
            ticks=limit * np.array([-1, -0.01, 0, 0.01, 1]),
            format=FuncFormatter(lambda uV, _: f"{uV:g}".replace("-", "−")),
            label=label,
            aspect=20 * len(panels),
            shrink=0.85,
        )
        bar.minorticks_off()
