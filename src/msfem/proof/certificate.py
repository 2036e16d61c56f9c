"""The guaranteed interval for a goal (paper, section 4.2). docs/proof.md derives it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array
from msfem.proof.ball import UPWARDS, Ball
from msfem.proof.grids.energy import EnergyBound, PairBound
from msfem.proof.grids.products import load_work, products


@dataclass(frozen=True)
class Interval:
    """The goal's exact value lies between `lower` and `upper`."""

    value: float
    half_width: float
    radius: float = 0.0
    """About what the half-width would be with exact integrals."""
    floor: float = 0.0
    """About what it would be with exact fields."""
    judged_by: float | None = None

    def __post_init__(self) -> None:
        """The last check of every interval. Only a quotient's may be infinitely wide."""
        if not (self.half_width >= 0 and np.isfinite(self.value)):
            raise FloatingPointError("the ends of an interval are unknown, or out of order")
        object.__setattr__(self, "value", self.value + 0.0)  # a zero has no sign

    @property
    def size(self) -> float:
        """What a tolerance is relative to."""
        return abs(self.value) if self.judged_by is None else self.judged_by

    @property
    def lower(self) -> float:
        return self.value - self.half_width

    @property
    def upper(self) -> float:
        return self.value + self.half_width

    @property
    def allowance(self) -> float:
        """The part of the half-width that is due to quadrature and rounding."""
        return self.half_width - self.radius

    def error_bound(self, approximation: float) -> float:
        """η^Q: a bound on the error of any other approximation, such as Q(u_H)."""
        return float(Ball(abs(self.value - approximation) + self.half_width).upper)


class Error(NamedTuple):
    """Of one pair."""

    cre: float
    """E = ‖q̂ − A∇û‖."""
    oscillation: float
    """o."""


def interval(
    value: Ball, primal: PairBound, adjoint: PairBound, share: float, omitted: float
) -> Interval:
    """|Q(u) − value| ≤ ½EẼ + Eõ + oẼ + oõ, if the value is Q(û) + F(ẑ) − B(û, ẑ) + ½M.

    Without the mismatch M in the value, the `share` of EẼ is 1: that is Cauchy-Schwarz.
    `omitted` bounds any part of the value that was not computed, and that finer fields shrink.
    """

    def radius(u: Error, z: Error) -> float:
        constitutive = share * u.cre * z.cre
        crossed = u.cre * z.oscillation + u.oscillation * z.cre
        return float(constitutive + crossed + u.oscillation * z.oscillation)

    pairs = primal, adjoint
    proved = radius(*(Error(np.sqrt(b.square.upper), b.oscillation.upper) for b in pairs))
    integration = UPWARDS * value.radius
    rounding = 8 * EPS * (abs(value.middle) + proved)  # of `radius`, and of the interval's ends
    half_width = float(proved + UPWARDS * omitted + integration + rounding)
    if not np.isfinite(value.middle + half_width):
        raise FloatingPointError("the interval is not finite")
    computed = omitted + radius(*(Error(b.cre, b.oscillation.middle) for b in pairs))
    noise = radius(*(Error(np.sqrt(b.square.radius), b.oscillation.radius) for b in pairs))
    return Interval(
        float(value.middle), half_width, computed, float(noise + integration + rounding)
    )


def energy_interval(energy: Ball, primal: PairBound, factor: Ball) -> Interval:
    """For a goal that is `factor` times ‖A∇u‖², if only Dirichlet data drives u.

    The adjoint is then a multiple of the primal, and the value is that of ‖A∇û‖² − ½E².
    """
    value = (energy - primal.square * 0.5).times(factor)
    return interval(value, primal, primal.scaled(factor), 0.5, 0.0)


def quotient(top: Ball, bottom: Interval) -> Interval:
    """Of positive numbers. It is infinitely wide if the divisor's interval reaches zero."""
    if not bottom.lower > 0:
        return Interval(top.middle / bottom.upper if bottom.upper > 0 else 0.0, np.inf)
    least, most = top.lower / bottom.upper, top.upper / bottom.lower
    return Interval(float(most + least) / 2, float((most - least) / 2 + 8 * EPS * most))


def linear_terms(primal: EnergyBound, adjoint: EnergyBound, quadrature_level: int) -> Ball:
    """Q(û) + F(ẑ), but for the part of Q with γ. That is in the stiffness, where it cancels."""
    u, z = primal.pair.loads, adjoint.pair.loads
    works = [
        load_work(z, part, quadrature_level) for parts in primal.defects.fields for part in parts
    ]
    works += [
        load_work(u, part, quadrature_level) for parts in adjoint.defects.fields for part in parts
    ]
    return sum(works, Ball(z.weight * u.offset))


@dataclass(frozen=True, eq=False)
class GoalBound:
    interval: Interval
    cauchy_schwarz: Interval
    """It holds too, and is about twice as wide."""
    mismatches: Sequence[Array] = ()
    """About M on each cell of each primal piece."""


def goal_bound(primal: EnergyBound, adjoint: EnergyBound, quadrature_level: int) -> GoalBound:
    """From the fields themselves. The adjoint has the primal's pieces, or just one."""
    u, z = primal.defects.fields, adjoint.defects.fields
    pieces = zip(u, z * (len(u) // len(z)), strict=True)
    found = [
        products(primal.pair.medium, ours, theirs, quadrature_level) for ours, theirs in pieces
    ]
    stiffness = sum((piece.stiffness.total() for piece in found), Ball())
    mismatch = sum((piece.mismatch.total() for piece in found), Ball())
    bound = bound_from(
        linear_terms(primal, adjoint, quadrature_level) - stiffness, mismatch, primal, adjoint
    )
    return replace(bound, mismatches=[piece.mismatch.middle for piece in found])


def bound_from(
    galerkin: Ball, mismatch: Ball, primal: PairBound, adjoint: PairBound, omitted: float = 0.0
) -> GoalBound:
    """`galerkin` is Q(û) + F(ẑ) − B(û, ẑ)."""
    sharp = interval(galerkin + mismatch * 0.5, primal, adjoint, 0.5, omitted)
    return GoalBound(sharp, interval(galerkin, primal, adjoint, 1.0, omitted))
