"""The guaranteed interval for a goal (paper, section 4.2). It knows nothing of MsFEM.

With admissible pairs (û, q̂) for the problem and (ẑ, r̂) for the goal's adjoint,

    value = Q(û) + ½ ∫ A⁻¹(q̂ − A∇û)·(r̂ + A∇ẑ) + ∫ (f − Πf) ẑ + ∫ (g − Πg) ẑ
    |Q(u) − value| ≤ ½ E Ẽ + E õ + o Ẽ + o õ

The plain Cauchy-Schwarz bound has ẑ's own flux for r̂ in the value, and the radius (E + o)(Ẽ + õ).
This much is proved. An estimated allowance for quadrature and rounding is added to it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from msfem.arrays import EPS, Array, dot, minus
from msfem.problem.geometry import Side
from msfem.problem.loads import nonzero
from msfem.problem.resolution import Datum
from msfem.proof.energy import EnergyBound
from msfem.proof.pair import Pair, Piece
from msfem.proof.quadrature import Quadrature, Tile, doubt


@dataclass(frozen=True)
class Interval:
    """The goal's exact value lies between `lower` and `upper`."""

    value: float
    radius: float
    """The proved part of the half-width."""
    allowance: float
    """The estimated part of the half-width, for quadrature and rounding."""

    @property
    def half_width(self) -> float:
        return self.radius + self.allowance

    @property
    def lower(self) -> float:
        return self.value - self.half_width

    @property
    def upper(self) -> float:
        return self.value + self.half_width

    def error_bound(self, approximation: float) -> float:
        """η^Q: a bound on the error of any other approximation, such as Q(u_H)."""
        return abs(self.value - approximation) + self.half_width


@dataclass(frozen=True, eq=False)
class GoalBound:
    interval: Interval
    cauchy_schwarz: Interval
    """It holds too, and is about twice as wide."""
    corrections: tuple[Array, ...]
    """value − Q(û), on each fine cell of each primal piece."""
    adjoint_squares: tuple[Array, ...]
    """Ẽ² on the same cells."""


Inside = Callable[[Pair, Pair, Piece, Piece, int], tuple[float, float, Array, Array, Array]]
"""A patch's value, allowance and cross term, and the correction and Ẽ² on each cell."""


def goal_bound(
    primal: EnergyBound, adjoint: EnergyBound, effort: int = 0, inside: Inside | None = None
) -> GoalBound:
    """The interval for the goal whose loads the adjoint carries. Both pairs must be admissible."""
    u, z = primal.pair, adjoint.pair
    value, allowance, corrections, adjoint_squares = 0.0, 0.0, [], []
    cross = np.zeros(2)  # ½ ∫ A⁻¹(q̂ − A∇û)·(r̂ − A∇ẑ), and its quadrature error
    for piece, adjoint_piece in zip(u.pieces, z.over(u), strict=True):
        integrals = (inside or _inside)(u, z, piece, adjoint_piece, effort)
        part, error, crossing, correction, squares = integrals
        value, allowance, cross = value + part, allowance + error, cross + crossing
        for side in u.neumann_sides(piece):
            part, error, along = _on_side(u, z, piece, adjoint_piece, side, effort)
            value, allowance = value + part, allowance + error
            side.of(correction)[:] += along.ravel()
        corrections.append(correction)
        adjoint_squares.append(squares)
    value += z.loads.weight * u.loads.datum
    radius = _radius(primal.cre, primal.oscillation, adjoint.cre, adjoint.oscillation)
    widened = _radius(
        primal.cre, primal.total - primal.cre, adjoint.cre, adjoint.total - adjoint.cre
    )
    allowance += max(widened - radius, 0.0) + 4 * EPS * (abs(value) + widened)
    allowance += u.loads.corner_rounding * _dirichlet_flow(z)
    if not np.isfinite(value + radius + allowance):
        raise FloatingPointError("the interval is not finite")
    interval = Interval(float(value), radius, float(allowance))
    product = (primal.cre + primal.oscillation) * (adjoint.cre + adjoint.oscillation)
    allowance += cross[1] + max(primal.total * adjoint.total - product, 0.0)
    plain = Interval(float(value - cross[0]), product, float(allowance))
    return GoalBound(interval, plain, tuple(corrections), tuple(adjoint_squares))


def _radius(
    cre: float, oscillation: float, adjoint_cre: float, adjoint_oscillation: float
) -> float:
    return (
        cre * adjoint_cre / 2
        + cre * adjoint_oscillation
        + oscillation * (adjoint_cre + adjoint_oscillation)
    )


def _inside(
    u: Pair, z: Pair, piece: Piece, adjoint: Piece, effort: int
) -> tuple[float, float, Array, Array, Array]:
    grid, goal = piece.grid, z.loads

    def integrands(tile: Tile) -> Iterator[Array]:
        points, tensor = tile.points, u.medium.sample(tile.points)
        inverse, source = tensor.inverse(), u.loads.source.sample(points)
        gradient, flux = piece.gradient_and_flux(tile, u.loads)
        adjoint_gradient, adjoint_flux = adjoint.gradient_and_flux(tile, goal)
        stress, weight = tensor.times(gradient), adjoint.potential_on(tile)
        residual = minus(flux, stress)
        adjoint_strain = minus(inverse.times(adjoint_flux), adjoint_gradient)
        cross = dot(residual, adjoint_strain) / 2
        correction = dot(residual, adjoint_gradient) + cross
        correction += (source + piece.divergence_on(tile)) * weight
        extracted = np.array(0.0)
        if (extractor := goal.source.sample(points)).any():
            extracted = extractor * piece.potential_on(tile)
        if pre_flux := nonzero(goal.pre_flux, points):
            extracted = extracted + dot(pre_flux, gradient)
        if pre_gradient := nonzero(goal.pre_gradient, points):
            # Q(û) has A∇û·γ, and the correction has (q̂ − A∇û)·γ. Their sum cannot cancel.
            extracted = extracted + dot(pre_gradient, flux)
        yield extracted + correction
        yield correction + dot(pre_gradient, residual) if pre_gradient else correction
        yield cross
        yield dot(tensor.times(adjoint_strain), adjoint_strain)
        # The rest are the sizes of the terms, for the allowance.
        yield dot(tensor.times(adjoint_gradient), adjoint_gradient)
        yield dot(stress, gradient) + dot(residual, inverse.times(residual))
        yield np.abs(extracted) + np.abs(source * weight)
        yield np.abs(weight)

    data: list[Datum] = [u.medium, u.loads.source, *goal.body]
    grids, degree = piece.grids + adjoint.grids, piece.degree + adjoint.degree
    quadrature = Quadrature(grid.box, grids, data, degree, effort)
    (value, correction, cross, *sizes), errors = quadrature.integrate(integrands, precise=3)
    square, adjoint_energy, energy, linear, weight = np.abs(sizes)
    size = 2 * np.sqrt(energy) * np.sqrt(adjoint_energy + square) + linear
    allowance = errors[0] + doubt(quadrature, u.medium.bounds(quadrature.cells)) * size
    allowance += u.loads.source.unseen(quadrature.cells) * weight
    correction, square = quadrature.collect(grid, correction), quadrature.collect(grid, square)
    return value.sum(), allowance.sum(), np.sum([cross, errors[2]], (1, 2)), correction, square


def _on_side(
    u: Pair, z: Pair, piece: Piece, adjoint: Piece, side: Side, effort: int
) -> tuple[float, float, Array]:
    """A Neumann edge's share of the value, its allowance, and the correction on each cell."""
    grid, traction, extractor = piece.grid, u.loads.tractions[side], z.loads.tractions[side]

    def integrands(tile: Tile) -> Iterator[Array]:
        weight = adjoint.potential_on(tile)
        extracted = extractor.sample(tile.points) * piece.potential_on(tile)
        yield extracted
        yield piece.imbalance(tile, traction, side) * weight
        yield np.abs(extracted) + np.abs(traction.sample(tile.points) * weight)
        yield np.abs(weight)

    grids, degree = piece.grids + adjoint.grids, piece.degree + adjoint.degree
    quadrature = Quadrature(grid.box.side(side), grids, [traction], degree, effort)
    (extracted, correction, size, weight), errors = quadrature.integrate(integrands)
    allowance = errors[0] + errors[1] + doubt(quadrature) * size
    allowance += traction.unseen(quadrature.cells) * weight
    return (extracted + correction).sum(), allowance.sum(), quadrature.collect(grid, correction)


def _dirichlet_flow(z: Pair) -> float:
    """∫ |r̂·n| over the Dirichlet sides: how much the goal moves with the Dirichlet data."""
    flow = 0.0
    for piece in (part for whole in z.pieces for part in whole.parts):
        for side in z.loads.dirichlet_sides:
            if piece.grid.touches(side, z.loads.domain):
                means = side.of(piece.flux[side.normal])[:: piece.grid.degree]
                flow += float(np.abs(means) @ piece.grid[side.along].widths)
    return flow
