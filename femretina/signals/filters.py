"""The causal filters of a clinical recording.

A band-pass is a Butterworth high-pass followed by a Butterworth low-pass.
The trace is first interpolated onto a fine, even grid, so that the digital filter acts as an
amplifier's analogue one does. The output is interpolated back onto the trace's own times.
"""

import math

import numpy as np

from femretina.base.errors import InputError
from femretina.signals.butterworth import Butterworth
from femretina.signals.trace import Trace

OSCILLATORY_BAND_HZ = (75.0, 300.0)
OSCILLATORY_ORDER = 4
_SAMPLES_PER_CYCLE = 20  # of the high corner, on the fine grid
_MAX_SAMPLES = 20_000_000


def band_pass(trace: Trace, band_hz: tuple[float, float], order: int = 1) -> Trace:
    """Filter a trace as a clinical amplifier does.

    The filter is causal, and starts as if the trace had always had its first value.

    Parameters
    ----------
    trace : Trace
        The unfiltered potential.
    band_hz : tuple of float
        The low and high corners, in Hz. A low corner of zero passes steady potentials.
    order : int
        The order of the Butterworth filter at each corner.

    Returns
    -------
    Trace
        The filtered change from the first sample, in µV, at the same times.

    Raises
    ------
    InputError
        If the corners are not in order, or the order is not a whole number.

    Examples
    --------
    A sine at a corner keeps 1/√2 of its amplitude.

    >>> import numpy as np
    >>> from femretina.erg import Trace, band_pass
    >>> time_s = np.linspace(0, 1, 10_001)
    >>> sine = Trace(time_s, np.sin(2 * np.pi * 30 * time_s))
    >>> print(band_pass(sine, (0, 30)).between(0.5, 1).uV.max().round(2))
    0.71
    """
    low_hz, high_hz = band_hz
    if not 0 <= low_hz < high_hz < math.inf:
        raise InputError(f"a band is (low, high) in Hz, such as (0.3, 300), and not {band_hz}")
    if order < 0 or order % 1:
        raise InputError(f"a filter's order is a whole number, such as 1, and not {order}")
    if not trace.sample_s:
        return Trace(trace.time_s, np.zeros_like(trace.uV))
    upsampling = math.ceil(_SAMPLES_PER_CYCLE * high_hz * trace.sample_s - 1e-6)
    step_s = trace.sample_s / max(min(upsampling, _MAX_SAMPLES // len(trace.time_s)), 1)
    cached_step_s = round(step_s, 14)  # steps that differ by rounding share a filter

    fine_s = np.arange(trace.time_s[0], trace.time_s[-1] + step_s, step_s)
    uV = np.interp(fine_s, trace.time_s, trace.uV - trace.uV[0])
    # A digital filter's corners must lie below half of the sampling rate.
    if low_hz:
        uV = Butterworth("highpass", int(order), min(low_hz * cached_step_s, 0.45))(uV)
    if high_hz * step_s < 0.5:
        uV = Butterworth("lowpass", int(order), high_hz * cached_step_s)(uV)
    return Trace(trace.time_s, np.interp(trace.time_s, fine_s, uV))
