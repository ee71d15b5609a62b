"""A Python function of time, sampled once into a shape that the step controller can follow.

The run is scanned at even times. Each interval is then halved until a straight line matches the
function at its middle. An interval that never matches holds a jump, which becomes an edge.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from femretina.base.arrays import Floats
from femretina.signals.pulses import Pulses
from femretina.signals.waveforms import Polyline

_MIN_SCAN_INTERVALS = 10_000
_MAX_SCAN_INTERVALS = 200_000
_MIN_INTERVALS_IN_A_SPAN = 64
_MAX_SAMPLES = 2_000_000
_TOLERANCE = 1e-6  # of the function's largest size
_MIN_STEPS_PER_SWING = 4
# These are fractions of the run's length.
_MIN_WIDTH = 1e-13
_EDGE_MARGIN = 1e-11  # the function is read this far to each side of an edge
_LONG_PAUSE = 0.05

type _Function = Callable[[float], float]


@dataclass(frozen=True, eq=False)
class SampledFunction(Polyline):
    """Dense samples of a function that is smooth between its `breaks_s`, which include both ends.

    `longest_steps_s` has a value for each span between two breaks.
    """

    breaks_s: Floats
    longest_steps_s: Floats

    @cached_property
    def edges_s(self) -> Floats:
        """The times at which the function is not smooth, or at which a long pause ends."""
        return self.breaks_s[1:-1]

    def longest_step_s(self, start_s: float, stop_s: float) -> float:
        """Return the longest time step that follows the function between two neighbouring edges."""
        span = np.searchsorted(self.edges_s, (start_s + stop_s) / 2)
        return float(self.longest_steps_s[span])


def sampled(function: _Function, edges_s: Sequence[float], end_s: float, sample_s: float) -> Pulses:
    """Return a function of the time in s as one pulse, which starts at 0 and never stops.

    The scan's times are at most about `sample_s` apart. Raise ValueError if the function fails,
    gives anything but a finite number, or is too rough to follow.
    """
    intervals = np.clip(end_s / sample_s, _MIN_SCAN_INTERVALS, _MAX_SCAN_INTERVALS)
    scanner = _Scanner(function, end_s, end_s / intervals)
    breaks_s = scanner.distinct(edges_s)
    spans = scanner.spans(breaks_s)
    found_s = [time_s for span in spans for time_s in (*span.jumps_s, *span.pause_ends_s)]
    if found_s:
        breaks_s = scanner.distinct([*breaks_s, *found_s])
        spans = scanner.spans(breaks_s)
    shape = SampledFunction(
        np.concatenate([span.times_s for span in spans]),
        np.concatenate([span.values for span in spans]),
        breaks_s,
        np.array([span.longest_step_s for span in spans]),
    )
    return Pulses(np.zeros(1), math.inf, shape)


@dataclass(frozen=True, eq=False)
class _Span:
    times_s: Floats
    values: Floats
    jumps_s: Floats
    pause_ends_s: Floats  # both ends of each long stretch in which the function is constant
    longest_step_s: float


class _Scanner:
    def __init__(self, function: _Function, end_s: float, spacing_s: float) -> None:
        self._function, self._end_s, self._spacing_s = function, end_s, spacing_s
        self._margin_s = _EDGE_MARGIN * end_s
        self._peak = 0.0
        self._calls = 0

    def distinct(self, times_s: Sequence[float]) -> Floats:
        """Return 0, the times within the run that can be told apart, and the end."""
        kept = [0.0]
        for time_s in sorted(times_s):
            if kept[-1] + 4 * self._margin_s < time_s < self._end_s - 4 * self._margin_s:
                kept.append(time_s)
        return np.array([*kept, self._end_s])

    def spans(self, breaks_s: Floats) -> list[_Span]:
        """Sample the function between each two breaks."""
        self._calls = 0
        scans = []
        for start_s, stop_s in pairwise(breaks_s):
            count = max(math.ceil((stop_s - start_s) / self._spacing_s), _MIN_INTERVALS_IN_A_SPAN)
            times_s = np.linspace(start_s, stop_s, count + 1)
            scans.append((times_s, self._at(times_s, start_s, stop_s)))
        return [self._refined(*scan) for scan in scans]  # now that the peak is known

    def _refined(self, scan_s: Floats, scan: Floats) -> _Span:
        start_s, stop_s = scan_s[0], scan_s[-1]
        all_times_s, all_values = [scan_s], [scan]
        left_s, left, right = scan_s[:-1], scan[:-1], scan[1:]
        width_s = scan_s[1] - scan_s[0]
        while len(left_s) and width_s > _MIN_WIDTH * self._end_s:
            width_s /= 2
            middle_s = left_s + width_s
            middle = self._at(middle_s, start_s, stop_s)
            bent = np.abs(middle - (left + right) / 2) > _TOLERANCE * self._peak
            all_times_s.append(middle_s[bent])
            all_values.append(middle[bent])
            left_s = np.append(left_s[bent], middle_s[bent])
            left, right = np.append(left[bent], middle[bent]), np.append(middle[bent], right[bent])
        times_s, first = np.unique(np.concatenate(all_times_s), return_index=True)
        jumps_s = left_s[np.abs(right - left) > _TOLERANCE * self._peak]
        digits = 11 - math.floor(math.log10(self._end_s))  # so that a jump at 0.01 s is at 0.01 s
        return _Span(
            times_s,
            np.concatenate(all_values)[first],
            jumps_s.round(digits),
            self._pause_ends_s(scan_s, scan),
            self._longest_step_s(scan_s, scan),
        )

    def _pause_ends_s(self, scan_s: Floats, scan: Floats) -> Floats:
        """Return where long pauses meet smooth change, so that steps may be long within them."""
        changes = np.abs(np.diff(scan))
        is_still = changes <= _TOLERANCE**2 * self._peak
        pauses = np.flatnonzero(np.diff(is_still, prepend=False, append=False)).reshape(-1, 2)
        ends = pauses[np.diff(scan_s[pauses])[:, 0] > _LONG_PAUSE * self._end_s].ravel()
        ends = ends[(ends > 1) & (ends < len(changes) - 1)]
        # Where only one interval changes, it holds a jump, which has an exact edge of its own.
        return scan_s[ends[~(is_still[ends - 2] & is_still[ends + 1])]]

    def _longest_step_s(self, scan_s: Floats, scan: Floats) -> float:
        """Return a part of the time that the function needs to cross its range, at its fastest."""
        swing = np.ptp(scan)
        if swing <= _TOLERANCE * self._peak:
            return math.inf
        intervals = swing / np.abs(np.diff(scan)).max() / _MIN_STEPS_PER_SWING
        return float(max(intervals, 1) * (scan_s[1] - scan_s[0]))

    def _at(self, times_s: Floats, start_s: float, stop_s: float) -> Floats:
        """Return the function's values, read from within a span."""
        self._calls += len(times_s)
        if self._calls > _MAX_SAMPLES:
            raise ValueError(f"it is too rough or too fast to follow with {_MAX_SAMPLES:,} samples")
        inside_s = np.clip(times_s, start_s + self._margin_s, stop_s - self._margin_s)
        values = np.array([self._value(time_s) for time_s in inside_s.tolist()])
        self._peak = np.abs(values).max(initial=self._peak)
        return values

    def _value(self, time_s: float) -> float:
        try:
            value = float(self._function(time_s))
        except Exception as error:
            raise ValueError(f"at {time_s:.6g} s it fails with {error!r}") from error
        if not math.isfinite(value):
            raise ValueError(f"at {time_s:.6g} s it is {value}")
        return value
