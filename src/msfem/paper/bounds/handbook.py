"""A goal's handbook function on the whole domain (paper, section 4.3).

It is an adjoint solution on a fine grid of its own, with an admissible flux, so its error lies
inside Ẽ.
"""

import logging
import time
from pathlib import Path

from msfem.engines.direct import FineSolution
from msfem.files import FormatError, read_arrays, write_arrays
from msfem.problem.plane.model import PlaneProblem
from msfem.proof.admissibility import check_admissibility
from msfem.proof.grids.energy import EnergyBound, energy_bound
from msfem.proof.grids.pair import Pair, Piece
from msfem.spaces.grid import Grid

_MAX_REFINEMENTS = 30
_QUADRATURE_LEVEL = 2  # Ẽ² is a far smaller share of its energies than the patches' E²

log = logging.getLogger("msfem")


class Handbook:
    """It is refined on request, up to `max_unknowns`."""

    def __init__(
        self, problem: PlaneProblem, goal: str, max_unknowns: int, saved: Path | None = None
    ) -> None:
        self.problem, self.goal, self.max_unknowns = problem, goal, max_unknowns
        loads = problem.goals[goal].loads
        self._exhausted = False
        if saved is None:
            started = time.process_time()
            self.solution = FineSolution.first(problem, [loads], max_unknowns, _QUADRATURE_LEVEL)
            self.seconds = time.process_time() - started
            """Spent on all its solves."""
            return
        stored = read_arrays(saved, "handbook")
        grid = Grid.of(stored["x"], stored["y"], int(stored["degree"]))
        piece = Piece(grid, stored["potential"], (stored["flux_x"], stored["flux_y"]))
        pair, quadrature_level = (
            Pair(problem.medium, loads, (piece,)),
            max(_QUADRATURE_LEVEL, int(stored["effort"])),
        )
        if grid.box != problem.domain or not check_admissibility(pair).ok:
            raise FormatError(f"{saved}: not an admissible handbook for the goal '{goal}'")
        self.solution = FineSolution(
            grid, quadrature_level, (energy_bound(pair, quadrature_level),)
        )
        self.seconds = float(stored["seconds"])

    def save(self, path: Path) -> None:
        grid, (piece,) = self.solution.grid, self.adjoint.pair.pieces
        fields = {"potential": piece.potential, "flux_x": piece.flux[0], "flux_y": piece.flux[1]}
        layout = {"x": grid.x.lines, "y": grid.y.lines, "degree": grid.degree}
        cost = {"effort": self.solution.quadrature_level, "seconds": self.seconds}
        write_arrays(path, "handbook", {**layout, **fields, **cost})

    @property
    def adjoint(self) -> EnergyBound:
        return self.solution.bounds[0]

    def refine(self, factor: float) -> bool:
        """Try to shrink Ẽ by the factor, and say whether anything changed."""
        before, target = self.solution, factor * self.adjoint.total
        for _ in range(_MAX_REFINEMENTS):
            bound = self.adjoint
            if self._exhausted or bound.total <= target:
                return self.solution is not before
            is_noise = bound.allowance > bound.total / 2
            finer, started = None, time.process_time()
            if self.solution.can_refine_quadrature or not is_noise:
                excess = (bound.total / target) ** 2
                finer = self.solution.refined([1.0], excess, is_noise, self.max_unknowns)
            self.seconds += time.process_time() - started
            self._exhausted, self.solution = finer is None, finer or self.solution
            size, error = self.solution.grid.size, self.adjoint.total
            log.info("handbook of %s: %d unknowns, error %.2g", self.goal, size, error)
        self._exhausted = True
        return True
