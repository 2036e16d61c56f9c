"""Classical algebraic multigrid for networks of conductances."""

from collections.abc import Iterable

import numpy as np

from msfem import limits
from msfem.arrays import Array

_SINGLE_CONTRAST = 1e3  # up to which single precision serves
_LIFT = 1e-13  # on the diagonal, so that no pivot of a good conductor in a poor one cancels


class Multigrid:
    """One V-cycle. Each of the `links` has its two ends, and its conductance.

    Ends from `size` on are the ground.
    """

    def __init__(self, size: int, links: Iterable[tuple[Array, Array, Array]]) -> None:
        import pyamg
        from scipy import sparse

        diagonal, upper = np.zeros(size + 2), sparse.csr_array((size, size))
        for before, after, conductance in links:
            diagonal += sum(np.bincount(ends, conductance, size + 2) for ends in (before, after))
            inner = (before < size) & (after < size)
            upper += sparse.coo_array(
                (conductance[inner], (before[inner], after[inner])), upper.shape
            )
        self._unit = diagonal[:size].max()
        is_mild = self._unit < _SINGLE_CONTRAST * upper.data.min(initial=self._unit)
        self._type = np.float32 if is_mild else np.float64
        upper = (upper / -self._unit).astype(self._type)
        diagonal = ((1 + _LIFT) / self._unit * diagonal[:size]).astype(self._type)
        matrix = sparse.csr_array(upper + upper.T + sparse.diags_array(diagonal))
        del upper
        limits.checkpoint()
        solver = pyamg.ruge_stuben_solver(matrix, max_coarse=500, coarse_solver="splu")
        self._levels, self._coarsest = solver.levels, solver.coarse_solver

    def __call__(self, forces: Array) -> Array:
        limits.checkpoint()
        scale = np.abs(forces).max() or 1.0
        found = self._cycle(0, (forces / scale).astype(self._type))
        return found.astype(float) * (scale / self._unit)

    def _cycle(self, depth: int, forces: Array) -> Array:
        from pyamg.relaxation.relaxation import gauss_seidel

        level, values = self._levels[depth], np.zeros_like(forces)
        if depth == len(self._levels) - 1:
            return self._coarsest(level.A, forces)
        gauss_seidel(level.A, values, forces, sweep="forward")
        values += level.P @ self._cycle(depth + 1, level.R @ (forces - level.A @ values))
        gauss_seidel(level.A, values, forces, sweep="backward")
        return values
