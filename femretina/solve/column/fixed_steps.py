"""Fixed steps of many lanes of a column, taken in C.

All lanes take the same steps, so that a response is a smooth function of the parameters. The
formula is BDF2,

    y' = (3 y - 4 y_1 + y_2) / (2 h),

and each step solves K v + I(v) = 0 for the voltages v by the chord method,

    v ← (K + G)⁻¹ (G v - I(v)),

where K is the coupling, I is the membranes' current, and the diagonal G holds their conductances at
rest. The solution does not depend on G. So a lane may borrow the G of one that is like it, and
those with the same K too share one inverse, which then stays in the processor's cache.

Each iteration also gives the states one correction by Newton's method. Every lane takes the same
iterations, so the error that they leave cancels in a difference between lanes.

Once the quick waves are over the steps are longer, and the lead is interpolated between them.

A step takes microseconds, so Python only changes the light. `fixed_steps.c` does the rest.
"""

import ctypes
from functools import cache
from importlib.resources import files
from itertools import batched, pairwise
from string import Template
from typing import Any

import numpy as np

from femretina.base.arrays import Floats, Indices, interpolate_rows
from femretina.base.errors import RunError
from femretina.kernels.compiler import load_library
from femretina.solve.column.lanes import LaneSystem

_REST_TOLERANCE = 1e-4  # of the states, where G is found
# A step ends with an iteration that changes less than these.
_MAX_STATE_CHANGE = 0.02
_MAX_CORRECTION_MV = 0.05
_MAX_ITERATIONS = 20
_TILE_LANES, _TILE_ROWS = 4, 12
# Our choices. An ERG's quick waves are over this long after the light last changed.
_QUICK_WAVES_S = 0.07
_LONG_STEP = 4  # in short steps
_MIN_LONG_STEPS = 20  # fewer would not repay their matrices

_COUNTS = ("levels", "lanes", "size", "call_count", "term_count", "tile_count", "max_iterations")
_NUMBERS = ("step_s", "max_state_change", "max_correction_mV")
_ARRAYS = (
    *("calls", "changes", "currents_pA", "weights", "post", "inverses", "tiles"),
    *("rest_nS", "rest_mV", "lead_uV_per_mV", "sources_pA", "solved_mV"),
    *("y", "previous", "offset"),
)


class _Arguments(ctypes.Structure):
    """The structure `Lanes` of fixed_steps.c."""

    _fields_ = (
        *((name, ctypes.c_long) for name in _COUNTS),
        *((name, ctypes.c_double) for name in _NUMBERS),
        *((name, ctypes.c_void_p) for name in _ARRAYS),
    )


def step_from_rest(
    system: LaneSystem, rest: Floats, times_s: Floats, light_levels: Floats
) -> Floats:
    """Return the change of each lane's lead in µV, with the shape (lanes, times).

    `times_s` are evenly spaced, and `light_levels` has a row for each step between them. A step
    that cannot be solved raises RunError.
    """
    step_s, count = float(times_s[1] - times_s[0]), len(light_levels)
    light_changes = 1 + np.flatnonzero(np.diff(light_levels, axis=0).any(axis=1))
    # The long steps end at the last time, and there are none unless there is room for several.
    first_slow = int(light_changes.max(initial=0)) + max(round(_QUICK_WAVES_S / step_s), _LONG_STEP)
    long_count = (count - first_slow) // _LONG_STEP
    long_count = long_count if long_count >= _MIN_LONG_STEPS else 0
    switch = count - _LONG_STEP * long_count

    system.membranes.set_light(np.zeros_like(light_levels[0]))
    short = _Stepper(system, rest, step_s)
    long = _Stepper(system, rest, _LONG_STEP * step_s) if long_count else None
    uV = np.zeros((len(times_s), len(system.leaders)))
    stops = {0, *light_changes.tolist(), switch, *([switch - _LONG_STEP] if long else [])}
    for first, stop in pairwise(sorted(stops)):
        system.membranes.set_light(light_levels[first])
        if long:
            long.previous[:] = short.y  # in the end, one long step before the switch
        uV[first + 1 : stop + 1] = short.advance(times_s[first + 1 : stop + 1])
    if long:
        long.y[:] = short.y
        known_s = times_s[switch::_LONG_STEP]
        known_uV = np.vstack([uV[switch], long.advance(known_s[1:])])
        uV[switch:] = interpolate_rows(times_s[switch:], known_s, known_uV.T).T
    return uV.T


class _Stepper:
    """Steps of one length. `y` and `previous` are the last two solutions, which begin at rest."""

    def __init__(self, system: LaneSystem, rest: Floats, step_s: float) -> None:
        arrays = self._arrays = _working_arrays(system, rest, step_s)
        self.y, self.previous = arrays["y"], arrays["previous"]
        lanes, levels, _ = system.coupling_nS.shape
        self._arguments = _Arguments(
            levels=levels,
            lanes=lanes,
            size=len(rest),
            call_count=len(arrays["calls"]),
            term_count=len(arrays["post"]),
            tile_count=len(arrays["tiles"]),
            max_iterations=_MAX_ITERATIONS,
            step_s=step_s,
            max_state_change=_MAX_STATE_CHANGE,
            max_correction_mV=_MAX_CORRECTION_MV,
            **{name: arrays[name].ctypes.data for name in _ARRAYS},
        )

    def advance(self, times_s: Floats) -> Floats:
        """Step to these times in the present light, and return the leads as (times, lanes)."""
        uV = np.zeros((len(times_s), self._arguments.lanes))
        taken = _advance()(ctypes.byref(self._arguments), len(uV), uV.ctypes.data)
        uV[taken:] = np.nan
        # Fast-math code cannot be trusted to notice a NaN itself.
        is_solved = np.isfinite(uV).all(axis=1)
        is_solved[-1] &= np.isfinite(self.y).all()
        if not is_solved.all():
            raise RunError(f"the column's step fails at {times_s[is_solved.argmin()]:g} s")
        return uV


def _working_arrays(system: LaneSystem, rest: Floats, step_s: float) -> dict[str, Floats | Indices]:
    """Return the contiguous arrays that the C code reads and writes, by their names there."""
    membranes, shift = system.membranes, 1.5 / step_s
    membranes.solve_currents(shift, -shift * rest, rest.copy(), _REST_TOLERANCE)
    rest_nS = system.voltages_in(membranes.conductances())[system.leaders]

    sharing: dict[tuple[int, int], list[int]] = {}
    for lane, key in enumerate(zip(system.leaders.tolist(), system.coupling_numbers, strict=True)):
        sharing.setdefault(key, []).append(lane)
    firsts = [lanes[0] for lanes in sharing.values()]
    diagonals_nS = rest_nS[firsts, :, None] * np.eye(rest_nS.shape[1])
    tiles = [
        [matrix, *own, *own[-1:] * (_TILE_LANES - len(own))]  # a short tile repeats its last lane
        for matrix, lanes in enumerate(sharing.values())
        for own in batched(lanes, _TILE_LANES)
    ]
    arrays = {
        "calls": membranes.condensation.calls(),
        "changes": membranes.condensation.results[0],
        "currents_pA": membranes.condensation.results[1],
        "weights": membranes.weights,
        "post": membranes.post,
        "inverses": _in_strips(np.linalg.inv(system.coupling_nS[firsts] + diagonals_nS)),
        "tiles": np.array(tiles, dtype=np.int64),
        "rest_nS": rest_nS.T,
        "rest_mV": system.voltages_in(rest).T,
        "lead_uV_per_mV": system.lead_uV_per_mV.T,
        "sources_pA": np.zeros(rest_nS.size),
        "solved_mV": np.zeros(rest_nS.size),
        "y": rest.copy(),
        "previous": rest.copy(),
        "offset": np.zeros_like(rest),
    }
    return {name: np.ascontiguousarray(array) for name, array in arrays.items()}


def _in_strips(matrices: Floats) -> Floats:
    """Return matrices as (matrices, strips, columns, rows of a strip), padded with zero rows."""
    count, rows, columns = matrices.shape
    padded = np.pad(matrices, ((0, 0), (0, -rows % _TILE_ROWS), (0, 0)))
    return padded.reshape(count, -1, _TILE_ROWS, columns).swapaxes(2, 3)


@cache
def _advance() -> Any:
    """Return the function `advance` of fixed_steps.c, from the cache if it is there."""
    template = Template((files(__package__) / "fixed_steps.c").read_text(encoding="utf-8"))
    source = template.substitute(tile_lanes=_TILE_LANES, tile_rows=_TILE_ROWS)
    function = load_library(source, lambda: source, vectorised=True).advance
    function.argtypes = [ctypes.POINTER(_Arguments), ctypes.c_long, ctypes.c_void_p]
    function.restype = ctypes.c_long
    return function
