"""Everything that is known of one MsFEM solution: its admissible pair and its bounds."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msfem.arrays import Array
from msfem.paper.bounds.dwr import weighted_values
from msfem.paper.bounds.enrichment import Enrichment
from msfem.paper.bounds.patch_pairs import PatchPairs
from msfem.paper.offline.hierarchy import QUADRATURE_LEVEL
from msfem.paper.online.solve import CoarseProblem
from msfem.problem.plane.model import PlaneProblem
from msfem.proof.grids.energy import EnergyBound, energy_bound
from msfem.proof.grids.goals import GoalBound, goal_bound


@dataclass(frozen=True, eq=False)
class GoalEstimate:
    approximation: float
    """Q(u_H)."""
    bound: GoalBound
    adjoint: EnergyBound
    """With its enrichment."""
    adjoint_values: Array
    """Of z_H, the adjoint without enrichment, at the Lagrange nodes."""
    enrichment: str
    handbook_unknowns: int
    handbook_seconds: float

    @property
    def eta(self) -> float:
        """η^Q ≥ |Q(u) − Q(u_H)|."""
        return self.bound.interval.error_bound(self.approximation)

    @property
    def cauchy_schwarz(self) -> float:
        """The cruder bound on the same error."""
        return self.bound.cauchy_schwarz.error_bound(self.approximation)


@dataclass(frozen=True, eq=False)
class Estimate:
    coarse: CoarseProblem
    values: Array
    """Of u_H, at the Lagrange nodes."""
    primal: EnergyBound
    nonconformity: Array
    """‖A∇(û − u_H)‖² on each patch."""
    goals: Mapping[str, GoalEstimate]

    @property
    def energy_bound(self) -> float:
        """A bound on the error of u_H in the broken energy norm."""
        return self.primal.total + float(np.sqrt(self.nonconformity.sum()))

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
    """Bound the solution `values`. A goal with no enrichment relies on its coarse adjoint alone."""
    fields = coarse.fields(values)
    primal = energy_bound(pairs.pair(coarse, problem.loads, values), QUADRATURE_LEVEL)
    changes = [(p.potential - u).ravel() for p, u in zip(primal.pair.pieces, fields, strict=True)]
    nonconformity = np.abs(
        [c @ (p.stiffness @ c) for p, c in zip(coarse.mesh.patches, changes, strict=True)]
    )
    goals = {}
    for name, adjoint_values in adjoints.items():
        loads = problem.goals[name].loads
        approximation = coarse.goal_value(fields, problem.loads, loads)
        if enrichment := enrichments.get(name):
            adjoint, bound = enrichment.sharp_bound(coarse, pairs, primal, approximation)
            handbook = enrichment.handbook
            cost = str(enrichment.extent), handbook.solution.grid.size, handbook.seconds
        else:
            adjoint = energy_bound(pairs.pair(coarse, loads, adjoint_values), QUADRATURE_LEVEL)
            bound = goal_bound(primal, adjoint, QUADRATURE_LEVEL)
            cost = "none", 0, 0.0
        goals[name] = GoalEstimate(approximation, bound, adjoint, adjoint_values, *cost)
    return Estimate(coarse, values, primal, nonconformity, goals)
