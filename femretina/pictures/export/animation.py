"""The field at each saved time, as a movie."""

import math
from pathlib import Path
from typing import Any

from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.figure import Figure

from femretina.base.files import atomic
from femretina.pictures.frames import Frames
from femretina.pictures.panels import add_title, draw_probe, draw_scene_panel
from femretina.pictures.solid.scenes import build_scene
from femretina.pictures.solid.solids import images

_FRAMES_PER_S = 6
_MAX_FRAMES = 120


def animate(figure: Figure, frames: Frames) -> None:
    """Play or save the field at each saved time, beside a trace."""
    times_s = frames.run.field_times_s
    times_s = times_s[:: math.ceil(len(times_s) / _MAX_FRAMES)]
    scene = build_scene(frames, "cutaway" if frames.quantity == "potential" else "retina", times_s)
    pictures = list(images(scene, int(0.9 * figure.bbox.height), len(times_s)))
    left, right = figure.subplots(1, 2, width_ratios=[1.45, 1])
    draw_scene_panel(left, scene, pictures[0])
    cursor = draw_probe(right, frames)
    title = add_title(figure, scene.title + "\n")
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # or the panels would shift from frame to frame

    def update(index: int) -> list[Any]:
        left.images[0].set_data(pictures[index])
        cursor.set_xdata([frames.clock.ms(times_s[index])] * 2)
        title.set_text(f"{scene.title}\n{frames.caption(times_s[index])}")
        return []

    movie = FuncAnimation(figure, update, len(pictures), interval=1000 / _FRAMES_PER_S)
    if path := frames.request.path:
        with atomic(Path(path)) as scratch:
            movie.save(scratch, PillowWriter(fps=_FRAMES_PER_S), dpi=figure.dpi)
    else:
        from matplotlib import pyplot

        pyplot.show()
