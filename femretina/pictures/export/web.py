"""A scene as one web page that needs no network, through plotly."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from femretina.base.arrays import Floats
from femretina.base.files import write_text
from femretina.pictures.colours import NO_CELLS, tissue_colour
from femretina.pictures.landmarks import OUTLINE_COLOURS
from femretina.pictures.solid.scenes import Scene
from femretina.pictures.solid.solids import CURRENT_COLOUR, EDGE_COLOUR

_LIGHTING = {"ambient": 0.85, "diffuse": 0.25, "specular": 0, "fresnel": 0}


def write_page(scene: Scene, path: Path, caveat: str = "") -> Any:
    """Write a scene as a web page, and return its plotly figure.

    The titles need no escaping, since a scenario's names hold only letters, digits and _.
    """
    from plotly import graph_objects

    traces = [
        _mesh(
            surface,
            color=tissue_colour(name, scene.plain),
            name=name.replace("_", " "),
            showlegend=True,
        )
        for name, surface in scene.plain.items()
        if surface.n_points
    ]
    traces += _coloured(scene)
    if scene.edges is not None and scene.edges.n_points:
        ends = scene.edges.lines.reshape(-1, 3)[:, 1:]
        traces.append(_lines(list(np.asarray(scene.edges.points)[ends]), EDGE_COLOUR, 2, None))
    if scene.currents:
        lines_mm = [line.points_mm for line in scene.currents]
        traces.append(_lines(lines_mm, CURRENT_COLOUR, 4, "current"))
    for kind, colour in OUTLINE_COLOURS.items():
        rings = [outline.points_mm for outline in scene.outlines if outline.kind == kind]
        if rings:
            traces.append(_lines(rings, colour, 6, kind))
    labels = [
        _xyz(point) | {"text": name, "bgcolor": "white"} for name, point in scene.labels.items()
    ]
    layout = {
        "title": {"text": scene.title.replace("\n", ": ")},
        "template": "simple_white",
        "legend": {"orientation": "h"},
        "margin": {"l": 0, "r": 0, "t": 50, "b": 0},
        "scene": {
            "aspectmode": "data",
            "dragmode": "orbit",
            "annotations": labels,
            "camera": {"eye": _xyz(2.1 * scene.toward_camera), "up": _xyz(scene.up)},
            **{f"{axis}axis": {"title": {"text": f"{axis} (mm)"}} for axis in "xyz"},
        },
    }
    figure = graph_objects.Figure(traces, layout)
    if caveat:
        figure.add_annotation(text=caveat, xref="paper", yref="paper", x=0, y=1, showarrow=False)
    write_text(path, figure.to_html(include_plotlyjs=True, config={"displaylogo": False}))
    return figure


def _xyz(points: Floats) -> dict[str, Any]:
    """Return one point, or (n, 3) points, as plotly's keys x, y and z."""
    values = points.tolist() if points.ndim == 1 else points.T.astype(np.float32)
    return dict(zip("xyz", values, strict=True))


def _mesh(surface: Any, faces: Any = None, **style: Any) -> dict[str, Any]:
    """Return the plotly trace of a triangulated surface, or of some of its faces."""
    corners = np.asarray(surface.regular_faces if faces is None else faces, dtype=np.int32)
    shape = _xyz(np.asarray(surface.points)) | dict(zip("ijk", corners.T, strict=True))
    return {"type": "mesh3d", "lighting": _LIGHTING, "hoverinfo": "skip", **shape, **style}


def _coloured(scene: Scene) -> list[dict[str, Any]]:
    """Return the traces of the surface that is coloured by value, and of its holes."""
    scale = scene.scale
    if scale is None:
        return []
    surface = scene.coloured
    values = np.ravel(surface["values"])
    faces = surface.regular_faces
    known = np.isfinite(values[faces]).all(axis=1)
    bar = {
        "title": {"text": scale.title, "side": "right"},
        "tickvals": scale.normalised(scale.ticks / scale.per_saved_unit),
        "ticktext": [f"{tick:g}" for tick in scale.ticks],
        "len": 0.7,
    }
    colours = {
        "intensity": np.nan_to_num(scale.normalised(values)).astype(np.float32),
        "colorscale": [(x, to_hex(scale.colours(x))) for x in np.linspace(0, 1, 33)],
        "customdata": np.nan_to_num(scale.per_saved_unit * values).astype(np.float32),
        "hovertemplate": f"{scale.title}: %{{customdata:.4g}}<extra></extra>",
    }
    holes = [] if known.all() else [_mesh(surface, faces[~known], color=NO_CELLS)]
    return [
        _mesh(surface, faces[known], cmin=0, cmax=1, colorbar=bar, hoverinfo=None, **colours),
        *holes,
    ]


def _lines(lines: list[Floats], colour: str, width: float, name: str | None) -> dict[str, Any]:
    """Return many lines as one plotly trace, with a point of NaN between each two."""
    points = np.vstack([part for line in lines for part in (line, np.full(3, np.nan))])
    style = {"line": {"color": colour, "width": width}, "name": name, "showlegend": bool(name)}
    return {"type": "scatter3d", "mode": "lines", "hoverinfo": "skip", **_xyz(points), **style}
