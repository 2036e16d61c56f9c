"""Preconditioners for networks of conductances: their factors, or algebraic multigrid."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from msfem import limits
from msfem.arrays import Array, Sparse

Links = tuple[Array, Array, Array]
"""The two ends of each, and its conductance. The last node is the ground."""

_FACTORISED = {2: 400_000, 3: 6_000}  # nodes
_EVEN = 30.0  # up to this ratio of conductances, nodes may be grouped regardless of them
_LIFT = 1e-14  # on the diagonal, so that no pivot of a good conductor in a poor one cancels
_OVERSHOOT = 1.6  # a constant on each group overrates the energy of a smooth field


def network_solver(
    size: int, links: Iterable[Links], dimension: int, exactly: bool = False
) -> Callable[[Array], Array]:
    """From loads to about the values at the nodes."""
    if not size:
        return np.copy
    matrix = _laplacian(size, links)
    limits.checkpoint()
    if exactly or size <= _FACTORISED[dimension]:
        return _factorised(matrix)
    return _Multigrid(matrix)


def _laplacian(size: int, links: Iterable[Links]) -> Sparse:
    from scipy import sparse

    diagonal, upper = np.zeros(size + 1), sparse.csr_array((size, size))
    for before, after, conductance in links:
        diagonal += sum(np.bincount(ends, conductance, size + 1) for ends in (before, after))
        inner = (before < size) & (after < size)
        upper -= sparse.coo_array((conductance[inner], (before[inner], after[inner])), upper.shape)
    return sparse.csr_array(upper + upper.T + sparse.diags_array((1 + _LIFT) * diagonal[:size]))


def _factorised(matrix: Sparse) -> Callable[[Array], Array]:
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix.T, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
    except RuntimeError as error:
        raise np.linalg.LinAlgError(error) from None


class _Level(NamedTuple):
    matrix: Sparse
    prolongation: Sparse


class _Multigrid:
    """An even network is coarsened by aggregation, which is far cheaper to set up and to keep.

    Any other follows its strong links, as Ruge and Stüben do.
    """

    def __init__(self, matrix: Any) -> None:
        import pyamg

        self._unit = matrix.data.max()
        links = matrix.data[matrix.data < 0]
        self._is_even = links.min(initial=0) >= _EVEN * links.max(initial=-np.inf)
        matrix.data /= self._unit
        if self._is_even:
            self._levels, matrix = [], matrix.astype(np.float32)
            while matrix.shape[0] > _FACTORISED[3]:
                groups = pyamg.aggregation.standard_aggregation(matrix)[0].astype(np.float32)
                self._levels.append(_Level(matrix, groups))
                matrix = groups.T.tocsr() @ matrix @ groups
        else:
            *levels, last = pyamg.ruge_stuben_solver(matrix, max_coarse=1000).levels
            self._levels, matrix = [_Level(level.A, level.P) for level in levels], last.A
        self._coarsest = _factorised(matrix.astype(float))

    def __call__(self, forces: Array) -> Array:
        limits.checkpoint()
        scale = np.abs(forces).max() or 1.0
        found = self._cycle(0, (forces / scale).astype(np.float32 if self._is_even else float))
        return np.multiply(found, scale / self._unit, dtype=float)

    def _cycle(self, depth: int, forces: Array) -> Array:
        from pyamg.relaxation.relaxation import gauss_seidel

        if depth == len(self._levels):
            return self._coarsest(forces.astype(float)).astype(forces.dtype)
        (matrix, prolongation), values = self._levels[depth], np.zeros_like(forces)
        for _ in range(2 if self._is_even and depth else 1):
            gauss_seidel(matrix, values, forces, sweep="forward")
            coarse = self._cycle(depth + 1, (forces - matrix @ values) @ prolongation)
            values += prolongation @ (coarse * _OVERSHOOT if self._is_even else coarse)
            gauss_seidel(matrix, values, forces, sweep="backward")
        return values
