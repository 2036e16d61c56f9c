"""Preconditioners for networks of conductances: their factors, or algebraic multigrid."""

import sys
from collections.abc import Callable, Iterable
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from msfem import limits
from msfem.arrays import Array, Sparse
from msfem.engines.cells.forms import scatter

Links = tuple[Array, Array, Array]
"""The two ends of some links, and their conductances. Nodes past a network's own are the ground."""

_FACTORISED = {2: 400_000, 3: 6_000}  # in each dimension, networks of up to so many nodes
LOW_CONTRAST = 30.0  # up to this ratio of conductances, nodes may be grouped regardless of them
_LIFT = 1e-14  # on the diagonal, so that no pivot of a good conductor in a poor one cancels
_OVERSHOOT = 1.85  # a constant on each group overrates the energy of a smooth field
_SCIPY_ADDRESSES = 130e6  # bytes that its libraries map
_CLASSICAL_BYTES = 55  # of the levels that Ruge and Stüben build, for each entry of the matrix
# Without the second pass, a reservoir takes several times the steps.
_CLASSICAL = {
    "strength": ("classical", {"theta": 0.5, "norm": "min"}),
    "CF": ("RS", {"second_pass": True}),
}


def load_libraries(with_multigrid: bool) -> None:
    """Import the solvers before a solve, so that its check of the memory counts them.

    Workers that are forked afterwards need not import them again.
    """
    if "scipy.sparse.linalg" not in sys.modules:
        limits.reserve_address_space(_SCIPY_ADDRESSES)
    import_module("pyamg" if with_multigrid else "scipy.sparse.linalg")


def thirds(count: int) -> list[slice]:
    """At most three slices of `count`, so that a large network's links can come in parts."""
    step = max(-(-count // 3), _FACTORISED[2])
    return [slice(start, start + step) for start in range(0, count, step)]


def network_solver(
    size: int, links: Iterable[Links], dimension: int, exactly: bool = False
) -> Callable[[Array], Array]:
    """A function from loads at the nodes of a network to about the values there.

    It is a direct solve if the network is small, or if `exactly`. Otherwise it is one multigrid
    cycle.
    """
    if not size:
        return np.copy
    half = _upper_half(size, links)
    limits.checkpoint()
    if exactly or size <= _FACTORISED[dimension]:
        return _factorised((half + half.T).tocsr())
    unit = half.data.max()
    half.data /= unit
    # Off the diagonal the entries are minus the conductances, so the least is the strongest.
    has_low_contrast = half.data.min() >= LOW_CONTRAST * half.data.max(
        where=half.data < 0, initial=-np.inf
    )
    half.data = half.data.astype(np.float32 if has_low_contrast else float, copy=False)
    half += half.T
    return _Multigrid(half, unit)


def _upper_half(size: int, links: Iterable[Links]) -> Sparse:
    """The matrix that, added to its transpose, makes the network's. It takes half the memory."""
    from scipy import sparse

    diagonal = np.zeros(size + 1)
    half = sparse.csr_array((size, size))
    for before, after, conductance in links:
        for ends in (before, after):
            scatter(diagonal, ends, conductance)
        inner = (before < size) & (after < size)
        half -= sparse.coo_array((conductance[inner], (before[inner], after[inner])), half.shape)
    return half + sparse.diags_array((1 + _LIFT) / 2 * diagonal[:size], format="csr")


def _factorised(matrix: Sparse) -> Callable[[Array], Array]:
    """A function that solves with a symmetric positive definite matrix, by its sparse factors."""
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix.T, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
    except RuntimeError as error:
        if "malloc" in str(error).lower():
            raise MemoryError from None
        raise np.linalg.LinAlgError(error) from None


class _MultigridLevel(NamedTuple):
    matrix: Sparse
    prolongation: Sparse


class _Multigrid:
    """One cycle of algebraic multigrid, for a network whose matrix is `unit` times the one given.

    A network of low contrast comes in single precision, and is coarsened by aggregation, which is
    far cheaper to set up and to keep. Any other follows its strong links, as Ruge and Stüben do.
    """

    def __init__(self, matrix: Any, unit: float) -> None:
        import pyamg

        self._unit = unit
        self._has_low_contrast = matrix.dtype == np.float32
        if self._has_low_contrast:
            self._levels = []
            while matrix.shape[0] > _FACTORISED[3]:
                groups = pyamg.aggregation.standard_aggregation(matrix)[0].astype(np.float32)
                limits.checkpoint()
                self._levels.append(_MultigridLevel(matrix, groups))
                matrix = groups.T.tocsr() @ matrix @ groups
        else:
            limits.reserve(_CLASSICAL_BYTES * matrix.nnz)
            *levels, last = pyamg.ruge_stuben_solver(matrix, max_coarse=1000, **_CLASSICAL).levels
            self._levels = [_MultigridLevel(level.A, level.P) for level in levels]
            matrix = last.A
        self._coarsest = _factorised(matrix.astype(float))

    def __call__(self, forces: Array) -> Array:
        limits.checkpoint()
        scale = np.abs(forces).max() or 1.0
        dtype = np.float32 if self._has_low_contrast else float
        values = self._cycle(0, (forces / scale).astype(dtype))
        return np.multiply(values, scale / self._unit, dtype=float)

    def _cycle(self, depth: int, forces: Array) -> Array:
        """A V-cycle from this level down, or a W-cycle below the finest level of an aggregation."""
        from pyamg.relaxation.relaxation import gauss_seidel

        if depth == len(self._levels):
            return self._coarsest(forces.astype(float)).astype(forces.dtype)
        matrix, prolongation = self._levels[depth]
        values = np.zeros_like(forces)
        for _ in range(2 if self._has_low_contrast and depth else 1):
            gauss_seidel(matrix, values, forces, sweep="forward")
            coarse = self._cycle(depth + 1, (forces - matrix @ values) @ prolongation)
            values += prolongation @ (coarse * _OVERSHOOT if self._has_low_contrast else coarse)
            gauss_seidel(matrix, values, forces, sweep="backward")
        return values
