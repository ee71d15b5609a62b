"""The factorisation of many banded blocks, against dense solves."""

import numpy as np
import pytest

from femretina.kernels.banded import BandedBlocks


def random_problem(seed):
    """Blocks of unlike sizes and bands, shuffled together, with branches that are not symmetric."""
    random = np.random.default_rng(seed)
    sizes = random.integers(1, 15, random.integers(1, 12))
    shuffled = random.permutation(sizes.sum())
    blocks = np.repeat(np.arange(len(sizes)), sizes)[shuffled]
    positions = np.concatenate([np.arange(size) for size in sizes])[shuffled]
    same_block = blocks[:, None] == blocks
    is_near = np.abs(positions[:, None] - positions) <= random.integers(0, 5, len(sizes))[blocks]
    constant = random.normal(size=same_block.shape) * (same_block & is_near)
    constant += np.diag(np.abs(constant).sum(axis=1) + 5)
    first_ends = random.integers(len(blocks), size=20)
    branches = np.array([random.choice(np.flatnonzero(same_block[a]), 4) for a in first_ends]).T
    return random, blocks, positions, constant, branches


@pytest.mark.parametrize("seed", range(20))
def test_the_factors_solve_the_matrix_with_each_set_of_conductances(seed):
    random, blocks, positions, constant, branches = random_problem(seed)
    rows, columns = np.nonzero(constant)
    matrix = BandedBlocks(blocks, positions, (rows, columns, constant[rows, columns]), branches)
    some = np.flatnonzero(random.random(len(blocks)) < 0.6)
    inverse = matrix.inverse(some)
    a, b, c, d = np.eye(len(blocks))[branches]
    for _ in range(2):
        conductances, right = random.normal(0, 0.3, len(a)), random.normal(size=len(some))
        dense = constant + (a - b).T @ (conductances[:, None] * (c - d))
        expected = np.linalg.inv(dense)[np.ix_(some, some)] @ right
        matrix.factorise(conductances)
        inverse.multiply(right, right)
        assert right == pytest.approx(expected, rel=1e-10, abs=1e-13)


def test_a_rank_with_no_unknowns_has_nothing_to_solve():
    none = np.zeros(0, dtype=int)
    matrix = BandedBlocks(none, none, (none, none, np.zeros(0)), np.zeros((4, 0), dtype=int))
    matrix.factorise(np.zeros(0))
    with pytest.raises(ValueError, match="needs 0 contiguous doubles"):
        matrix.inverse(none).multiply(np.zeros(1), np.zeros(1))
