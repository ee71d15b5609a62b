"""How a picture counts time: in ms from the flash, as the ERG's measurements do."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from femretina.output.stored import StoredRun


@dataclass(frozen=True)
class PictureClock:
    """The origin of a picture's times, in s from the run's start, and what happens then."""

    origin_s: float = 0.0
    event: str | None = None  # such as "the flash", or None for a run with no stimulus

    def ms(self, time_s: Any) -> Any:
        """Convert one time or an array of them, from s of the run to ms from the origin."""
        return np.round(1000 * (np.asarray(time_s) - self.origin_s), 9) + 0  # no -0

    @property
    def label(self) -> str:
        """The label of an axis of time."""
        return f"time from {self.event} (ms)" if self.event else "time (ms)"

    def caption(self, time_s: float) -> str:
        """Return the words for a time, and then the run's own time, by which a user asks for it."""
        if self.event is None:
            return f"t = {1000 * time_s:.5g} ms"
        ms = self.ms(time_s)
        side = "before" if ms < 0 else "after"
        return f"{abs(ms):.5g} ms {side} {self.event} ({time_s:.8g} s into the run)"


def clock_of(run: StoredRun) -> PictureClock:
    """Return the clock that counts from an ERG's measured flash, or else from the first pulse."""
    if run.scenario.erg and run.summary["status"] == "complete":
        origin_s = run.erg().responses[0].stimulus.get("times_from_s")
        if origin_s is not None:
            is_one_of_many = run.scenario.erg.flicker  # whose last whole cycle is measured
            return PictureClock(origin_s, "the measured flash" if is_one_of_many else "the flash")
    first_s = min((start_s for start_s, _ in run.stimuli_s()), default=np.inf)
    if first_s < run.scenario.time.end_s:
        return PictureClock(float(first_s), "the stimulus")
    return PictureClock()
