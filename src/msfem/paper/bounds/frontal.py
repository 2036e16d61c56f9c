"""Cholesky factors of a matrix that is the sum of one dense block for each patch."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from msfem.arrays import Array
from msfem.engines.direct import with_least_shift


class Block(NamedTuple):
    """A dense matrix, and the numbers of its unknowns."""

    unknowns: Array
    matrix: Array


class _Front(NamedTuple):
    """The `inner` unknowns that a box of patches eliminates, and the `outer` ones it leaves."""

    inner: Array
    outer: Array
    factor: Array
    coupling: Array


class FrontalCholesky:
    """The factors by nested dissection: a box of patches eliminates what no other patch shares.

    `blocks` has one entry for each patch of a mesh of this `shape`. No bound rests on the solve.
    """

    def __init__(self, blocks: Sequence[Block], shape: tuple[int, int]) -> None:
        self._blocks = blocks
        self._sharers = np.bincount(np.concatenate([block.unknowns for block in blocks]))
        self._fronts: list[_Front] = []
        self._eliminate(np.arange(len(blocks)).reshape(shape))
        del self._blocks

    def _eliminate(self, patches: Array) -> Block:
        """Factorise a box of patches, and return its Schur complement."""
        if patches.size <= 2:
            parts = [self._blocks[k] for k in patches.flat]
        else:
            halves = np.array_split(patches, 2, axis=int(np.argmax(patches.shape)))
            parts = [self._eliminate(half) for half in halves]
        unknowns = np.unique(np.concatenate([part.unknowns for part in parts]))
        seen = np.concatenate([self._blocks[k].unknowns for k in patches.flat])
        counts = np.bincount(seen, minlength=len(self._sharers))
        is_inner = counts[unknowns] == self._sharers[unknowns]
        inner, outer = unknowns[is_inner], unknowns[~is_inner]
        matrix = _sum(parts, np.concatenate([inner, outer]))
        n = len(inner)
        if not n:
            return Block(outer, matrix)
        factor = with_least_shift(partial(_factor, matrix[:n, :n]))
        coupling = solve_triangular(factor, matrix[:n, n:], lower=True, check_finite=False)
        self._fronts.append(_Front(inner, outer, factor, coupling))
        return Block(outer, matrix[n:, n:] - coupling.T @ coupling)

    def solve(self, forces: Array) -> Array:
        values = forces.copy()
        solved = partial(solve_triangular, lower=True, check_finite=False)
        for inner, outer, factor, coupling in self._fronts:
            values[inner] = solved(factor, values[inner])
            values[outer] -= values[inner] @ coupling
        for inner, outer, factor, coupling in reversed(self._fronts):
            values[inner] = solved(factor, values[inner] - coupling @ values[outer], trans="T")
        return values


def _sum(parts: Sequence[Block], unknowns: Array) -> Array:
    """The sum of some blocks, on these unknowns. Those of an edge move together, in one run."""
    matrix = np.zeros((len(unknowns), len(unknowns)))
    order = np.argsort(unknowns)
    for part in parts:
        places = order[np.searchsorted(unknowns, part.unknowns, sorter=order)]
        starts = np.flatnonzero(np.diff(places, prepend=-2) != 1)
        for start, stop in pairwise([*starts.tolist(), len(places)]):
            columns = slice(places[start], places[start] + stop - start)
            matrix[places, columns] += part.matrix[:, start:stop]
    return matrix


def _factor(matrix: Array, shift: float) -> Array:
    shifted = matrix + np.diag(shift * np.abs(np.diag(matrix)))
    return cholesky(shifted, lower=True, overwrite_a=True, check_finite=False)
