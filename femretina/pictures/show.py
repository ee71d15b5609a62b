"""The entry to the views: a request is checked, and rendered in a window or into a file.

The renderers are imported only when they are needed, since pyvista is slow to load.
"""

import os
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from femretina.base.errors import InputError, RunError
from femretina.base.processes.child import ChildCrashed, in_child
from femretina.output.stored import StoredRun
from femretina.pictures.export.movie_files import h264_encoder
from femretina.pictures.request import SOLID_VIEWS, ViewRequest, check_request

RENDERING_REMEDY = "on Debian or Ubuntu: apt-get install libegl1 libgl1-mesa-dri"
_NO_DISPLAY = "there is no display for a window; name a picture file instead (-o FILE)"


def has_window() -> bool:
    """Return whether a window can be opened: there is a screen, and this is no notebook."""
    has_screen = sys.platform != "linux" or bool({"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ))
    return has_screen and "ipykernel" not in sys.modules


def show(run: StoredRun, request: ViewRequest, *, returned: bool) -> Any:
    """Draw a view, and give back its figure or plotter if it is to be `returned`."""
    request = check_request(run, request)
    if request.path is None and has_window():
        return _in_window(run, request)
    if request.path is None and (request.view == "animation" or not returned):
        raise InputError(_NO_DISPLAY)
    if request.path and request.path.suffix.lower() == ".mp4":
        h264_encoder()  # refuses now, and not after the frames are rendered
    return in_rendering_child(_rendered, run.folder, request, returned)


def in_rendering_child[T](draw: Callable[..., T], *arguments: Any) -> T:
    """Draw in a process of its own, since VTK aborts where the graphics libraries do not work."""
    try:
        return in_child(draw, *arguments)
    except ChildCrashed as error:
        raise RunError(
            f"rendering failed: {error}. If OpenGL is missing, {RENDERING_REMEDY}"
        ) from None


def plotter(run: StoredRun, request: ViewRequest) -> Any:
    """Return a three-dimensional view as a pyvista plotter, true to scale and not yet shown."""
    request = check_request(run, request)
    if request.view not in SOLID_VIEWS:
        raise InputError(f"the {request.view} view is flat; show returns its figure")
    from femretina.pictures.render import window_of

    return window_of(run, replace(request, enlarge=1))


def _rendered(folder: Path, request: ViewRequest, returned: bool) -> Any:
    """Render in the child process. A figure that nobody wants is not sent back."""
    from femretina.pictures.render import render

    figure = render(StoredRun(folder), request)
    return figure if returned else None


def _in_window(run: StoredRun, request: ViewRequest) -> Any:
    from matplotlib import pyplot

    from femretina.pictures.render import render, window_of

    if request.view in SOLID_VIEWS:
        window = window_of(run, request)
        window.show()
        return window
    figure = render(run, request, on_screen=True)
    pyplot.show()
    return figure
