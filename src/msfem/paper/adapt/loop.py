"""The paper's adaptive loop (its section 5.3), for a goal or for the energy norm."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count
from typing import Protocol

from msfem.engines.store import Store
from msfem.paper.adapt.indicators import Indicators, energy_indicators, goal_indicators
from msfem.paper.adapt.marking import refine
from msfem.paper.adapt.method import Caps, Method
from msfem.paper.bounds.enrichment import Enrichment
from msfem.paper.bounds.estimate import Estimate, estimate
from msfem.paper.bounds.patch_pairs import PatchPairs
from msfem.paper.offline.hierarchy import GridHierarchy
from msfem.paper.online.discretisation import Discretisation
from msfem.paper.online.solve import CoarseProblem
from msfem.problem.plane.model import PlaneProblem

_MOST_EXCESS = 1e12  # a value of zero allows no error at all


class Driver(Protocol):
    """The error that a loop controls, and when it is small enough."""

    def goals(self, problem: PlaneProblem) -> list[str]:
        """The goals to bound at each step."""

    def excess(self, problem: PlaneProblem, estimate: Estimate, method: Method) -> float:
        """The factor by which the indicators must still fall to meet the tolerance."""

    def is_guaranteed(self, method: Method) -> bool:
        """Whether the excess is that of a bound."""

    def indicators(self, estimate: Estimate, max_layers: int) -> Indicators:
        """Where the error lies, and which parameter causes it."""


@dataclass(frozen=True)
class GoalDriver:
    """The driver of a loop that controls the error of one goal."""

    goal: str

    def goals(self, problem: PlaneProblem) -> list[str]:
        return [self.goal]

    def excess(self, problem: PlaneProblem, estimate: Estimate, method: Method) -> float:
        goal = estimate.goals[self.goal]
        if method.estimate == "dwr":
            error = abs(estimate.dwr_indicators[self.goal])
        elif method.estimate == "sharp":
            error = goal.eta
        else:
            error = goal.cauchy_schwarz
        return _ratio(error, problem.whole.allowed_error(goal.bound.interval.value))

    def is_guaranteed(self, method: Method) -> bool:
        return method.estimate != "dwr"

    def indicators(self, estimate: Estimate, max_layers: int) -> Indicators:
        return goal_indicators(estimate, estimate.goals[self.goal], max_layers)


class EnergyDriver:
    """The driver of a loop that controls the energy error. It bounds every goal on the way."""

    def goals(self, problem: PlaneProblem) -> list[str]:
        return list(problem.goals)

    def excess(self, problem: PlaneProblem, estimate: Estimate, method: Method) -> float:
        # The indicators are shares of the squared error.
        return _ratio(estimate.energy_bound, problem.tolerance * estimate.primal.norm) ** 2

    def is_guaranteed(self, method: Method) -> bool:
        return True

    def indicators(self, estimate: Estimate, max_layers: int) -> Indicators:
        return energy_indicators(estimate, max_layers)


def _ratio(error: float, allowed: float) -> float:
    """error / allowed, but no more than `_MOST_EXCESS`."""
    return error / max(allowed, error / _MOST_EXCESS) if error else 0.0


@dataclass(frozen=True, eq=False)
class AdaptiveStep:
    """One pass of the loop: its solution's bounds, their indicators, and what follows."""

    number: int
    estimate: Estimate
    indicators: Indicators
    action: str
    """The source that is refined next or, at the last step, why the loop stops."""


def adapt(
    problem: PlaneProblem,
    hierarchy: GridHierarchy,
    store: Store,
    driver: Driver,
    enrichments: Mapping[str, Enrichment],
    method: Method,
    caps: Caps,
) -> Iterator[AdaptiveStep]:
    """Solve, estimate, mark and refine, from h_K = H_K and S_K = K."""
    start = Discretisation.uniform(
        hierarchy.shape, order=method.order, formulation=method.formulation
    )
    coarse = CoarseProblem.on(hierarchy, store, start, problem.loads)
    pairs = PatchPairs(coarse.mesh, problem.loads, method.equilibration)
    for number in count():
        values = coarse.solve(problem.loads)
        adjoints = {name: coarse.solve(problem.goals[name].loads) for name in driver.goals(problem)}
        bounds = estimate(problem, coarse, pairs, values, adjoints, enrichments)
        indicators = driver.indicators(bounds, method.max_layers)
        excess = driver.excess(problem, bounds, method)
        finer = None
        if excess <= 1:
            action = "met" if driver.is_guaranteed(method) else "indicated"
        elif number >= caps.max_steps or coarse.unknowns >= caps.max_coarse_dofs:
            action = "cap"
        else:
            action, finer = refine(coarse, indicators, excess, method) or ("exhausted", None)
        yield AdaptiveStep(number, bounds, indicators, action)
        if finer is None:
            return
        del bounds  # its fields are large
        coarse = CoarseProblem(coarse.mesh, finer, problem.loads, coarse)
        if coarse.mesh is not pairs.mesh:
            del pairs  # two sets of factors at once would raise the peak of memory
            pairs = PatchPairs(coarse.mesh, problem.loads, method.equilibration)
