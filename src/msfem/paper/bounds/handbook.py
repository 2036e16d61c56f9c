"""A goal's handbook function on the whole domain (paper, section 4.3).

It is an adjoint solution on a fine grid of its own, with an admissible flux, so its error lies
inside Ẽ. Each solve, on a finer grid than the last, makes a new *edition*. All are kept, so that
runs can share them, and each run can be charged for the one that it needs.
"""

import logging
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from msfem.arrays import Array
from msfem.engines.direct import FineSolution
from msfem.files import FormatError, read_arrays, write_arrays
from msfem.paper.offline.clock import Stopwatch
from msfem.problem.plane.model import PlaneProblem
from msfem.proof.admissibility import check_admissibility
from msfem.proof.grids.energy import EnergyBound, energy_bound
from msfem.proof.grids.pair import Pair, Piece
from msfem.spaces.grid import Grid

_MAX_REFINEMENTS = 30
_BULKS = 0.98, 0.8  # each solve is costly, so it should cut nearly all of the error
_LEAST_ROOM = 1.2  # for the unknowns to grow; any less gains too little for a solve
_QUADRATURE_LEVEL = 2  # Ẽ² is a far smaller share of its energies than the patches' E²

log = logging.getLogger("msfem")


class Edition(NamedTuple):
    """One solve of a handbook. Its figures choose and charge an edition; no bound rests on them."""

    pair: Pair
    quadrature_level: int
    error: float
    """Ẽ + õ."""
    seconds: float
    """The processor time of this solve and of all before it."""

    @property
    def unknowns(self) -> int:
        return self.pair.pieces[0].grid.size

    def arrays(self) -> dict[str, Any]:
        """The entries of the stored format `handbook`."""
        (piece,) = self.pair.pieces
        fields = {"potential": piece.potential, "flux_x": piece.flux[0], "flux_y": piece.flux[1]}
        grid = {"x": piece.grid.x.lines, "y": piece.grid.y.lines, "degree": piece.grid.degree}
        figures = {"effort": self.quadrature_level, "error": self.error, "seconds": self.seconds}
        return {**grid, **fields, **figures}


class Handbook:
    """The editions of a goal's adjoint. More are solved on request, up to `max_unknowns`.

    The first are read from the file `saved`, if there is one.
    """

    def __init__(
        self, problem: PlaneProblem, goal: str, max_unknowns: int, saved: Path | None = None
    ) -> None:
        self.problem = problem
        self.goal = goal
        self.max_unknowns = max_unknowns
        self.editions: list[Edition] = []
        self.clock = Stopwatch()
        """The time that this process has spent on the handbook."""
        self._exhausted = False
        with self.clock:
            if saved is None:
                loads = problem.goals[goal].loads
                self._solution = FineSolution.first(
                    problem, [loads], max_unknowns, _QUADRATURE_LEVEL
                )
            else:
                self._read(saved)
        if saved is None:
            self._record(self.clock.seconds)

    def _read(self, path: Path) -> None:
        """Read the saved editions, and check that each is admissible."""
        stored = read_arrays(path, "handbook")
        prefixes = [key.removesuffix("seconds") for key in stored if key.endswith("seconds")]
        editions = [self._edition(stored, prefix) for prefix in prefixes]
        self.editions = sorted(editions, key=lambda edition: edition.seconds)
        for pair, *_ in self.editions:
            if pair.pieces[0].grid.box != self.problem.domain or not check_admissibility(pair).ok:
                raise FormatError(f"{path}: not an admissible handbook for the goal '{self.goal}'")

    def _edition(self, stored: Mapping[str, Array], prefix: str) -> Edition:
        own = {key.removeprefix(prefix): stored[key] for key in stored if key.startswith(prefix)}
        grid = Grid.of(own["x"], own["y"], int(own["degree"]))
        piece = Piece(grid, own["potential"], (own["flux_x"], own["flux_y"]))
        pair = Pair(self.problem.medium, self.problem.goals[self.goal].loads, (piece,))
        level = max(_QUADRATURE_LEVEL, int(own["effort"]))
        # The files of release 3b237e6 hold one edition, and not its error.
        error = own["error"] if "error" in own else energy_bound(pair, level).total
        return Edition(pair, level, float(error), float(own["seconds"]))

    def save(self, path: Path) -> None:
        *earlier, last = self.editions
        arrays = last.arrays()
        for k, edition in enumerate(earlier):
            arrays |= {f"edition{k}_{name}": value for name, value in edition.arrays().items()}
        write_arrays(path, "handbook", arrays)

    @cached_property
    def _solution(self) -> FineSolution:
        """The last edition with its bound, which is computed again if the edition was read."""
        pair, level, *_ = self.editions[-1]
        with self.clock:
            return FineSolution(pair.pieces[0].grid, level, (energy_bound(pair, level),))

    @property
    def adjoint(self) -> EnergyBound:
        """The last edition's admissible pair, with the bound Ẽ of its energy error."""
        return self._solution.bounds[0]

    def first_within(self, error: float) -> Edition:
        """The first edition so far whose error is at most this, or else the last."""
        return next((e for e in self.editions if e.error <= error), self.editions[-1])

    def refine(self, target: float) -> None:
        """Solve new editions until one's error is at most `target`, or no grid can lower it."""
        for _ in range(_MAX_REFINEMENTS):
            if self._exhausted or self.editions[-1].error <= target:
                return
            if _LEAST_ROOM * self.editions[-1].unknowns > self.max_unknowns:
                break
            solution, bound = self._solution, self.adjoint
            # If the allowance for quadrature and rounding dominates, a finer grid cannot help.
            is_noise = bound.allowance > bound.total / 2
            if is_noise and not solution.can_refine_quadrature:
                break
            before = self.clock.seconds
            with self.clock:
                excess = (bound.total / target) ** 2
                finer = solution.refined([1.0], excess, is_noise, self.max_unknowns, _BULKS)
            if finer is None:
                break
            self._solution = finer
            self._record(self.editions[-1].seconds + self.clock.seconds - before)
        self._exhausted = True

    def _record(self, seconds: float) -> None:
        bound = self.adjoint
        edition = Edition(bound.pair, self._solution.quadrature_level, bound.total, seconds)
        self.editions.append(edition)
        log.info(
            "handbook of %s: %d unknowns, error %.2g", self.goal, edition.unknowns, bound.total
        )
