"""The enriched adjoint of one goal, and a handbook that is just accurate enough for it."""

from msfem.paper.bounds.cut_off import CutOff, Extent, inner_region
from msfem.paper.bounds.handbook import Handbook
from msfem.paper.bounds.patch_pairs import PatchPairs
from msfem.paper.offline.hierarchy import QUADRATURE_LEVEL
from msfem.paper.online.solve import CoarseProblem
from msfem.proof.grids.energy import EnergyBound, energy_bound
from msfem.proof.grids.goals import GoalBound, goal_bound

# These decide how sharp an interval is made. It holds whatever they are.
_SHARE_OF_ERROR = 0.05
_SHARE_OF_TOLERANCE = 1 / 200


class Enrichment:
    """A goal's handbook, inserted into its adjoint on the region Ω₁ of this `extent`."""

    def __init__(self, handbook: Handbook, extent: Extent = "domain") -> None:
        self.handbook = handbook
        self.extent = extent
        problem = handbook.problem
        self.inner = inner_region(problem, problem.goals[handbook.goal].region, extent)
        self._cut_off: CutOff | None = None

    @classmethod
    def named(cls, handbook: Handbook, name: str | int) -> "Enrichment":
        """The enrichment that a configuration calls `local`, `domain` or a number of layers."""
        if name == "local":
            return cls(handbook, "local")
        return cls(handbook, "domain" if name == "domain" else int(name))

    def adjoint(self, coarse: CoarseProblem, pairs: PatchPairs) -> EnergyBound:
        """The enriched adjoint's admissible pair, with the bound Ẽ of its energy error.

        On the whole domain the handbook leaves the coarse problem nothing to correct.
        """
        whole = self.handbook.adjoint
        if self.inner.all():
            return whole
        if not self._cut_off or self._cut_off.handbook is not whole.pair:
            self._cut_off = CutOff(self.handbook.problem, whole.pair, self.inner)
        loads = self._cut_off.residual
        enriched = self._cut_off.enriched(pairs.pair(coarse, loads, coarse.solve(loads)))
        return energy_bound(enriched, QUADRATURE_LEVEL)

    def sharp_bound(
        self, coarse: CoarseProblem, pairs: PatchPairs, primal: EnergyBound, approximation: float
    ) -> tuple[EnergyBound, GoalBound]:
        """An adjoint, and an interval that a better handbook would not make much sharper.

        The effectivity is at most 1 + width / error, so the width is kept to a small share of the
        error or, where the error nearly cancels, of the tolerance. The interval is `goal_bound`'s,
        and holds Q(u) if `primal` is that of an admissible pair of the handbook's problem.
        """
        while True:
            adjoint = self.adjoint(coarse, pairs)
            bound = goal_bound(primal, adjoint, QUADRATURE_LEVEL)
            value, width = bound.interval.value, 2 * bound.interval.half_width
            wanted = max(
                _SHARE_OF_ERROR * abs(value - approximation),
                _SHARE_OF_TOLERANCE * self.handbook.problem.whole.allowed_error(value),
            )
            # If most of Ẽ comes from the cut-off, a better handbook cannot help.
            cut_off_dominates = self.handbook.adjoint.total < adjoint.total / 2
            if width <= wanted or cut_off_dominates:
                return adjoint, bound
            # Each solve is costly, so one that is needed at all should halve Ẽ.
            if not self.handbook.refine(min(max(wanted / width, 0.1), 0.5)):
                return adjoint, bound
