"""Stimulating electrodes, and the currents through them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from femretina.base.arrays import Floats
from femretina.base.errors import suggestion
from femretina.scenario.places import Place
from femretina.scenario.section import (
    Count,
    Name,
    NonNegative,
    Number,
    OneOrMore,
    Positive,
    Section,
)
from femretina.scenario.timing import Timed
from femretina.stepping.pulses import Pulses, telling_spans_s, within

SURFACE = "surface"  # as a return: the current leaves evenly through the whole outer surface


class Array(Section):
    """Equal contacts on a square grid, wired together and sharing the current equally."""

    rows: Annotated[Count, Field(le=16)]
    columns: Annotated[Count, Field(le=16)]
    pitch_mm: Positive


class Electrode(Place):
    """A point or, with `radius_mm`, a disc of uniform current density.

    `placement` is the surface that it lies on, and `at`, `at_mm` or `at_visual_deg` says where.
    `height_um` lifts an epiretinal one, and `array` repeats it on a grid.
    """

    placement: Literal["epiretinal", "subretinal", "corneal", "free"]
    radius_mm: Annotated[Number, Field(ge=0.001)] | None = None
    height_um: NonNegative = 0.0
    array: Array | None = None

    @classmethod
    def _expand(cls, table: Any) -> Any:
        corneal = isinstance(table, Mapping) and table.get("placement") == "corneal"
        if corneal and not any(table.get(key) for key in Place.model_fields):
            return {**table, "at": "cornea"}
        return table

    @model_validator(mode="after")
    def _suits_its_placement(self) -> Self:
        if self.placement == "free" and self.at_mm is None:
            raise ValueError("a free electrode needs at_mm")
        if self.height_um and self.placement != "epiretinal":
            raise ValueError("only an epiretinal electrode has a height_um")
        if self.array and self.array.pitch_mm < 2 * (self.radius_mm or 0):
            raise ValueError("the array's discs overlap: pitch_mm is less than their diameter")
        return self

    @property
    def contact_offsets_mm(self) -> Floats:
        array = self.array or Array(rows=1, columns=1, pitch_mm=1)
        steps = np.indices((array.columns, array.rows)).reshape(2, -1).T
        return array.pitch_mm * (steps - steps.mean(axis=0))


class Current(Timed):
    """Pulses of `amplitude_uA` into the tissue, through each of the named `electrodes`.

    They begin at `start_s` and last `duration_s`, and `count` repeats them every `period_s`. A
    `waveform` shapes them, and a biphasic `shape` adds the opposite phase after `gap_s`.
    `return_via` names an electrode, or "surface".
    """

    electrodes: OneOrMore[Name]
    amplitude_uA: Number  # through each of the electrodes
    return_via: Name | None = None
    shape: Literal["monophasic", "biphasic"] = "monophasic"
    gap_s: NonNegative = 0.0

    @model_validator(mode="after")
    def _has_room_for_its_phases(self) -> Self:
        if self.shape == "monophasic":
            if self.gap_s:
                raise ValueError("only a biphasic pulse has a gap_s")
        elif self.length_s is None:
            raise ValueError("a biphasic pulse needs duration_s, the length of each phase")
        elif self.period_s and 2 * self.length_s + self.gap_s > self.period_s * (1 + 1e-12):
            raise ValueError("the two phases and their gap are longer than period_s")
        return self

    @property
    def phases(self) -> list[tuple[float, Pulses]]:
        """Each phase's amplitude in µA, and when it is on."""
        first = self.pulses
        second = Pulses(first.stops_s + self.gap_s, first.duration_s, first.shape)
        both = [(self.amplitude_uA, first), (-self.amplitude_uA, second)]
        return both if self.shape == "biphasic" else both[:1]

    def share_of(self, name: str) -> int:
        """What enters by an electrode, for each µA of the amplitude."""
        return (name in self.electrodes) - len(self.electrodes) * (name == self.return_via)


def currents_by_electrode(
    currents: Sequence[Current], names: Sequence[str]
) -> tuple[Floats, Floats]:
    """The edges in s, and for each of these electrodes a row of the µA between them."""
    trains = [pulses for current in currents for _, pulses in current.phases]
    times_s = np.concatenate([[0], *(each for t in trains for each in (t.starts_s, t.stops_s))])
    edges = telling_spans_s(trains, 2 * times_s[np.isfinite(times_s)].max() + 1)
    middles_s, flows_uA = within(edges, 0.5), np.zeros((len(names), len(edges) - 1))
    for current in currents:
        shares = [current.share_of(name) for name in names]
        for amplitude_uA, pulses in current.phases:
            flows_uA += np.outer(shares, amplitude_uA * pulses.level_at(middles_s))
    largest_uA = max((abs(current.amplitude_uA) for current in currents), default=0)
    return edges, np.where(np.abs(flows_uA) > 1e-9 * largest_uA, flows_uA, 0.0)


def check_currents(
    electrodes: Mapping[str, Electrode], currents: Sequence[Current], end_s: float
) -> None:
    if SURFACE in electrodes:
        raise ValueError(f"electrodes.{SURFACE}: that name is kept for the distant return")
    for index, current in enumerate(currents):
        for name in (*current.electrodes, current.return_via):
            if name and name not in electrodes and not name == current.return_via == SURFACE:
                hint = suggestion(name, electrodes)
                raise ValueError(f"current.{index}: unknown electrode {name!r}; {hint}")
        if twice := [name for name, count in Counter(current.electrodes).items() if count > 1]:
            raise ValueError(f"current.{index}.electrodes: {twice[0]} is listed twice")
        if current.return_via in current.electrodes:
            raise ValueError(f"current.{index}: {current.return_via} cannot be its own return")
    unreturned = [
        (len(current.electrodes) * amplitude_uA, pulses)
        for current in currents
        if current.return_via is None
        for amplitude_uA, pulses in current.phases
    ]
    edges_s = telling_spans_s([pulses for _, pulses in unreturned], end_s)
    times_s = within(edges_s, 0.25, 0.75)
    flows_uA = np.array(
        [0 * times_s, *(uA * pulses.level_at(times_s) for uA, pulses in unreturned)]
    )
    net_uA = flows_uA.sum(axis=0)
    for first in np.flatnonzero(np.abs(net_uA) > 1e-9 * np.abs(flows_uA).sum(axis=0))[:1]:
        raise ValueError(
            f"current: a net {net_uA[first]:g} µA enters at {edges_s[first // 2]:g} s, but the "
            f"eye is insulated. Set return_via to another electrode or to {SURFACE!r}, or add "
            "the opposite current"
        )
