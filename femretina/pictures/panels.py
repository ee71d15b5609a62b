"""The panels that several pages share: a title, a scene with its keys, and a probe's trace."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from femretina.pictures.frames import Frames
from femretina.pictures.plots import (
    MARKER_COLOUR,
    draw_trace,
    label,
    mark_waves,
)
from femretina.pictures.solid.scenes import Scene
from femretina.pictures.solid.solids import draw_scene, images


def add_title(figure: Figure, text: str) -> Any:
    """Write a page's title, and return its text artist."""
    return figure.suptitle(text, x=0.01, ha="left", fontweight="bold")


def add_legend(axes: Axes, keys: list[Any]) -> None:
    """Write a legend under a panel, if it has any keys."""
    if keys:
        top = -0.1 if axes.axison else 0  # under the axis label, if there is one
        place: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, top)}
        axes.legend(handles=keys, ncols=min(len(keys), 4), frameon=False, fontsize="small", **place)


def draw_scene_panel(axes: Axes, scene: Scene, image: Any = None, **bar: Any) -> None:
    """Draw a scene with its legend and colour bar, rendering its image unless one is given."""
    if image is None:
        (image,) = images(scene, int(axes.figure.bbox.height))
    add_legend(axes, draw_scene(axes, scene, image))
    if scene.scale:
        scene.scale.draw_bar(axes, **bar)


def draw_probe(axes: Axes, frames: Frames) -> Any:
    """Draw the ERG, or else the first probe's trace, and return a line that marks a time."""
    run = frames.run
    time_s, traces, units = run.traces()
    stimuli_ms = [(1000 * start_s, 1000 * stop_s) for start_s, stop_s in run.stimuli_s()]
    if run.scenario.erg and run.summary["status"] == "complete":
        report = run.erg()
        draw_trace(axes, 1000 * time_s, report.from_the_flash()[1], stimuli_ms)
        mark_waves(axes, report.first, 0.0)
        axes.set_ylabel("µV")
        axes.margins(y=0.2)
    elif traces:
        name, trace = next(iter(traces.items()))
        text = label(name, units[name])
        if frames.request.change:
            trace = trace - trace[0]
            text = f"change in {text}"
        draw_trace(axes, 1000 * time_s, trace, stimuli_ms)
        axes.set_ylabel(text)
    axes.set(xlabel="time (ms)", xlim=(0, 1000 * run.scenario.time.end_s))
    return axes.axvline(0, color=MARKER_COLOUR, linewidth=0.8, linestyle=":")
