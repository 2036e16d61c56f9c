"""A goal's integrals and its interval, from the fields of two pairs on grids."""

from collections.abc import Sequence
from dataclasses import dataclass

from msfem.arrays import Array
from msfem.problem.plane.loads import Loads
from msfem.proof.ball import Ball
from msfem.proof.certificate import GoalIntegrals, Interval, cauchy_schwarz_interval, goal_interval
from msfem.proof.grids.energy import EnergyBound
from msfem.proof.grids.pair import Pair
from msfem.proof.grids.products import load_work, products
from msfem.proof.grids.quadrature import LoadQuadrature


@dataclass(frozen=True, eq=False)
class GoalBound:
    """The guaranteed intervals of one goal, and the indicators that go with them."""

    interval: Interval
    cauchy_schwarz: Interval
    """The simpler interval. It holds too, and is about twice as wide."""
    mismatches: Sequence[Array]
    """An approximation of the mismatch M on each cell of each primal piece."""

    @classmethod
    def of(
        cls,
        integrals: GoalIntegrals,
        primal: EnergyBound,
        adjoint: EnergyBound,
        mismatches: Sequence[Array],
    ) -> "GoalBound":
        """Both intervals, from the integrals of two pairs, however they were computed."""
        interval = goal_interval(integrals, primal, adjoint)
        return cls(interval, cauchy_schwarz_interval(integrals, primal, adjoint), mismatches)


def goal_bound(primal: EnergyBound, adjoint: EnergyBound, quadrature_level: int) -> GoalBound:
    """The intervals that hold the goal whose loads the adjoint carries.

    Both pairs must be admissible, and of one medium. The adjoint must have the primal's pieces, or
    just one.
    """
    u, z = primal.defects.fields, adjoint.defects.fields
    if len(z) == 1:
        z = z * len(u)
    on_pieces = [
        products(primal.pair.medium, ours, theirs, quadrature_level)
        for ours, theirs in zip(u, z, strict=True)
    ]
    integrals = GoalIntegrals(
        work=goal_work(primal, adjoint, quadrature_level),
        stiffness=sum((piece.stiffness.total() for piece in on_pieces), Ball()),
        mismatch=sum((piece.mismatch.total() for piece in on_pieces), Ball()),
    )
    return GoalBound.of(integrals, primal, adjoint, [piece.mismatch.middle for piece in on_pieces])


def goal_work(primal: EnergyBound, adjoint: EnergyBound, quadrature_level: int) -> Ball:
    """An enclosure of Q(û) + F(ẑ). The part of Q with γ is left to the stiffness, and cancels."""
    u, z = primal.pair.loads, adjoint.pair.loads
    work = given_work(primal.pair, z, quadrature_level)
    for loads, bound in ((z, primal), (u, adjoint)):
        for parts in bound.defects.fields:
            work = sum((load_work(loads, part, quadrature_level) for part in parts), work)
    return work


def given_work(primal: Pair, z: Loads, quadrature_level: int) -> Ball:
    """An enclosure of the part of Q(û) that the data gives: by the offset, or as a given flow."""
    u = primal.loads
    work = Ball(z.weight * u.offset)
    if z.given_flow:
        traction = u.tractions[z.given_flow]
        grids = [piece.grid for piece in primal.pieces]
        quadrature = LoadQuadrature(traction, traction.region, grids, quadrature_level, u.line_map)
        (flows,) = quadrature.integrate(lambda values: [values.mean()])
        work += flows.total()
    return work
