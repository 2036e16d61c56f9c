"""The Prager-Synge bound on the energy error of an admissible pair (paper, section 3.1)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from msfem.arrays import ROUNDING, Array, dot, minus
from msfem.problem.geometry import Side
from msfem.problem.loads import Loads
from msfem.problem.resolution import Datum
from msfem.proof.pair import Pair, Piece
from msfem.proof.quadrature import Quadrature, Tile, doubt

CellIntegrals = Callable[[Pair, Piece, int], tuple[Array, float, Array]]
"""E² on each cell, without and with its allowance; ‖A∇û‖²; a lower bound of A on each cell."""


@dataclass(frozen=True, eq=False)
class EnergyBound:
    """If the pair is admissible, then ‖A∇(u − û)‖ ≤ `total`."""

    pair: Pair
    cre: float
    """E = ‖q̂ − A∇û‖."""
    oscillation: float
    """o, which bounds the effect of the loads that q̂ does not balance."""
    allowance: float
    """The estimated error of E + o, from quadrature and rounding."""
    norm: float
    """‖A∇û‖."""
    cell_squares: tuple[Array, ...]
    """E² + o² on each fine cell of each piece."""
    source_squares: tuple[Array, ...]
    """The source's share of o², with its allowance, on the same cells."""
    source_drift: float
    """The part of the allowance that is due to cell means of the source left unbalanced."""

    @property
    def total(self) -> float:
        return self.cre + self.oscillation + self.allowance


def energy_bound(
    pair: Pair, effort: int = 0, integrals: CellIntegrals | None = None
) -> EnergyBound:
    """The bound, for an admissible pair. More `effort` shrinks the allowance for quadrature."""
    cre = np.zeros(2)  # each such pair of sums holds a square as computed, and with its allowance
    oscillations = {where: np.zeros(2) for where in (None, *pair.loads.tractions)}
    drifts = dict.fromkeys(oscillations, 0.0)
    norm, weakest, cell_squares, source_squares = 0.0, np.inf, [], []
    for piece in pair.pieces:
        squares, energy, least = (integrals or constitutive_error)(pair, piece, effort)
        cre += squares.sum(axis=(1, 2))
        norm, weakest = norm + energy, min(weakest, least.min())
        cell_squares.append(squares[0].copy())
        for side in (None, *pair.neumann_sides(piece)):
            squares, drift = _oscillation(pair.loads, piece, side, least, effort)
            oscillations[side] += squares.sum(axis=(1, 2))
            drifts[side] += drift
            if side is None:
                source_squares.append(squares[1])
            cells = side.of(cell_squares[-1]) if side else cell_squares[-1]
            cells += squares[0].reshape(cells.shape)
    oscillation = np.sqrt(list(oscillations.values())).sum(axis=0)
    plain, allowed = np.sqrt(cre) + oscillation
    effects = {s: np.sqrt(_friedrichs(pair.loads, s) * d / weakest) for s, d in drifts.items()}
    allowed += sum(effects.values())
    return EnergyBound(
        pair,
        cre=float(np.sqrt(cre[0])),
        oscillation=float(oscillation[0]),
        allowance=float(max(allowed - plain, 0.0)),
        norm=float(np.sqrt(norm)),
        cell_squares=tuple(cell_squares),
        source_squares=tuple(source_squares),
        source_drift=float(effects[None]),
    )


def constitutive_error(pair: Pair, piece: Piece, effort: int) -> tuple[Array, float, Array]:
    loads, grid = pair.loads, piece.grid

    def integrands(tile: Tile) -> Iterator[Array]:
        tensor = pair.medium.sample(tile.points)
        inverse = tensor.inverse()
        gradient, flux = piece.gradient_and_flux(tile, loads)
        stress = tensor.times(gradient)
        residual = minus(flux, stress)
        yield dot(inverse.times(residual), residual)
        yield dot(stress, gradient)
        for given, weight in ((loads.pre_flux, inverse), (loads.pre_gradient, tensor)):
            if given:
                values = given.sample(tile.points)
                yield dot(weight.times(values), values)

    data: list[Datum] = [pair.medium, *loads.body[1:]]
    quadrature = Quadrature(grid.box, piece.grids, data, 2 * piece.degree, effort)
    integrals, errors = quadrature.integrate(integrands, precise=2)
    medium = pair.medium.bounds(quadrature.cells)
    (square, energy, *given), delta = np.abs(integrals), doubt(quadrature, medium)
    shift = delta * np.sqrt(energy) + ROUNDING * np.sqrt(sum(given))
    allowed = (1 + delta) * (np.sqrt(square + errors[0]) + shift) ** 2
    squares = np.array([quadrature.collect(grid, square), quadrature.collect(grid, allowed)])
    return squares, energy.sum(), quadrature.collect(grid, medium.least, np.minimum)


def _oscillation(
    loads: Loads, piece: Piece, side: Side | None, least: Array, effort: int
) -> tuple[Array, float]:
    """o² on each cell, or each edge of a side, without and with its allowance; and the *drift*.

    Poincaré's inequality covers an imbalance with no mean on any cell. The drift is the squared
    L² norm of the rest: the means that quadrature and rounding leave, and what samples may miss.
    """
    grid = piece.grid
    load, box = (loads.tractions[side], grid.box.side(side)) if side else (loads.source, grid.box)

    def integrands(tile: Tile) -> Iterator[Array]:
        yield (imbalance := piece.imbalance(tile, load, side))
        yield imbalance**2

    quadrature = Quadrature(box, piece.grids, [load], 2 * piece.degree, effort)
    (mean, square), (mean_error, square_error) = quadrature.integrate(integrands)
    if side:
        length, depth = grid[side.along].widths, grid[side.normal].widths[side.end]
        constant = length / np.pi / np.tanh(np.pi * depth / length) / side.of(least)
        constant = np.expand_dims(constant, side.normal)
    else:
        constant = (np.maximum.outer(grid.x.widths, grid.y.widths) / np.pi) ** 2 / least
    squares = [constant * quadrature.collect(grid, s) for s in (square, square + square_error)]
    measures = quadrature.cells.measures
    means = np.abs(quadrature.collect(grid, mean)) + quadrature.collect(grid, mean_error)
    drift = np.sqrt(np.sum(means**2 / quadrature.collect(grid, measures)))
    drift += np.sqrt(np.sum(load.unseen(quadrature.cells) ** 2 * measures))
    return np.array(squares), drift**2


def _friedrichs(loads: Loads, side: Side | None) -> float:
    """C with ‖v‖² ≤ C‖∇v‖², in L² of the domain or of a side, if v = 0 on the Dirichlet sides."""
    root = 2 / np.pi * min(loads.domain.length(s.normal) for s in loads.dirichlet_sides)
    return root**2 / loads.domain.length(side.normal) + 2 * root if side else root**2
