"""Everything that is known of one MsFEM solution: its admissible pair and its bounds."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from msfem.arrays import Array
from msfem.paper.bounds.dwr import weighted_values
from msfem.paper.bounds.enrichment import Enrichment
from msfem.paper.bounds.patch_pairs import PatchPairs
from msfem.paper.online.solve import CoarseProblem
from msfem.problem.plane.model import PlaneProblem
from msfem.proof.grids.energy import EnergyBound
from msfem.proof.grids.expanded import ExpandedPair, expanded_goal_bound
from msfem.proof.grids.goals import GoalBound


@dataclass(frozen=True, eq=False)
class GoalEstimate:
    """One goal's MsFEM value, and the guaranteed interval for its exact value."""

    approximation: float
    """Q(u_H)."""
    bound: GoalBound
    expanded: ExpandedPair
    """The adjoint's pair, with its enrichment."""
    adjoint_values: Array
    """The values of z_H, the adjoint without enrichment, at the Lagrange nodes."""
    enrichment: str = "none"
    handbook_unknowns: int = 0
    """The size of the handbook's edition that the bounds have needed so far."""
    handbook_seconds: float = 0.0

    @property
    def adjoint(self) -> EnergyBound:
        """The bound on the adjoint's energy error."""
        return self.expanded.bound

    @property
    def eta(self) -> float:
        """The bound η^Q ≥ |Q(u) − Q(u_H)|: the distance to the interval's farther end."""
        return self.bound.interval.error_bound(self.approximation)

    @property
    def cauchy_schwarz(self) -> float:
        """The cruder bound on |Q(u) − Q(u_H)|, from the Cauchy-Schwarz inequality alone."""
        return self.bound.cauchy_schwarz.error_bound(self.approximation)


@dataclass(frozen=True, eq=False)
class Estimate:
    """An MsFEM solution u_H, the admissible pair (û, q̂) made from it, and its goals' bounds."""

    coarse: CoarseProblem
    values: Array
    """The values of u_H at the Lagrange nodes."""
    expanded: ExpandedPair
    """The admissible pair."""
    distance: float
    """A bound on ‖û − u_H‖ in the broken energy norm. It is only rounding if u_H is conforming."""
    nonconformity: Array
    """An approximation of B_K(û − u_H, û − u_H) on each patch K, for the indicators."""
    goals: Mapping[str, GoalEstimate]

    @property
    def primal(self) -> EnergyBound:
        """The bound on the energy error of û."""
        return self.expanded.bound

    @property
    def energy_bound(self) -> float:
        """A bound on the error of u_H in the broken energy norm, by the triangle inequality."""
        return self.primal.total + self.distance

    @cached_property
    def dwr_indicators(self) -> dict[str, float]:
        """R(z₊) + ΔQ, which is near Q(u) − Q(u_H) if z₊ is good enough. It is no bound."""
        loads = [goal.adjoint.pair.loads for goal in self.goals.values()]
        values = weighted_values(self.coarse, self.primal.pair, loads)
        goals = zip(self.goals.items(), values, strict=True)
        return {name: value - goal.approximation for (name, goal), value in goals}


def estimate(
    problem: PlaneProblem,
    coarse: CoarseProblem,
    pairs: PatchPairs,
    values: Array,
    adjoints: Mapping[str, Array],
    enrichments: Mapping[str, Enrichment],
) -> Estimate:
    """The bounds of the coarse solution `values`, and of each goal that `adjoints` names.

    The intervals hold for any nodal values, solved for or not, since they rest only on the
    admissible pairs that are made from them. `pairs` must be that of the coarse problem's mesh. A
    goal with no enrichment relies on its coarse adjoint alone.
    """
    fields = coarse.fields(values)
    primal = ExpandedPair.of(pairs.forms, pairs.pair(coarse, problem.loads, values))
    goals = {}
    for name, adjoint_values in adjoints.items():
        loads = problem.goals[name].loads
        approximation = coarse.goal_value(fields, problem.loads, loads)
        if enrichment := enrichments.get(name):
            adjoint, bound = enrichment.sharp_bound(coarse, pairs, primal, approximation)
            goals[name] = GoalEstimate(
                approximation,
                bound,
                adjoint,
                adjoint_values,
                enrichment=str(enrichment.extent),
                handbook_unknowns=enrichment.needed.unknowns,
                handbook_seconds=enrichment.needed.seconds,
            )
        else:
            adjoint = ExpandedPair.of(pairs.forms, pairs.pair(coarse, loads, adjoint_values))
            bound = expanded_goal_bound(primal, adjoint)
            goals[name] = GoalEstimate(approximation, bound, adjoint, adjoint_values)
    return Estimate(coarse, values, primal, *primal.distance(fields), goals)
