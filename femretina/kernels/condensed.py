"""Static condensation: solving a model's states at given voltages, to leave a current and slope.

An implicit step writes each time derivative as shift * y + offset. At each node, the kernel solves

    shift * X + offset = G(V, X)

for the states X by Newton's method, with the voltages V held. It returns the membrane current
C dV/dt + I(V, X(V)), and that current's total derivative by each voltage. So the solver of the
tissue has only the voltages as unknowns, and yet has their exact Jacobian.

A block of n nodes keeps its states in y as a flattened array of shape (states, n).
"""

import math
from collections.abc import Sequence
from ctypes import c_double, c_long, c_void_p, cast
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from femretina.base.arrays import Floats, Indices
from femretina.cells.equations.signature import ModelSignature
from femretina.kernels.compiler import load_library
from femretina.kernels.inputs import KernelInputs, address


@dataclass(eq=False)
class Block:
    """Many cells or synapses of one model, and where a solution vector holds their variables."""

    model: ModelSignature
    inputs: KernelInputs
    ends: Indices  # a row for each of the model's voltages; the current flows at the first
    states: slice  # the first state of them all, then the second, and so on


class StaticCondensation:
    """The kernels of several blocks, which are called together.

    Small meshes are bound by Python's time for each call, so all but the kernels themselves is
    done once for all blocks. For each node of each block in turn, `post` is the entry of y where
    its current flows, and `pre` is that of the presynaptic voltage, or else the same.
    """

    def __init__(self, blocks: Sequence[Block], *, vectorised: bool = True) -> None:
        # The kernels hold these arrays' addresses, so they must be kept alive.
        self.blocks = blocks
        self._ends = [np.ascontiguousarray(block.ends, dtype=np.int64) for block in blocks]
        empty = np.zeros(0, dtype=np.int64)
        self.post = np.concatenate([empty, *(ends[0] for ends in self._ends)])
        self.pre = np.concatenate([empty, *(ends[-1] for ends in self._ends)])
        self.results = np.zeros((4, len(self.post)))  # the last update, the current, two slopes
        self._size = max((block.states.stop for block in blocks), default=0)
        self._kernels: list[Any] = []
        first_node = 0
        for block, ends in zip(blocks, self._ends, strict=True):
            node_count = ends.shape[1]
            layout = (node_count, ends.ctypes.data, block.states.start)
            inputs = (block.inputs.pointers.ctypes.data, block.inputs.varies.ctypes.data)
            results = (self.results[0, first_node:].ctypes.data, len(self.post))
            kernel = compile_kernel(block.model, vectorised)
            self._kernels.append(partial(kernel, *layout, *inputs, *results))
            first_node += node_count

    def currents(self, shift_per_s: float, offset: Floats, y: Floats, tolerance: float) -> Floats:
        """Solve the states in y at its voltages, where a time derivative is shift * y + offset.

        Returns rows, which the next call overwrites: the current in pA (capacitive included), and
        its slopes in nS by y[post] and, for a synapse, by y[pre]. A failed solve's current is NaN.
        """
        # Newton's method squares the error, so the last update may be far above the tolerance.
        small_change = 0.1 * math.sqrt(tolerance)
        size = max(len(y), self._size)
        arguments = (shift_per_s, small_change, address(offset, size), address(y, size))
        for kernel in self._kernels:
            kernel(*arguments)
        change, rows = self.results[0], self.results[1:]
        # Fast-math code cannot be trusted to notice a NaN itself.
        if not (change.max(initial=0) <= small_change and math.isfinite(rows.sum())):
            rows[0, ~((change <= small_change) & np.isfinite(rows).all(axis=0))] = np.nan
        return rows

    def calls(self) -> Indices:
        """Return a row for each kernel, for C to call: its address and its first arguments."""
        rows = [(cast(each.func, c_void_p).value, *each.args) for each in self._kernels]
        return np.array(rows, dtype=np.int64)


@cache
def compile_kernel(model: ModelSignature, vectorised: bool = True) -> Any:
    """Return a model's `condense` function of condense.c, from the cache if it is there."""

    def write_source() -> str:
        # These import SymPy, which a cached kernel does without.
        from femretina.kernels.condensed_source import generate_source
        from femretina.kernels.printing import KernelEquations

        return generate_source(KernelEquations.of(model))

    key = ("condense", model.identity())
    function = load_library(key, write_source, vectorised=vectorised).condense
    function.argtypes = [
        c_long,  # nodes
        c_void_p,  # entries
        c_long,  # first_state
        c_void_p,  # inputs
        c_void_p,  # varies
        c_void_p,  # results
        c_long,  # stride
        c_double,  # shift
        c_double,  # small_change
        c_void_p,  # offsets
        c_void_p,  # y
    ]
    function.restype = None
    return function
