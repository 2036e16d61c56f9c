"""The Prager-Synge bound on the energy error of an admissible pair (paper, section 3.1)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.problem.geometry import Side
from msfem.problem.plane.loads import Loads
from msfem.proof.ball import UPWARDS, Ball
from msfem.proof.certificate import PairBound
from msfem.proof.grids.defects import Defects
from msfem.proof.grids.pair import Pair
from msfem.proof.grids.products import products, quadrature_for
from msfem.spaces.grid import Grid


class PieceEnergy(NamedTuple):
    """The integrals over one piece that the bound needs, however they were computed."""

    square: Ball
    """An enclosure of E², the squared constitutive relation error."""
    energy: float
    """An approximation of ‖A∇û‖²."""
    cell_squares: Array
    """An approximation of E² on each cell."""
    least: Array
    """A lower bound of the eigenvalues of A on each cell."""


@dataclass(frozen=True, eq=False)
class EnergyBound(PairBound):
    """The bound on the energy error of a pair of piecewise polynomials, with the pair's defects."""

    defects: Defects

    @classmethod
    def of(cls, defects: Defects, pieces: Sequence[PieceEnergy]) -> "EnergyBound":
        """The bound from the integrals of `defects.fields`, with one entry for each piece."""
        admissibility = defects.relative()
        oscillation, on_cells = _oscillation(defects, [piece.least for piece in pieces])
        return cls(
            square=sum((piece.square for piece in pieces), Ball()),
            oscillation=oscillation,
            norm=float(np.sqrt(abs(sum(piece.energy for piece in pieces)))),
            cell_squares=tuple(
                np.maximum(piece.cell_squares, 0) + oscillation_squares
                for piece, oscillation_squares in zip(pieces, on_cells, strict=True)
            ),
            admissibility=admissibility,
            defects=defects,
        )

    @property
    def pair(self) -> Pair:
        return self.defects.pair


def energy_bound(pair: Pair, quadrature_level: int) -> EnergyBound:
    """A guaranteed bound on the energy error of a pair, by quadrature of its fields.

    The pair must be admissible but for small defects, which the bound includes. It holds at every
    `quadrature_level`; a higher one makes it tighter where the data are formulas.
    """
    defects = Defects(pair, quadrature_level)
    pieces = []
    for parts in defects.fields:
        grid = parts[0].grid
        # While this is alive, `products` uses it too.
        quadrature = quadrature_for(pair.medium, grid, parts[0], parts[0], quadrature_level)
        integrals = products(pair.medium, parts, parts, quadrature_level)
        stretch = pair.loads.line_map.relative_change(quadrature.x, quadrature.y)
        least = quadrature.extremes[0] / (1 + stretch)
        pieces.append(
            PieceEnergy(
                square=integrals.mismatch.total(),
                energy=integrals.stiffness.middle.sum(),
                cell_squares=integrals.mismatch.middle,
                least=quadrature.collect(grid, least, np.minimum),
            )
        )
    return EnergyBound.of(defects, pieces)


def _oscillation(defects: Defects, least: Sequence[Array]) -> tuple[Ball, list[Array]]:
    """An enclosure of the data oscillation o, and an approximation of o² on each cell.

    `least` must bound A from below on each cell of each piece. Poincaré's inequality covers an
    imbalance with no mean on any cell, and `_drift` covers the rest.
    """
    pair = defects.pair
    on_cells = [np.zeros(cells.shape) for cells in least]
    places = None, *pair.loads.tractions
    computed, proved = dict.fromkeys(places, 0.0), dict.fromkeys(places, 0.0)
    for k, imbalances in enumerate(defects.imbalances):
        for side, imbalance in imbalances.items():
            constant = poincare(pair.pieces[k].grid, least[k], side)
            squares = constant * imbalance.square.middle
            computed[side] += np.sum(squares)
            proved[side] += np.sum(constant * imbalance.square.upper)
            cells = side.of(on_cells[k]) if side else on_cells[k]
            cells += np.reshape(squares, cells.shape)
    middle = np.sqrt(list(computed.values())).sum()
    upper = np.sqrt(list(proved.values())).sum()
    drift = _drift(defects, min(cells.min() for cells in least))
    return Ball(float(middle), float(UPWARDS * (upper + drift) - middle)), on_cells


def _drift(defects: Defects, least: float) -> float:
    """A bound on the part of o from the means of the imbalances, and from the flux's jumps.

    Only quadrature and rounding leave those. They meet the test function itself, which
    Friedrichs' inequality bounds. `least` must bound A from below on the whole domain.
    """
    pair = defects.pair
    mean_squares = dict.fromkeys((None, *pair.loads.tractions), 0.0)
    for imbalances in defects.imbalances:
        for side, (net, _, measures) in imbalances.items():
            mean_squares[side] += np.sum((np.abs(net.middle) + net.radius) ** 2 / measures)
    terms = [
        _friedrichs(pair.loads, side.axis if side else None) * squares
        for side, squares in mean_squares.items()
    ]
    for normal in (0, 1):
        squares = sum(jump.flux**2 for jump in defects.jumps if jump.normal == normal)
        inner_lines = pair.shape[normal] - 1  # the trace inequality is used once on each
        terms.append(_friedrichs(pair.loads, normal) * inner_lines * squares)
    return float(np.sqrt(np.divide(terms, least)).sum())


def poincare(grid: Grid, least: Array, side: Side | None) -> Array:
    """C with ‖v − its mean‖² ≤ C‖A∇v‖² on each cell, in L² of the cell or of its edge on a side.

    `least` must bound A from below on each cell. Both constants are those of the first cosine:
    along the cell's longer side, or along the edge and extended harmonically into the cell.
    """
    if side is None:
        return (np.maximum.outer(grid.x.widths, grid.y.widths) / np.pi) ** 2 / least
    length, depth = grid[side.along].widths, grid[side.axis].widths[-side.end]
    constant = length / np.pi / np.tanh(np.pi * depth / length) / side.of(least)
    return np.expand_dims(constant, side.axis)


def _friedrichs(loads: Loads, normal: int | None) -> float:
    """C with ‖v‖² ≤ C‖∇v‖² if v = 0 on the Dirichlet sides, in L² of the domain or of a line.

    Across a Dirichlet side, a quarter of a sine wave gives ‖v‖ ≤ c‖∇v‖ with c = 2L/π. On a line
    across which the domain has the width W, ∫ v² ≤ ‖v‖²/W + 2‖v‖‖∇v‖.
    """
    root = 2 / np.pi * min(loads.domain.length(side.axis) for side in loads.dirichlet_sides)
    return root**2 if normal is None else root**2 / loads.domain.length(normal) + 2 * root
