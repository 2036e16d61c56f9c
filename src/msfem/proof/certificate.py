"""The guaranteed interval for a goal (paper, section 4.2). docs/proof.md derives it."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from msfem.arrays import EPS, Array
from msfem.proof.admissibility import Admissibility
from msfem.proof.ball import UPWARDS, Ball


@dataclass(frozen=True)
class Interval:
    """The goal's exact value lies between `lower` and `upper`."""

    value: float
    half_width: float
    radius: float = 0.0
    """About what the half-width would be with exact integrals."""
    floor: float = 0.0
    """About what the half-width would be with exact fields."""
    judged_by: float | None = None
    """The size that a tolerance is relative to, if that is not the value's own."""

    def __post_init__(self) -> None:
        """Check that the ends are known and in order. Only a quotient's may be infinite."""
        if not (self.half_width >= 0 and np.isfinite(self.value)):
            raise FloatingPointError("the ends of an interval are unknown, or out of order")
        object.__setattr__(self, "value", self.value + 0.0)  # a zero has no sign

    def __repr__(self) -> str:
        return f"Interval(value={self.value}, lower={self.lower}, upper={self.upper})"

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


@dataclass(frozen=True, eq=False)
class PairBound:
    """The Prager-Synge bound ‖A∇(u − û)‖ ≤ `total`, for an admissible pair.

    Every interval is made from two of these, and none can be built for a pair that fails its check.
    """

    square: Ball
    """E² = ‖q̂ − A∇û‖²."""
    oscillation: Ball
    """o. Its upper end bounds the effect of all that q̂ leaves unbalanced."""
    norm: float
    """About ‖A∇û‖."""
    cell_squares: tuple[Array, ...]
    """About E² + o², on each cell of each piece."""
    admissibility: Admissibility
    uncounted: ClassVar[tuple[str, ...]] = ()
    """The defects that E and o do not allow for. They must be exactly zero."""

    def __post_init__(self) -> None:
        self.admissibility.require(self.uncounted)

    @property
    def cre(self) -> float:
        """E, as computed."""
        return float(np.sqrt(max(self.square.middle, 0.0)))

    @property
    def total(self) -> float:
        return float(Ball(np.sqrt(self.square.upper) + self.oscillation.upper).upper)

    @property
    def allowance(self) -> float:
        """The part of `total` that is due to quadrature and rounding."""
        return self.total - self.cre - self.oscillation.middle

    def scaled(self, factor: Ball) -> "PairBound":
        """The bound for the pair and its loads times a number."""
        size = Ball(abs(factor.middle), factor.radius)
        squares = tuple(cells * size.middle**2 for cells in self.cell_squares)
        square, oscillation = self.square.times(size).times(size), self.oscillation.times(size)
        return PairBound(square, oscillation, self.norm * size.middle, squares, self.admissibility)


class GoalIntegrals(NamedTuple):
    """All that a goal's interval needs of its two pairs, besides their own bounds."""

    work: Ball
    """Q(û) + F(ẑ)."""
    stiffness: Ball
    """B(û, ẑ)."""
    mismatch: Ball
    """M = ∫ A⁻¹ρ·ρ̃."""
    omitted: float = 0.0
    """A bound on any part of the work that was not computed, and that finer fields shrink."""


def goal_interval(
    integrals: GoalIntegrals, primal: PairBound, adjoint: PairBound, factor: Ball | None = None
) -> Interval:
    """The interval of a goal Q, or of `factor` times it.

    |Q(u) − value| ≤ ½EẼ + Eõ + oẼ + oõ, where the value is Q(û) + F(ẑ) − B(û, ẑ) + ½M.
    """
    value = integrals.work - integrals.stiffness + integrals.mismatch * 0.5
    if factor is None:
        return _interval(value, primal, adjoint, 0.5, integrals.omitted)
    omitted = integrals.omitted * (abs(factor.middle) + factor.radius)
    return _interval(value.times(factor), primal, adjoint.scaled(factor), 0.5, omitted)


def cauchy_schwarz_interval(
    integrals: GoalIntegrals, primal: PairBound, adjoint: PairBound
) -> Interval:
    """The interval that leaves M out of the value. It has EẼ for ½EẼ, so is about twice as wide."""
    return _interval(integrals.work - integrals.stiffness, primal, adjoint, 1.0, integrals.omitted)


def energy_interval(energy: Ball, primal: PairBound, factor: Ball) -> Interval:
    """The interval of a goal that is `factor` times ‖A∇u‖², if only Dirichlet data drives u.

    u is then the adjoint of the goal −‖A∇u‖², and `energy` is B(û, û).
    """
    integrals = GoalIntegrals(work=Ball(), stiffness=energy, mismatch=primal.square)
    return goal_interval(integrals, primal, primal, Ball(-factor.middle, factor.radius))


class _Error(NamedTuple):
    """The two parts of one pair's error."""

    cre: float
    """E = ‖q̂ − A∇û‖."""
    oscillation: float
    """o."""


def _interval(
    value: Ball, primal: PairBound, adjoint: PairBound, share: float, omitted: float
) -> Interval:
    """The interval around a value, with that `share` of EẼ in its half-width."""

    def radius(u: _Error, z: _Error) -> float:
        constitutive = share * u.cre * z.cre
        crossed = u.cre * z.oscillation + u.oscillation * z.cre
        return float(constitutive + crossed + u.oscillation * z.oscillation)

    pairs = primal, adjoint
    proved = radius(*(_Error(np.sqrt(b.square.upper), b.oscillation.upper) for b in pairs))
    integration = UPWARDS * value.radius
    # Each term of `radius` takes under 6 roundings, and the interval's ends take 2 more.
    rounding = 8 * EPS * (abs(value.middle) + proved)
    half_width = float(proved + UPWARDS * omitted + integration + rounding)
    if not np.isfinite(value.middle + half_width):
        raise FloatingPointError("the interval is not finite")
    computed = omitted + radius(*(_Error(b.cre, b.oscillation.middle) for b in pairs))
    noise = radius(*(_Error(np.sqrt(b.square.radius), b.oscillation.radius) for b in pairs))
    floor = float(noise + integration + rounding)
    return Interval(float(value.middle), half_width, computed, floor)


def quotient(top: Ball, bottom: Interval) -> Interval:
    """The quotient of positive numbers. It is infinitely wide if the divisor's reaches zero."""
    if not bottom.lower > 0:
        return Interval(top.middle / bottom.upper if bottom.upper > 0 else 0.0, np.inf)
    least, most = top.lower / bottom.upper, top.upper / bottom.lower
    # The two quotients, the middle, the half-width and the two ends are rounded.
    return Interval(float(most + least) / 2, float((most - least) / 2 + 8 * EPS * most))
