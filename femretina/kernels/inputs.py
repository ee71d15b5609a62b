"""What every kernel takes besides the voltages and states.

The inputs are the light, then one weight for each of the model's `parts`, then the model's
parameters. Each is one number for all nodes, or an array of shape (nodes,). A part's weight
multiplies the currents that flow in it: it is 0 at a node outside the part, and its mean over a
whole cell is 1.
"""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from femretina.base.arrays import Floats
from femretina.cells.equations.signature import ModelSignature

LIGHT = 0  # its place among the inputs

type PartWeights = Mapping[str, float | Floats]  # by part; one that is left out has a weight of 1


def input_values(
    model: ModelSignature,
    parameters: Mapping[str, float | Floats],
    part_weights: PartWeights | None = None,
    light: float | Floats = 0.0,
) -> list[float | Floats]:
    """Return a model's inputs in the kernels' order. `parameters` replace its defaults."""
    weights = [(part_weights or {}).get(part, 1.0) for part in model.parts]
    return [light, *weights, *model.parameter_values(parameters)]


class KernelInputs:
    """Copies of a kernel's inputs, with the table of their addresses that the C code reads."""

    def __init__(self, values: Sequence[float | Floats], node_count: int) -> None:
        copies = [np.array(value, dtype=float) for value in values]
        if any(copy.shape not in {(), (node_count,)} for copy in copies):
            raise ValueError(f"a kernel input is neither one number nor {node_count} of them")
        self.node_count = node_count
        self.arrays = [copy.reshape(-1) for copy in copies]
        self.varies = np.array([copy.ndim for copy in copies], dtype=np.int8)
        self.pointers = np.array([array.ctypes.data for array in self.arrays], dtype=np.uintp)

    @classmethod
    def of(
        cls,
        model: ModelSignature,
        parameters: Mapping[str, float | Floats],
        node_count: int,
        part_weights: PartWeights | None = None,
    ) -> Self:
        """Return a model's inputs in the dark. Write each node's light into `arrays[LIGHT]`."""
        return cls(input_values(model, parameters, part_weights, np.zeros(node_count)), node_count)


def address(array: Floats, size: int) -> int:
    """Return an array's address, after checking that C can read `size` doubles there."""
    if array.size != size or array.dtype != np.float64 or not array.flags.c_contiguous:
        raise ValueError(f"a kernel needs {size} contiguous doubles")
    return array.ctypes.data
