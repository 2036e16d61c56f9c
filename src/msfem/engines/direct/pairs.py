"""Admissible pairs from direct solves on one fine grid."""

from collections.abc import Sequence

from msfem import limits
from msfem.arrays import Array
from msfem.engines.direct.assembly import matrix_batches, potential_load
from msfem.engines.direct.equilibration import Equilibrator, stream_load
from msfem.engines.direct.moments import LoadMoments, Moments
from msfem.engines.direct.solver import DirectSolver, solver_memory
from msfem.parallel import run_tasks, shared_zeros
from msfem.problem.plane.loads import Loads
from msfem.proof.grids.pair import Pair, Piece
from msfem.spaces.grid import Grid
from msfem.spaces.skeleton import Skeleton

_PARALLEL_UNKNOWNS = 8000  # with fewer, a second process takes longer to start than it saves
_STREAM, _POTENTIAL = 0, 1


class FineSolver:
    """The solver of u and of ψ on one grid, for one choice of the Neumann sides.

    If it `keeps_factors` for later loads, it solves both problems in this process.
    """

    def __init__(self, moments: Moments, loads: Loads, keeps_factors: bool = False) -> None:
        self.moments = moments
        self.loads = loads
        self.keeps_factors = keeps_factors
        self._skeleton = Skeleton([moments.grid], (1, 1))
        self._equilibrator = Equilibrator(self._skeleton, [moments], loads)
        self._kept_solvers: list[DirectSolver] = []

    def pairs(self, cases: Sequence[Loads]) -> list[Pair]:
        """An admissible pair for each set of loads."""
        moments, grid = self.moments, self.moments.grid
        count = len(cases)
        data_bytes, solver_bytes = _memory(grid, count)
        if self._kept_solvers:
            new_solvers = 0
        elif self.keeps_factors:
            new_solvers = 2
        else:
            new_solvers = 1  # `run_tasks` makes both at once only if there is room
        limits.reserve(data_bytes + new_solvers * solver_bytes)
        _ = moments.tensors  # computed here, once for both problems
        weights = [moments.of(loads) for loads in cases]
        nx, ny = grid.shape
        u = shared_zeros((count, nx, ny))
        qx, qy = shared_zeros((count, nx, ny - 1)), shared_zeros((count, nx - 1, ny))

        def solve(field: int) -> None:
            if field == _POTENTIAL:
                u[:] = self._potentials(self._solver(field), cases, weights)
            else:
                self._fluxes(self._solver(field), cases, weights, qx, qy)

        with limits.one_core(self.keeps_factors or grid.size < _PARALLEL_UNKNOWNS):
            run_tasks(solve, 2, solver_bytes + data_bytes / 2)
        return [
            Pair(moments.medium, loads, (Piece(grid, u[k], (qx[k], qy[k])),))
            for k, loads in enumerate(cases)
        ]

    def _solver(self, field: int) -> DirectSolver:
        if not self.keeps_factors:
            return self._factorised(field)
        if not self._kept_solvers:
            self._kept_solvers = [self._factorised(_STREAM), self._factorised(_POTENTIAL)]
        return self._kept_solvers[field]

    def _factorised(self, field: int) -> DirectSolver:
        if field == _POTENTIAL:
            tensor = self.moments.coefficient
            free = self._skeleton.free_potentials(self.loads)
        else:
            tensor = self.moments.inverse.rotated()
            free = self._equilibrator.free
        return DirectSolver(self._skeleton, matrix_batches(self.moments.grid, tensor), free)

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
        """Write each case's flux into `qx` and `qy`, which the processes share."""
        posed = [self._equilibrator.pose([w]) for w in weights]
        loads = [
            solver.grid.by_cell(stream_load(self.moments, w, problem.particular[0], case))
            for w, problem, case in zip(weights, posed, cases, strict=True)
        ]
        for k, stream in enumerate(solver.solve(loads, [problem.traces for problem in posed])):
            ((qx[k], qy[k]),) = posed[k].flux([stream])


def fine_memory(grid: Grid, cases: int) -> float:
    """An estimate of the least memory that a `FineSolver` needs, in bytes."""
    return sum(_memory(grid, cases))


def _memory(grid: Grid, cases: int) -> tuple[float, float]:
    """Estimates of the bytes for the data's weights and the fields, and for one solver."""
    weights = grid.x.cells * grid.y.cells * (2 * grid.degree + 1) ** 2
    return 8.0 * weights * (5 + 6 * cases), solver_memory(grid, cases)
