"""Stimulating electrodes, and the currents through them."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, ValidationError, model_validator

from femretina.base.arrays import Floats, Mask
from femretina.base.errors import suggestion
from femretina.scenario.arrays import Array, Contacts
from femretina.scenario.places import Place
from femretina.scenario.section import (
    NonNegative,
    Number,
    OneOrMore,
    explain,
)
from femretina.scenario.timing import Timed
from femretina.stepping.pulses import Pulses, telling_spans_s, within

SURFACE = "surface"  # as a return: the current leaves evenly through the whole outer surface
_HIGHEST_CARRIER_UM = 1500


def _safe_terminal(name: str) -> str:
    if not re.fullmatch(r"[^\W\d_]\w{0,63}(\.\w{1,32})?", name):
        raise ValueError(f"{name!r} must be an electrode's name, or NAME.CONTACT")
    return name


type Terminal = Annotated[str, AfterValidator(_safe_terminal)]


def electrode_of(terminal: str) -> str:
    return terminal.partition(".")[0]


class Electrode(Place):
    """A point or, with `radius_mm`, a disc: of uniform current density, or of `metal`.

    `placement` is the surface that it lies on, and `at`, `at_mm` or `at_visual_deg` says where.
    `height_um` lifts an epiretinal one. `array` makes it many contacts, which `rotation_deg` turns
    from nasal toward superior. `carrier_mm` is an insulating back's diameter, or its two sides.
    """

    placement: Literal["epiretinal", "subretinal", "suprachoroidal", "corneal", "free"]
    radius_mm: Annotated[Number, Field(ge=0.001)] | None = None
    height_um: NonNegative = 0.0
    array: Array | None = None
    rotation_deg: Number = 0.0
    metal: bool | None = None
    carrier_mm: Annotated[OneOrMore[NonNegative], Field(max_length=2)] | None = None

    @classmethod
    def _expand(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        if table.get("array") is not None:
            try:
                array = Array.model_validate(table["array"])
            except ValidationError as error:
                raise ValueError(f"array: {explain(error)}") from None
            table = {**array.usual_keys, **table, "array": array}
        if table.get("placement") == "corneal" and not any(map(table.get, Place.model_fields)):
            return {**table, "at": "cornea"}
        return table

    @model_validator(mode="after")
    def _suits_its_placement(self) -> Self:
        if self.placement == "free" and self.at_mm is None:
            raise ValueError("a free electrode needs at_mm")
        if self.height_um and self.placement != "epiretinal":
            raise ValueError("only an epiretinal electrode has a height_um")
        if self.is_detailed and not self.radii_mm.all():
            raise ValueError("metal, a carrier or a suprachoroidal contact needs radius_mm")
        centres_mm, radii_mm = self.centres_mm, self.radii_mm
        apart_mm = np.linalg.norm(centres_mm[:, None] - centres_mm, axis=2)
        for pair in np.argwhere(np.triu(apart_mm < (radii_mm[:, None] + radii_mm) * (1 - 1e-9), 1))[
            :1
        ]:
            first, second = (self.contact_names[k] for k in pair)
            raise ValueError(f"the array's discs overlap: {first} and {second} are too close")
        return self

    @model_validator(mode="after")
    def _fits_its_carrier(self) -> Self:
        if not self.has_carrier:
            return self
        if not self.is_on_retina:
            raise ValueError(f"a {self.placement} electrode has no carrier; set carrier_mm = 0")
        if self.height_um > _HIGHEST_CARRIER_UM:
            raise ValueError(f"a carrier's height_um may be at most {_HIGHEST_CARRIER_UM}")
        assert self.carrier_mm is not None
        centres_mm, half_mm = np.abs(self.centres_mm), np.divide(self.carrier_mm, 2)
        reach_mm = centres_mm if len(half_mm) == 2 else np.hypot(*centres_mm.T)[:, None]
        if np.any(reach_mm + self.radii_mm[:, None] > half_mm * (1 + 1e-9)):
            raise ValueError("a contact reaches beyond the carrier; enlarge carrier_mm")
        return self

    @property
    def is_on_retina(self) -> bool:
        return self.placement not in {"corneal", "free"}

    @property
    def has_carrier(self) -> bool:
        return any(self.carrier_mm or ())

    @property
    def is_detailed(self) -> bool:
        """Whether the mesh resolves its contacts' rims, and not just their field at the cells."""
        return self.metal is not None or self.has_carrier or self.placement == "suprachoroidal"

    @property
    def _contacts(self) -> Contacts:
        return (
            self.array.laid_out(self.radius_mm) if self.array else {"": (0, 0, self.radius_mm or 0)}
        )

    @property
    def contact_names(self) -> list[str]:
        return [*self._contacts]

    @property
    def centres_mm(self) -> Floats:
        """Before any rotation."""
        return np.array([*self._contacts.values()], dtype=float)[:, :2]

    @property
    def radii_mm(self) -> Floats:
        return np.array([*self._contacts.values()], dtype=float)[:, 2]

    def contacts_of(self, terminal: str) -> list[int]:
        """Its own name stands for all of them, wired together and sharing the current equally."""
        names, contact = self.contact_names, terminal.partition(".")[2]
        return [names.index(contact)] if contact else [*range(len(names))]


class Current(Timed):
    """Pulses of `amplitude_uA` into the tissue, through each of the named `electrodes`.

    They begin at `start_s` and last `duration_s`, and `count` repeats them every `period_s`. A
    `waveform` shapes them, and a biphasic `shape` adds the opposite phase after `gap_s`.
    `return_via` names an electrode, or "surface".
    """

    electrodes: OneOrMore[Terminal]
    amplitude_uA: Number  # through each of the electrodes
    return_via: Terminal | None = None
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


def terminals(electrodes: Mapping[str, Electrode], currents: Sequence[Current]) -> list[str]:
    """Every electrode, and each single contact that a current names."""
    named = (name for each in currents for name in (*each.electrodes, each.return_via or SURFACE))
    return [name for name in dict.fromkeys([*electrodes, *named]) if name != SURFACE]


def carries_current(
    currents: Sequence[Current], electrodes: Mapping[str, Electrode], *names: str
) -> Mask:
    """For each of these electrodes, a row that says in which spans any of its contacts does."""
    every = terminals(electrodes, currents)
    flows_uA = currents_by_electrode(currents, every)[1]
    return np.array(
        [flows_uA[[electrode_of(x) == name for x in every]].any(axis=0) for name in names]
    )


def unknown(terminal: str, electrodes: Mapping[str, Electrode]) -> str | None:
    """What to say, if there is no such electrode or contact."""
    name, _, contact = terminal.partition(".")
    if name not in electrodes:
        owners = [key for key, each in electrodes.items() if terminal in each.contact_names]
        hint = f"did you mean '{owners[0]}.{terminal}'?" if owners else suggestion(name, electrodes)
        return f"unknown electrode {name!r}; {hint}"
    if not contact or contact in (known := electrodes[name].contact_names):
        return None
    has = f"{known[0]} to {known[-1]}" if known[0] else "no array"
    return f"{name} has no contact {contact!r}; it has {has}"


def check_currents(
    electrodes: Mapping[str, Electrode], currents: Sequence[Current], end_s: float
) -> None:
    if SURFACE in electrodes:
        raise ValueError(f"electrodes.{SURFACE}: that name is kept for the distant return")
    for index, current in enumerate(currents):
        for name in (*current.electrodes, current.return_via):
            if (
                name
                and not name == current.return_via == SURFACE
                and (fault := unknown(name, electrodes))
            ):
                raise ValueError(f"current.{index}: {fault}")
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
