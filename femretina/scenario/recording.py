"""What is recorded, and when."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from femretina.base import limits
from femretina.scenario.places import Site
from femretina.scenario.section import (
    Name,
    NonNegative,
    Number,
    OneOrMore,
    Positive,
    Section,
    spelling,
)

type Quantity = Annotated[str, AfterValidator(lambda name: spelling(name, ["potential"]))]


class Time(Section):
    """A run lasts from 0 to `end_s`, and its traces have a row every `sample_s` seconds."""

    end_s: Annotated[Number, Field(ge=1e-9, le=1e6)]
    sample_s: Positive = 0.001


class Probe(Site):
    """A trace of `quantity` at a `Site`: the potential in µV, or POPULATION.STATE in its own unit.

    A potential is against the mean of the eye's surface, or against the second site `minus`.
    """

    quantity: Quantity = "potential"  # or POPULATION.STATE
    minus: Site | None = None  # makes it a lead

    @property
    def population(self) -> str | None:
        return None if self.quantity == "potential" else self.quantity.split(".")[0]


def _is_a_band(corners_hz: tuple[float, float]) -> tuple[float, float]:
    if not corners_hz[0] < corners_hz[1] <= 10_000:
        raise ValueError("must be [low, high] in Hz, such as [0.3, 300], and at most 10,000")
    return corners_hz


class Erg(Section):
    """Measure the potential named `probe` as a clinical electroretinogram, in µV and ms.

    `flicker` measures the last whole cycle instead of the first flash. `filter_hz` gives the low
    and high corners of a recording's band-pass, which the trace goes through first.
    """

    probe: Name
    flicker: bool = False
    filter_hz: Annotated[tuple[NonNegative, Positive], AfterValidator(_is_a_band)] | None = None


class Fields(Section):
    """Save the whole eye at `times_s`, and from 0 on `every_s` seconds.

    `quantities` are "potential" (µV) and POPULATION.STATE.
    """

    times_s: Annotated[OneOrMore[NonNegative], Field(max_length=limits.FIELD_TIMES)] | None = None
    every_s: Positive | None = None
    quantities: OneOrMore[Quantity] | None = None  # by default, the potential and every V

    @model_validator(mode="after")
    def _has_times(self) -> Self:
        if not self._given("times_s", "every_s"):
            raise ValueError("give times_s or every_s")
        return self
