"""The enriched adjoint of one goal, and a handbook that is just accurate enough for it."""

from msfem.paper.bounds.cut_off import CutOff, Extent, inner_region
from msfem.paper.bounds.handbook import Edition, Handbook
from msfem.paper.bounds.patch_pairs import PatchPairs
from msfem.paper.online.solve import CoarseProblem
from msfem.proof.grids.expanded import ExpandedPair, expanded_goal_bound
from msfem.proof.grids.goals import GoalBound

# These decide how sharp an interval is made. It holds whatever they are.
_SHARE_OF_ERROR = 0.05
_SHARE_OF_TOLERANCE = 1 / 200


class Enrichment:
    """A goal's handbook, inserted into its adjoint on the region Ω₁ of this `extent`.

    On the whole domain it uses the last edition, whose projections are as cheap online as any.
    With a cut-off it starts from `edition`, by default the first, and moves on as it needs.
    """

    def __init__(
        self, handbook: Handbook, extent: Extent = "domain", edition: Edition | None = None
    ) -> None:
        self.handbook = handbook
        self.extent = extent
        problem = handbook.problem
        self.inner = inner_region(problem, problem.goals[handbook.goal].region, extent)
        self.needed = edition or handbook.editions[0]
        """The finest edition that any bound so far has needed. A run is charged for this one."""
        self._cut_off: CutOff | None = None

    @classmethod
    def named(
        cls, handbook: Handbook, name: str | int, edition: Edition | None = None
    ) -> "Enrichment":
        """The enrichment that a configuration calls `local`, `domain` or a number of layers."""
        if name == "local":
            return cls(handbook, "local", edition)
        return cls(handbook, "domain" if name == "domain" else int(name), edition)

    @property
    def edition(self) -> Edition:
        """The edition in use."""
        return self.handbook.editions[-1] if self.inner.all() else self.needed

    def adjoint(self, coarse: CoarseProblem, pairs: PatchPairs) -> ExpandedPair:
        """The enriched adjoint's admissible pair, with the bound Ẽ of its energy error.

        On the whole domain the handbook leaves the coarse problem nothing to correct.
        """
        if self.inner.all():
            return ExpandedPair.projected(pairs.forms, self.handbook.adjoint)
        if not self._cut_off or self._cut_off.handbook is not self.edition.pair:
            self._cut_off = CutOff(self.handbook.problem, self.edition.pair, self.inner)
        loads = self._cut_off.residual
        enriched = self._cut_off.enriched(pairs.pair(coarse, loads, coarse.solve(loads)))
        return ExpandedPair.of(pairs.forms, enriched)

    def sharp_bound(
        self, coarse: CoarseProblem, pairs: PatchPairs, primal: ExpandedPair, approximation: float
    ) -> tuple[ExpandedPair, GoalBound]:
        """An adjoint, and an interval that a better handbook would not make much sharper.

        The effectivity is at most 1 + width / error, so the width is kept to a small share of the
        error or, where the error nearly cancels, of the tolerance. The interval holds Q(u) if
        `primal` is an admissible pair of the handbook's problem.
        """
        while True:
            used, adjoint = self.edition, self.adjoint(coarse, pairs)
            bound = expanded_goal_bound(primal, adjoint)
            value, width = bound.interval.value, 2 * bound.interval.half_width
            wanted = max(
                _SHARE_OF_ERROR * abs(value - approximation),
                _SHARE_OF_TOLERANCE * self.handbook.problem.whole.allowed_error(value),
            )
            if width <= wanted:
                if width:  # it is proportional to Ẽ, so an earlier edition may have sufficed
                    self._need(used.error * wanted / width)
                return adjoint, bound
            if used.error < adjoint.bound.total / 2:
                return adjoint, bound  # most of Ẽ comes from the cut-off, and no edition helps
            # Each solve is costly, so one that is needed at all should halve Ẽ.
            target = used.error * min(max(wanted / width, 0.1), 0.5)
            self.handbook.refine(target)
            self._need(target)
            if self.edition is used:
                return adjoint, bound

    def _need(self, error: float) -> None:
        """Move on to the first edition that is within this error, if that is a later one."""
        enough = self.handbook.first_within(error)
        self.needed = max(self.needed, enough, key=lambda edition: edition.seconds)
