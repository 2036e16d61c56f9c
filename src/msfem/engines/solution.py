"""What `certify` asks of an engine: an offer, and then solutions."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from msfem.arrays import Array
from msfem.engines.store import Store
from msfem.problem.model import Problem
from msfem.proof.admissibility import AnyPair
from msfem.proof.certificate import Interval, PairBound
from msfem.proof.grids.quadrature import MAX_QUADRATURE_LEVEL, accuracy


class Solution(Protocol):
    """A bounded admissible pair for the problem's loads, and then for each goal's."""

    @property
    def bounds(self) -> tuple[PairBound, ...]:
        """The bound of each pair's error."""

    @property
    def intervals(self) -> list[Interval]:
        """The interval of each goal."""

    @property
    def unknowns(self) -> int:
        """The number of coefficients of one fine field."""

    @property
    def summary(self) -> str:
        """The discretisation, in a few words."""

    @property
    def can_refine_quadrature(self) -> bool:
        """Whether there is a quadrature error that a higher level could shrink."""

    def fields_at(self, *points: Array) -> Array:
        """The problem's own û and the components of q̂, indexed [field, point]."""

    def balance(self) -> dict[str, float]:
        """What q̂ brings in by each side, fixed region, leakage and source. It is no bound."""

    def pair(self, case: int) -> AnyPair:
        """The potential and the flux of one of the problem's cases."""

    def keep(self, problem: Problem, store: Store) -> None:
        """Store what would spare a later problem on this medium some work."""

    def refined(
        self, weights: Sequence[float], excess: float, refine_quadrature: bool, max_unknowns: int
    ) -> "Solution | None":
        """The next solution, or None if it would need a direct solve of over `max_unknowns`.

        `weights` say how much each pair's squared error matters, `excess` by what factor they
        must fall, and `refine_quadrature` whether quadrature is what keeps them up.
        """


LAST_RESORT = 1e300
"""The cost of an engine that can take a problem, but is not made for it."""


class Offer(NamedTuple):
    """What an engine's `offer(problem, store, last)` returns, if it can take the problem."""

    engine: str
    cost: float
    """About the unknowns of a direct solve that would take as long."""
    start: Callable[[], Solution]
    is_alternative: bool
    """Whether this engine should be tried where another alternative has stalled."""
    starts_on_mesh: bool
    """Whether the key `mesh` shapes its first grid."""


def first_quadrature_level(tolerance: float) -> int:
    """The least level whose accuracy is a thousandth of the tolerance, or else the highest.

    E² is a small difference of energies, so those must be far more accurate than the goal.
    """
    for level in range(MAX_QUADRATURE_LEVEL):
        if accuracy(level) <= 1.01e-3 * tolerance:
            return level
    return MAX_QUADRATURE_LEVEL


def source_totals(on_cells: Array) -> dict[str, float]:
    """The rows of a `balance` for the sources and the sinks, from each cell's net source."""
    parts = {"sources": on_cells[on_cells > 0], "sinks": on_cells[on_cells < 0]}
    return {name: float(part.sum()) for name, part in parts.items() if part.size}
