"""The paper's adaptive loop (its section 5.3), for a goal or for the energy norm."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

from msfem.adapt.estimate import Estimate, estimate
from msfem.adapt.handbook import Handbook
from msfem.adapt.indicators import Indicators, energy_indicators, goal_indicators
from msfem.adapt.marking import refine
from msfem.bounds.patch_pairs import PatchPairs
from msfem.offline.ladder import Ladder
from msfem.offline.store import Store
from msfem.online.solve import CoarseProblem
from msfem.problem.model import Problem


@dataclass(frozen=True)
class Settings:
    marking_fraction: float = 0.5
    """γ_r."""
    max_layers: int = 2
    max_steps: int = 60
    max_coarse_dofs: int = 100_000


class Driver(Protocol):
    """What a loop controls."""

    def goals(self, problem: Problem) -> list[str]:
        """The goals to bound at each step."""

    def is_met(self, problem: Problem, estimate: Estimate) -> bool: ...

    def indicators(self, estimate: Estimate, max_layers: int) -> Indicators: ...


@dataclass(frozen=True)
class GoalDriver:
    goal: str

    def goals(self, problem: Problem) -> list[str]:
        return [self.goal]

    def is_met(self, problem: Problem, estimate: Estimate) -> bool:
        goal = estimate.goals[self.goal]
        return goal.eta <= problem.allowed_error(goal.bound.interval.value)

    def indicators(self, estimate: Estimate, max_layers: int) -> Indicators:
        return goal_indicators(estimate, estimate.goals[self.goal], max_layers)


class EnergyDriver:
    def goals(self, problem: Problem) -> list[str]:
        return list(problem.goals)

    def is_met(self, problem: Problem, estimate: Estimate) -> bool:
        return estimate.energy_bound <= problem.tolerance * estimate.primal.norm

    def indicators(self, estimate: Estimate, max_layers: int) -> Indicators:
        return energy_indicators(estimate, max_layers)


@dataclass(frozen=True, eq=False)
class Step:
    number: int
    estimate: Estimate
    indicators: Indicators
    action: str
    """The source that is refined next or, at the last step, why the loop stops."""


def adapt(
    problem: Problem,
    ladder: Ladder,
    store: Store,
    driver: Driver,
    handbooks: Mapping[str, Handbook],
    settings: Settings,
) -> Iterator[Step]:
    """Solve, estimate, mark and refine, from h_K = H_K and S_K = K."""
    coarse = CoarseProblem.coarsest(ladder, store, problem.loads)
    pairs = PatchPairs(coarse.mesh, problem.loads)
    for number in range(settings.max_steps + 1):
        values = coarse.solve(problem.loads)
        adjoints = {name: coarse.solve(problem.goals[name].loads) for name in driver.goals(problem)}
        found = estimate(problem, coarse, pairs, values, adjoints, handbooks)
        indicators = driver.indicators(found, settings.max_layers)
        finer = refine(coarse.discretisation, indicators, ladder, settings.marking_fraction)
        met = driver.is_met(problem, found)
        capped = number == settings.max_steps or coarse.unknowns >= settings.max_coarse_dofs
        if met or capped or finer is None:
            yield Step(
                number, found, indicators, "met" if met else "cap" if capped else "exhausted"
            )
            return
        source, discretisation = finer
        yield Step(number, found, indicators, source)
        coarse = CoarseProblem(coarse.mesh, discretisation, problem.loads)
        if coarse.mesh is not pairs.mesh:
            pairs = PatchPairs(coarse.mesh, problem.loads)
