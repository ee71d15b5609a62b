"""The `Result` of a run: its traces, measurements, fields and pictures."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from femretina.base.arrays import Floats
from femretina.base.errors import InputError, suggestion
from femretina.base.storage.result_folder import FolderLike
from femretina.base.storage.results import FolderResult, Pictures
from femretina.base.text import with_unit
from femretina.output.folder import (
    CONTRIBUTION_PICTURE,
    ERG_PICTURE,
    POTENTIAL_PICTURE,
    TRACES_PICTURE,
)
from femretina.output.kinds import RUN
from femretina.output.stored import StoredRun
from femretina.pictures.request import ViewRequest
from femretina.pictures.show import plotter, show
from femretina.scenario.derived import saved_quantities
from femretina.scenario.description import listed, stimulus_of
from femretina.scenario.schema.recording import CONTRIBUTION
from femretina.scenario.validation.calibrated_range import species_caveat
from femretina.simulation.traces import Traces

if TYPE_CHECKING:
    import pyvista
    from matplotlib.figure import Figure

    from femretina.output.dolfinx_fields import DolfinxFields

# The scenario's key that asks for each way to split the ERG.
_CONTRIBUTION_KEYS = {
    "cells": "erg.contributions",
    "rings": "erg.rings_deg",
    "regions": "erg.regions",
}


class Result(FolderResult, Traces):
    """The results of a run of a whole eye, as `run` and `load_result` return them.

    A result is a dictionary of the probes' traces, by name, with all the methods of `Traces`.

    Parameters
    ----------
    folder : str or path
        The folder of a run.

    Attributes
    ----------
    time_s : ndarray of shape (samples,)
        The traces' sample times, in s.
    units : dict of str to str
        Each trace's unit. A potential is in µV.
    scenario : Scenario
        What was run.
    summary : dict
        The content of run.json, such as the `status` and the `warnings`.
    steps : dict of str to ndarray
        The columns of steps.csv: each time step's size, order, rejections and iterations.
    field_times_s : list of float
        The times of the saved fields, in s.
    erg : dict or None
        For a complete run with an [erg] table, the amplitudes `a_uV` and `b_uV` and the peak times
        `a_ms` and `b_ms`. Each is None if the trace does not show that wave.
    erg_details : dict or None
        For such a run, the whole of erg.json, with the reasons for any missing waves and with the
        smaller components.

    Examples
    --------
    >>> import femretina
    >>> scenario = femretina.load_scenario("erg-da3", {"eye.resolution": "coarse"})
    >>> result = femretina.run(scenario)
    >>> list(result.to_pandas().columns)
    ['time_s', 'cornea_uV']
    >>> result.erg["a_ms"] < result.erg["b_ms"]
    True
    >>> figure = result.plot_erg("erg.png")
    """

    KIND = RUN

    def __init__(self, folder: FolderLike) -> None:
        stored = StoredRun(folder)
        self._stored = stored
        FolderResult.__init__(self, folder)
        Traces.__init__(self, *stored.traces())
        self.summary = stored.summary
        self.scenario = stored.scenario
        self.field_times_s = stored.field_times_s
        self.steps = stored.steps()
        is_measured = self.scenario.erg and self.summary["status"] == "complete"
        self._erg = stored.erg() if is_measured else None
        self.erg = self._erg.first.waves if self._erg else None
        self.erg_details = self._erg.to_dict() if self._erg else None
        self._dolfinx: DolfinxFields | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_dolfinx": None}  # a DOLFINx mesh cannot be copied, and is remade

    def plot_erg(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Plot the ERG as a clinic would, in µV against ms, with the measured waves marked.

        Any contributions of populations or regions are drawn under it.

        Parameters
        ----------
        path : str or path, optional
            A .png, .pdf or .svg file to save the figure to. With none, it is left to pyplot.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.

        Raises
        ------
        InputError
            If the run is not complete, or its scenario has no [erg] table.
        """
        from femretina.pictures.plots import plot_erg

        if self.scenario.erg is None or self._erg is None:
            raise InputError("an ERG plot needs a complete run of a scenario with an [erg] table")
        measurements = [each.measurement for each in self._erg.responses]
        title = f"Simulated ERG: {stimulus_of(self.scenario)}"
        parts = self._erg.contributions
        return plot_erg(
            self._erg.trace, measurements, self._stimuli_s(), title, path, parts, self._caveat()
        )

    def contributions(self, by: str = "cells") -> dict[str, Floats]:
        """Return the parts that add up to the ERG.

        Parameters
        ----------
        by : {"cells", "rings", "regions"}
            How the ERG is split. The scenario must have asked for that split, by the key
            `erg.contributions`, `erg.rings_deg` or `erg.regions`.

        Returns
        -------
        dict of str to ndarray
            `time_ms` from the flash, and then each part in µV from its baseline.

        Raises
        ------
        InputError
            If the run has no such contributions.
        """
        found = self._erg.contributions if self._erg else {}
        if by in found:
            return {name: values.copy() for name, values in found[by].items()}
        if by in _CONTRIBUTION_KEYS:
            hint = f"that needs a complete run with {_CONTRIBUTION_KEYS[by]}"
        else:
            hint = suggestion(by, _CONTRIBUTION_KEYS)
        raise InputError(f"there are no contributions by {by!r}; {hint}")

    def field(self, time_s: float) -> "pyvista.UnstructuredGrid":
        """Return the fields that were saved at one time.

        Parameters
        ----------
        time_s : float
            One of `field_times_s`, in s.

        Returns
        -------
        pyvista.UnstructuredGrid
            The whole eye, in mm. Its arrays have names such as `potential_uV` and `rods.V_mV`, and
            are NaN where no such cells live.

        Raises
        ------
        InputError
            If no field was saved at that time.
        """
        return self._stored.field(time_s)

    def to_dolfinx(self, time_s: float, quantity: str = "potential") -> Any:
        """Return a saved field as a DOLFINx function. Under MPI, every rank must call this.

        Parameters
        ----------
        time_s : float
            One of `field_times_s`, in s.
        quantity : str
            "potential", or another saved quantity, such as "rods.V".

        Returns
        -------
        dolfinx.fem.Function
            A piecewise linear function, whose name ends in its unit. All of a result's functions
            share one mesh of the whole eye, in mm.

        Raises
        ------
        InputError
            If that quantity was not saved at that time.
        """
        return self._in_dolfinx().function(time_s, quantity)

    def tissue_tags(self) -> Any:
        """Return the tissue of each element of the mesh of `to_dolfinx`.

        Returns
        -------
        dolfinx.mesh.MeshTags
            The tissues' numbers: 1 is the retina and 2 the vitreous. docs/files.md lists them all.
        """
        return self._in_dolfinx().tags

    def _in_dolfinx(self) -> "DolfinxFields":
        from femretina.output.dolfinx_fields import DolfinxFields

        self._dolfinx = self._dolfinx or DolfinxFields(self._stored)
        return self._dolfinx

    def show(
        self,
        view: str = "cutaway",
        *,
        time_s: float | None = None,
        quantity: str | None = None,
        change: bool = False,
        path: str | os.PathLike[str] | None = None,
        size: tuple[int, int] | None = None,
        range: tuple[float, float] | None = None,
        zoom: float | None = None,
        camera: str | tuple[float, float, float] | None = None,
        degrees: bool = False,
        at_visual_deg: tuple[float, float] | None = None,
        at_patch_mm: tuple[float, float] | None = None,
        enlarge: float | None = None,
        isopotentials: bool = True,
    ) -> Any:
        """Draw the saved fields. With no `path`, a desktop gets a window.

        Parameters
        ----------
        view : str
            "cutaway", "surface", "streamlines", "retina", "anatomy", "fundus", "depth", "overview"
            or "animation". docs/pictures.md describes them.
        time_s : float, optional
            One of `field_times_s`, in s from the run's start. By default, that of the largest
            effect.
        quantity : str, optional
            "potential", or another saved quantity, such as "rods.V". By default, the view chooses.
        change : bool
            Whether to subtract the first saved field, which removes the standing potential.
        path : str or path, optional
            A .png, .jpg, .pdf or .svg file to save to. An animation needs a .gif or an .mp4. It,
            and the first five views, can also be saved as .html. For a .pvd, see `to_paraview`.
        size : (int, int), optional
            The width and height, in pixels.
        range : (float, float), optional
            The limits of the colour scale, in the saved unit, which is µV for the potential.
        zoom : float, optional
            The magnification, where 1 shows the whole eye.
        camera : str or (float, float, float), optional
            "front", "back", "nasal", "temporal", "above", "below", or a direction to look from.
        degrees : bool
            Whether the fundus has its axes in degrees of visual angle, rather than in mm.
        at_visual_deg : (float, float), optional
            Where the retina is sectioned in depth, in degrees of the visual field.
        at_patch_mm : (float, float), optional
            The same for a retina in a dish, as x and y in mm.
        enlarge : float, optional
            The factor on the retina's thickness in an eye that is cut open, where 1 is true to
            scale. By default it is enough to show the retina's layers.
        isopotentials : bool
            Whether a cutaway has lines of equal potential.

        Returns
        -------
        matplotlib.figure.Figure or pyvista.Plotter
            The figure, or the plotter of a 3-D view that was opened in a window.

        Raises
        ------
        InputError
            If the run saved no such field, or an option is wrong.
        RunError
            If rendering fails.
        """
        request = ViewRequest(
            view=view,
            time_s=time_s,
            quantity=quantity,
            change=change,
            path=None if path is None else Path(path),
            size=size,
            range=range,
            zoom=zoom,
            camera=camera,
            degrees=degrees,
            at_visual_deg=at_visual_deg,
            at_patch_mm=at_patch_mm,
            enlarge=enlarge,
            isopotentials=isopotentials,
        )
        if request.path and request.path.suffix.lower() == ".pvd":
            return self._export(request, force=False)
        return show(self._stored, request, returned=True)

    def to_paraview(
        self,
        path: str | os.PathLike[str],
        *,
        time_s: float | None = None,
        change: bool = False,
        force: bool = False,
    ) -> None:
        """Write the whole eye for ParaView, with its current density and membrane currents.

        A run on the meridian is revolved. docs/export.md lists the arrays, and says which saved
        fields each one needs. Under MPI, call this on one rank.

        Parameters
        ----------
        path : str or path
            The file NAME.pvd. It lists a grid for each time, in the folder NAME_vtu beside it.
        time_s : float, optional
            One of `field_times_s`, in s. By default, all of them.
        change : bool
            Whether to subtract the first saved field, which removes the standing currents.
        force : bool
            Whether to replace that file, and the grids in that folder.

        Raises
        ------
        InputError
            If the run saved no such field, or if a file is in the way and `force` is off.
        RunError
            If the files cannot be written.
        """
        self._export(ViewRequest(time_s=time_s, change=change, path=Path(path)), force=force)

    def _export(self, request: ViewRequest, *, force: bool) -> None:
        from femretina.simulation.export.paraview import export_series  # it needs DOLFINx

        export_series(self._stored, request, force=force)

    def plotter(
        self,
        view: str = "cutaway",
        *,
        time_s: float | None = None,
        quantity: str | None = None,
        change: bool = False,
    ) -> "pyvista.Plotter":
        """Return a 3-D view as a pyvista plotter, to add to before it is shown.

        It is true to scale, so that whatever is added in mm lies in its place.

        Parameters
        ----------
        view : str
            "cutaway", "surface", "streamlines", "retina" or "anatomy".
        time_s : float, optional
            One of `field_times_s`, in s from the run's start. By default, that of the largest
            effect.
        quantity : str, optional
            "potential", or another saved quantity, such as "rods.V". By default, the view chooses.
        change : bool
            Whether to subtract the first saved field, which removes the standing potential.

        Returns
        -------
        pyvista.Plotter
            The plotter, which has not been shown yet.
        """
        return plotter(self._stored, ViewRequest(view, time_s, quantity, change))

    def _pictures(self) -> Pictures:
        saved = saved_quantities(self.scenario) if self.field_times_s else []
        pictures: Pictures = {}
        if self.units:
            pictures[TRACES_PICTURE] = self.plot
        if self.erg:
            pictures[ERG_PICTURE] = self.plot_erg
        if "potential" in saved:
            change = len(self.field_times_s) > 1
            pictures[POTENTIAL_PICTURE] = partial(self._save_view, ViewRequest(change=change))
        if CONTRIBUTION in saved:
            pictures[CONTRIBUTION_PICTURE] = partial(self._save_view, ViewRequest("fundus"))
        return pictures

    def _save_view(self, request: ViewRequest, path: Path) -> None:
        show(self._stored, replace(request, path=path), returned=False)

    def _stimuli_s(self) -> list[tuple[float, float]]:
        return self._stored.stimuli_s()

    def _caveat(self) -> str:
        return species_caveat(self.scenario)

    def _described(self) -> dict[str, str]:
        summary, times_s = self.summary, self.field_times_s
        waves = (self.erg or {}).items()
        rows = {
            "status": "{status}, {steps} steps on {mesh_nodes:,} nodes".format_map(summary),
            "light": stimulus_of(self.scenario),
            "traces": listed(with_unit(name, unit) for name, unit in self.units.items()),
            "time": f"{len(self.time_s)} samples, to {summary['reached_s']:g} s",
            "erg": ", ".join(f"{key} = {value:.1f}" for key, value in waves if value is not None),
        }
        if terms := summary.get("extra_terms"):
            rows["extra terms"] = terms["function"]
        if times_s:
            rows["fields"] = f"{len(times_s)}, from {times_s[0]:g} to {times_s[-1]:g} s"
        return rows | {"warnings": "; ".join(summary.get("warnings", ()))}
