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
    """A goal's adjoint on a fine grid, which is refined on request up to `max_unknowns`.

    It is solved anew, or read from the file `saved`.
    """

    def __init__(
        self, problem: PlaneProblem, goal: str, max_unknowns: int, saved: Path | None = None
    ) -> None:
        self.problem = problem
        self.goal = goal
        self.max_unknowns = max_unknowns
        self._exhausted = False
        if saved is None:
            started = time.process_time()
            loads = problem.goals[goal].loads
            self.solution = FineSolution.first(problem, [loads], max_unknowns, _QUADRATURE_LEVEL)
            self.seconds = time.process_time() - started
            """The processor time of all its solves."""
        else:
            self.solution, self.seconds = self._read(saved)

    def _read(self, path: Path) -> tuple[FineSolution, float]:
        """A saved solution and its seconds. Its pair is checked, and its bound computed again."""
        stored = read_arrays(path, "handbook")
        grid = Grid.of(stored["x"], stored["y"], int(stored["degree"]))
        piece = Piece(grid, stored["potential"], (stored["flux_x"], stored["flux_y"]))
        pair = Pair(self.problem.medium, self.problem.goals[self.goal].loads, (piece,))
        if grid.box != self.problem.domain or not check_admissibility(pair).ok:
            raise FormatError(f"{path}: not an admissible handbook for the goal '{self.goal}'")
        quadrature_level = max(_QUADRATURE_LEVEL, int(stored["effort"]))
        bound = energy_bound(pair, quadrature_level)
        return FineSolution(grid, quadrature_level, (bound,)), float(stored["seconds"])

    def save(self, path: Path) -> None:
        grid = self.solution.grid
        (piece,) = self.adjoint.pair.pieces
        fields = {"potential": piece.potential, "flux_x": piece.flux[0], "flux_y": piece.flux[1]}
        layout = {"x": grid.x.lines, "y": grid.y.lines, "degree": grid.degree}
        cost = {"effort": self.solution.quadrature_level, "seconds": self.seconds}
        write_arrays(path, "handbook", {**layout, **fields, **cost})

    @property
    def adjoint(self) -> EnergyBound:
        """The handbook's admissible pair, with the bound Ẽ of its energy error."""
        return self.solution.bounds[0]

    def refine(self, factor: float) -> bool:
        """Try to shrink Ẽ by the factor, and say whether anything changed."""
        before = self.solution
        target = factor * self.adjoint.total
        for _ in range(_MAX_REFINEMENTS):
            bound = self.adjoint
            if self._exhausted or bound.total <= target:
                return self.solution is not before
            # If the allowance for quadrature and rounding dominates, a finer grid cannot help.
            is_noise = bound.allowance > bound.total / 2
            started = time.process_time()
            finer = None
            if self.solution.can_refine_quadrature or not is_noise:
                excess = (bound.total / target) ** 2
                finer = self.solution.refined([1.0], excess, is_noise, self.max_unknowns)
            self.seconds += time.process_time() - started
            if finer is None:
                self._exhausted = True
            else:
                self.solution = finer
            size, error = self.solution.grid.size, self.adjoint.total
            log.info("handbook of %s: %d unknowns, error %.2g", self.goal, size, error)
        self._exhausted = True
        return True
