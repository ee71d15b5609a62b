"""A sampled potential, its peaks and troughs, and the waves that were measured on it."""

from dataclasses import dataclass, field

import numpy as np

from femretina.base.arrays import Floats, Indices
from femretina.base.errors import InputError
from femretina.signals.peaks import find_peaks

# Amplitudes and times by keys such as "b_uV" and "b_ms". A wave that is absent has None.
type Waves = dict[str, float | None]

MIN_WAVE_UV = 0.1  # chosen: a smaller deflection is no wave
MIN_SAMPLES_PER_SLOPE = 4.5  # chosen: with fewer from trough to peak, a peak may be several % off
_ROUNDING_S = 1e-12


class Undersampled(str):
    """The reason for a missing wave when the fault is the sampling's, and not the eye's."""


TOO_FEW_SAMPLES = Undersampled("the samples are too far apart to resolve it; shorten time.sample_s")


@dataclass(frozen=True)
class Extremum:
    """A trough or a peak."""

    time_s: float
    uV: float


@dataclass(frozen=True)
class Wave:
    """A deflection from the level `start_uV` to a trough or a peak."""

    start_uV: float
    extremum: Extremum


@dataclass
class Measurement:
    """The waves of one response.

    `found` holds each wave by its letter, or else the reason why the trace does not show it.
    """

    origin_s: float = 0.0  # times count from here
    baseline_uV: float = 0.0
    found: dict[str, Wave | str] = field(default_factory=dict)
    offset_s: float = 0.0  # the d-wave's time counts from here

    @property
    def waves(self) -> Waves:
        """Each wave's amplitude in µV and its peak time in ms."""
        waves: Waves = {}
        for letter, wave in self.found.items():
            waves[f"{letter}_uV"] = waves[f"{letter}_ms"] = None
            if isinstance(wave, Wave):
                origin_s = self.offset_s if letter == "d" else self.origin_s
                waves[f"{letter}_uV"] = abs(wave.extremum.uV - wave.start_uV)
                waves[f"{letter}_ms"] = 1000 * (wave.extremum.time_s - origin_s)
        return waves

    @property
    def reasons(self) -> dict[str, str]:
        """The reason for each wave that is absent, by its letter."""
        return {letter: wave for letter, wave in self.found.items() if isinstance(wave, str)}


@dataclass(frozen=True, eq=False)
class Trace:
    """A potential against time, to be filtered or scored.

    Parameters
    ----------
    time_s : array_like, shape (samples,)
        Rising times, in seconds.
    uV : array_like, shape (samples,)
        The potential at each time, in µV.

    Raises
    ------
    InputError
        If the two are not rows of the same length.
    """

    time_s: Floats
    uV: Floats

    def __post_init__(self) -> None:
        for name in ("time_s", "uV"):
            object.__setattr__(self, name, np.asarray(getattr(self, name), dtype=float))
        if self.time_s.ndim != 1 or self.time_s.shape != self.uV.shape:
            raise InputError(
                "a trace needs one potential for each time, but time_s has the shape "
                f"{self.time_s.shape} and uV has {self.uV.shape}"
            )

    @property
    def sample_s(self) -> float:
        """The longest interval between two samples."""
        return float(np.diff(self.time_s).max(initial=0))

    def between(self, start_s: float, stop_s: float) -> "Trace":
        """Return the part of the trace between two times.

        Parameters
        ----------
        start_s, stop_s : float
            The times, in seconds.

        Returns
        -------
        Trace
            It begins and ends with the last sample that is not after each time.
        """
        first, last = np.searchsorted(self.time_s, [start_s + _ROUNDING_S, stop_s + _ROUNDING_S])
        rows = slice(max(first - 1, 0), last)
        return Trace(self.time_s[rows], self.uV[rows])

    def peaks(self, prominence_uV: float = 0.0) -> Indices:
        """Return the indices of the peaks from which the trace falls this far on both sides."""
        return find_peaks(self.uV, prominence_uV)

    def extremum(self, index: int) -> Extremum:
        """Return the peak or trough at a sample, refined by a parabola through its neighbours.

        If the trace does not change direction there, the sample itself is returned.
        """
        time_s, uV = self.time_s, self.uV
        nearby = slice(index - 1, index + 2)
        if not 0 < index < len(time_s) - 1 or np.prod(np.diff(uV[nearby])) >= 0:
            return Extremum(float(time_s[index]), float(uV[index]))
        a, b, c = np.polyfit(time_s[nearby] - time_s[index], uV[nearby], 2)
        return Extremum(float(time_s[index] - b / (2 * a)), float(c - b * b / (4 * a)))

    def resolves(self, start_s: float, stop_s: float) -> bool:
        """Return whether the samples are dense enough to measure a slope between these times."""
        return stop_s - start_s >= MIN_SAMPLES_PER_SLOPE * self.sample_s


@dataclass(frozen=True, eq=False)
class TraceRows:
    """Many traces at the same times. `uV` has the shape (..., times)."""

    time_s: Floats
    uV: Floats
