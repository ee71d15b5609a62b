"""Surfaces that are joined to ground, or to a conductor whose potential is driven."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from femretina.scenario.schema.section import Number, Positive
from femretina.scenario.stimuli.timing import Timed


class Boundary(Timed):
    """A surface that touches a conductor: directly, or through a leak and a capacitance.

    With only `surface` given, the surface is grounded. The timing is that of `potential_mV`.

    Attributes
    ----------
    surface : str
        The name of a built-in surface, such as "eye_surface", or of a group in `eye.mesh`.
    potential_mV : float, optional
        The conductor's potential during each pulse, in mV. At other times it is at ground.
    leak_mS_per_cm2 : float, optional
        The conductance between the surface and the conductor, in mS/cm².
    capacitance_uF_per_cm2 : float, optional
        The capacitance between them, in µF/cm². It is in parallel with any leak.
    start_s : float or tuple of float
        When each pulse, or train of pulses, begins, in s.
    duration_s : float, optional
        The length of a pulse, in s. With none, the stimulus is a step.
    count : int
        The number of pulses from each start.
    period_s : float, optional
        The time from the start of one of them to the next, in s.
    waveform : Waveform, optional
        A factor on the amount during each pulse: a sine, a ramp or samples.
    """

    surface: Annotated[str, Field(min_length=1, max_length=256)]
    potential_mV: Number | None = None
    leak_mS_per_cm2: Annotated[Positive, Field(le=1e9)] | None = None
    capacitance_uF_per_cm2: Annotated[Positive, Field(le=1e6)] | None = None

    @model_validator(mode="after")
    def _timing_has_a_potential(self) -> Self:
        timing = [key for key in self.changed_keys if key in Timed.model_fields]
        if timing and self.potential_mV is None:
            raise ValueError(f"{timing[0]} times potential_mV, which is not given")
        return self

    @property
    def is_direct(self) -> bool:
        """Whether the surface is held at the conductor's potential."""
        return not (self.leak_mS_per_cm2 or self.capacitance_uF_per_cm2)
