"""Admissible pairs from direct solves on one fine grid."""

from collections.abc import Sequence
from functools import cached_property

from msfem import limits
from msfem.arrays import Array
from msfem.engines.direct.assembly import matrix_batches, potential_load
from msfem.engines.direct.equilibration import Equilibrator
from msfem.engines.direct.moments import LoadMoments, Moments
from msfem.engines.direct.solver import DirectSolver, solver_memory
from msfem.parallel import run_tasks, shared_zeros
from msfem.problem.plane.loads import Loads
from msfem.proof.grids.pair import Pair, Piece
from msfem.spaces.grid import Grid
from msfem.spaces.skeleton import Skeleton

_WORTH_A_WORKER = 8000  # unknowns


class FineSolver:
    """The problems of u and of ψ, for one choice of the Neumann sides.

    If it `keeps` their factors for later loads, it solves both in this process.
    """

    def __init__(self, moments: Moments, loads: Loads, keeps: bool = False) -> None:
        self.moments, self.loads, self.keeps = moments, loads, keeps
        self._skeleton = Skeleton([moments.grid], (1, 1))
        self._equilibrator = Equilibrator(self._skeleton, [moments], loads)

    def pairs(self, cases: Sequence[Loads]) -> list[Pair]:
        moments, grid, count = self.moments, self.moments.grid, len(cases)
        held, each_solver = _memory(grid, count)
        limits.reserve(held + each_solver * ("_kept" not in vars(self)) * (1 + self.keeps))
        _ = moments.tensors  # once, for both problems
        weights = [moments.of(loads) for loads in cases]
        nx, ny = grid.shape
        u, qx, qy = (shared_zeros((count, *s)) for s in ((nx, ny), (nx, ny - 1), (nx - 1, ny)))

        def solve(index: int) -> None:
            solver = self._kept[index] if self.keeps else self._factorised(index)
            if index:
                u[:] = self._potentials(solver, cases, weights)
            else:
                self._fluxes(solver, cases, weights, qx, qy)

        with limits.one_core(self.keeps or grid.size < _WORTH_A_WORKER):
            run_tasks(solve, 2, each_solver + held / 2)
        pieces = (Piece(grid, u[k], (qx[k], qy[k])) for k in range(count))
        return [Pair(moments.medium, c, (piece,)) for c, piece in zip(cases, pieces, strict=True)]

    @cached_property
    def _kept(self) -> list[DirectSolver]:
        return [self._factorised(0), self._factorised(1)]

    def _factorised(self, is_potential: int) -> DirectSolver:
        moments, skeleton = self.moments, self._skeleton
        tensor = moments.coefficient if is_potential else moments.inverse.rotated()
        free = skeleton.free_potentials(self.loads) if is_potential else self._equilibrator.free
        return DirectSolver(skeleton, matrix_batches(moments.grid, tensor), free)

    def _potentials(
        self, solver: DirectSolver, cases: Sequence[Loads], weights: Sequence[LoadMoments]
    ) -> list[Array]:
        loads = [solver.grid.by_cell(potential_load(self.moments, w)) for w in weights]
        return solver.solve(loads, [self._skeleton.dirichlet_values(case) for case in cases])

    def _fluxes(
        self,
        solver: DirectSolver,
        cases: Sequence[Loads],
        weights: Sequence[LoadMoments],
        qx: Array,
        qy: Array,
    ) -> None:
        posed = [self._equilibrator.pose(c, [w]) for c, w in zip(cases, weights, strict=True)]
        loads = [solver.grid.by_cell(problem.forces[0]) for problem in posed]
        for k, stream in enumerate(solver.solve(loads, [problem.traces for problem in posed])):
            ((qx[k], qy[k]),) = posed[k].flux([stream])


def fine_memory(grid: Grid, cases: int) -> float:
    """About the least that a `FineSolver` needs, in bytes."""
    return sum(_memory(grid, cases))


def _memory(grid: Grid, cases: int) -> tuple[float, float]:
    """For the data's weights and the fields, and for one solver."""
    weights = grid.x.cells * grid.y.cells * (2 * grid.degree + 1) ** 2
    return 8.0 * weights * (5 + 6 * cases), solver_memory(grid, cases)
