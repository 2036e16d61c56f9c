"""What `certify` asks of an engine: an offer, and then solutions."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from msfem.arrays import Array
from msfem.engines.store import Store
from msfem.formulas.constants import Exact
from msfem.problem.geometry import Points
from msfem.problem.model import LoadCase, Problem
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
        must fall, and `refine_quadrature` whether quadrature is what keeps them up. An engine that
        has no next solution for another reason raises `Stalled`.
        """


class Stalled(Exception):
    """An engine has no finer solution to give. The message says why."""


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
    needs_fallback: bool = False
    """Whether every other engine that offers should be tried where this one has stalled."""


def first_quadrature_level(tolerance: float) -> int:
    """The least level whose accuracy is a thousandth of the tolerance, or else the highest.

    E² is a small difference of energies, so those must be far more accurate than the goal.
    """
    for level in range(MAX_QUADRATURE_LEVEL):
        if accuracy(level) <= 1.01e-3 * tolerance:
            return level
    return MAX_QUADRATURE_LEVEL


def error_weights(
    problem: Problem, bounds: Sequence[PairBound], unmet: Mapping[str, Interval]
) -> tuple[Array, float]:
    """The `weights` and the `excess` of `Solution.refined`, for the goals that are `unmet`.

    They weigh a cell by ½(E_K² Ẽ/E + Ẽ_K² E/Ẽ), which adds up to EẼ, over the tolerance.
    """
    weights = np.zeros(len(bounds))
    excess = {name: problem.excess(each.size, each.half_width) for name, each in unmet.items()}
    for name in unmet:
        for member in problem.members(name):
            bound = bounds[member]
            square = bound.cell_squares[0].sum() + 10 * bound.square.radius  # noise leads nowhere
            # An interval that still holds zero has no meaningful tolerance yet.
            if square:
                weights[member] += min(excess[name], 1 / problem.tolerance + 1) / square
    return weights, max(excess.values())


def source_totals(on_cells: Array) -> dict[str, float]:
    """The rows of a `balance` for the sources and the sinks, from each cell's net source."""
    parts = {"sources": on_cells[on_cells > 0], "sinks": on_cells[on_cells < 0]}
    return {name: float(part.sum()) for name, part in parts.items() if part.size}


def put_fixed_values(
    problem: Problem, case: LoadCase, points: Sequence[Array], sets: Array, potential: Array
) -> None:
    """Give the potential its fixed value at the points that lie in one of the fixed `sets`."""
    for number in np.unique(sets[sets >= 0]):
        value = case.dirichlet[list(problem.fixed)[number]]
        at = sets == number
        in_region = Points.at(*(x[at] for x in points))
        potential[at] = value.value if isinstance(value, Exact) else value.sample(in_region)
