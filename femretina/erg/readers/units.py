"""The units of times and potentials: from a heading, from the user, or else guessed."""

import re

import numpy as np

from femretina.base.arrays import Floats
from femretina.base.errors import InputError
from femretina.base.notices import warn
from femretina.base.units import Unit, read_label

MS, UV = Unit("s", 1, -3), Unit("v", 1, -6)
_SYMBOLS = {
    MS: {0: "s", -3: "ms", -6: "µs"},
    UV: {0: "V", -3: "mV", -6: "µV", -9: "nV"},
}
_OPTIONS = {MS: "--time-unit (in Python, time_unit)", UV: "--unit (in Python, unit)"}


def units_in(text: str, wanted: Unit) -> set[int]:
    """Of the wanted kind, as powers of ten. One in brackets overrules the rest, as in V (mV)."""
    text = re.sub(r"(?i)\bmicro(?=[sv]\b)|[?\ufffd](?=[sv]\b)", "u", text[:300])
    text = re.sub(r"\b([uµμmn]) ([sV])\b", r"\1\2", text)
    for part in (*reversed(re.findall(r"[(\[](.*?)[)\]]", text)), text):
        label = read_label(part, wanted)
        if found := {unit.tens for unit in label.units if unit.measures_as(wanted)}:
            return found
    return set()


def converted(values: Floats, tens: int, wanted: Unit) -> Floats:
    """A division by 1000 rounds better than a product with 0.001."""
    tens -= wanted.tens
    return values * 10.0**tens if tens >= 0 else values / 10.0**-tens


class StatedUnits:
    """What the user says of units that a file leaves out."""

    def __init__(self, time_unit: str | None, unit: str | None) -> None:
        self._given: dict[Unit, int] = {}
        self._in_force: set[Unit] = set()
        for wanted, text in ((MS, time_unit), (UV, unit)):
            if text is not None:
                if len(found := units_in(text, wanted)) != 1 or read_label(text, wanted).words:
                    choices = ", ".join(_SYMBOLS[wanted].values())
                    raise InputError(f"unknown unit {text!r}; choose from {choices}")
                self._given[wanted] = found.pop()

    def settle(self, wanted: Unit, guess: int) -> tuple[int, tuple[str, ...]]:
        """The power of ten for values with no unit, and a note if that is the guess."""
        if wanted in self._given:
            self._in_force.add(wanted)
            return self._given[wanted], ()
        what, symbol = "times" if wanted == MS else "potentials", _SYMBOLS[wanted][guess]
        return guess, (
            f"the file gives no unit for its {what}, so {symbol} is assumed; "
            f"{_OPTIONS[wanted]} sets another",
        )

    def warn_if_idle(self) -> None:
        for wanted in self._given.keys() - self._in_force:
            warn(f"{_OPTIONS[wanted]} does nothing, since the file states its own")


def likely_time_tens(times: Floats) -> int:
    """No ERG is sampled every 5 µs, or as seldom as every 20 ms."""
    step = np.ptp(times) / (len(times) - 1)
    return 0 if step < 0.02 and np.ptp(times) < 20 else -3 if step < 20 else -6


def likely_potential_tens(largest_range: float) -> int:
    """An ERG spans from about 3 µV to 3 mV."""
    return (
        next((t for t in (0, -3, -6) if 0 < largest_range * 10.0**t < 3e-3), -9)
        if largest_range
        else -6
    )
