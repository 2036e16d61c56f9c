"""Everything that is known of one MsFEM solution: its admissible pair and its bounds."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from msfem.adapt.handbook import Handbook
from msfem.arrays import Array
from msfem.bounds.certificate import GoalBound, goal_bound
from msfem.bounds.energy import EnergyBound, energy_bound
from msfem.bounds.patch_pairs import PatchPairs
from msfem.online.solve import CoarseProblem
from msfem.problem.loads import Loads
from msfem.problem.model import Problem


@dataclass(frozen=True, eq=False)
class GoalEstimate:
    approximation: float
    """Q(u_H)."""
    bound: GoalBound
    loads: Loads
    adjoint_values: Array
    """Of z_H, the adjoint without enrichment, at the quadtree's nodes."""
    handbook_unknowns: int

    @property
    def eta(self) -> float:
        """η^Q ≥ |Q(u) − Q(u_H)|."""
        return self.bound.interval.error_bound(self.approximation)


@dataclass(frozen=True, eq=False)
class Estimate:
    coarse: CoarseProblem
    values: Array
    """Of u_H, at the quadtree's nodes."""
    primal: EnergyBound
    nonconformity: Array
    """‖A∇(û − u_H)‖² on each patch."""
    goals: Mapping[str, GoalEstimate]

    @property
    def energy_bound(self) -> float:
        """A bound on the error of u_H in the broken energy norm."""
        return self.primal.total + float(np.sqrt(self.nonconformity.sum()))


def estimate(
    problem: Problem,
    coarse: CoarseProblem,
    pairs: PatchPairs,
    values: Array,
    adjoints: Mapping[str, Array],
    handbooks: Mapping[str, Handbook],
) -> Estimate:
    """Bound the solution `values`. A goal with no handbook relies on its coarse adjoint alone."""
    fields = coarse.fields(values)
    primal = energy_bound(pairs.pair(problem.loads, fields))
    changes = [(p.potential - u).ravel() for p, u in zip(primal.pair.pieces, fields, strict=True)]
    nonconformity = np.abs(
        [c @ (p.potential.matrix @ c) for p, c in zip(coarse.mesh.patches, changes, strict=True)]
    )
    goals = {}
    for name, adjoint_values in adjoints.items():
        loads = problem.goals[name].loads
        approximation = coarse.goal_value(fields, problem.loads, loads)
        if handbook := handbooks.get(name):
            bound, size = handbook.sharp_bound(primal, approximation), handbook.solution.grid.size
        else:
            adjoint = energy_bound(pairs.pair(loads, coarse.fields(adjoint_values)))
            bound, size = goal_bound(primal, adjoint), 0
        goals[name] = GoalEstimate(approximation, bound, loads, adjoint_values, size)
    return Estimate(coarse, values, primal, nonconformity, goals)
