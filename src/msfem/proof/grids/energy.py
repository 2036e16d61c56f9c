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
    """What a way of integrating finds on one piece."""

    square: Ball
    """E²."""
    energy: float
    """About ‖A∇û‖²."""
    cell_squares: Array
    """About E², on each cell."""
    least: Array
    """A lower bound of A on each cell."""


@dataclass(frozen=True, eq=False)
class EnergyBound(PairBound):
    """Of a pair of piecewise polynomials."""

    defects: Defects

    @classmethod
    def of(cls, defects: Defects, pieces: Sequence[PieceEnergy]) -> "EnergyBound":
        admissibility = defects.relative()
        oscillation, on_cells = _oscillation(defects, [piece.least for piece in pieces])
        return cls(
            square=sum((piece.square for piece in pieces), Ball()),
            oscillation=oscillation,
            norm=float(np.sqrt(abs(sum(piece.energy for piece in pieces)))),
            cell_squares=tuple(
                np.maximum(piece.cell_squares, 0) + more
                for piece, more in zip(pieces, on_cells, strict=True)
            ),
            admissibility=admissibility,
            defects=defects,
        )

    @property
    def pair(self) -> Pair:
        return self.defects.pair


def energy_bound(pair: Pair, quadrature_level: int) -> EnergyBound:
    """From the fields themselves. More `quadrature_level` shrinks the error of the quadrature."""
    defects, pieces = Defects(pair, quadrature_level), []
    for parts in defects.fields:
        grid = parts[0].grid
        quadrature = quadrature_for(pair.medium, grid, parts[0], parts[0], quadrature_level)
        found = products(pair.medium, parts, parts, quadrature_level)
        least = quadrature.extremes[0] / (
            1 + pair.loads.line_map.relative_change(quadrature.x, quadrature.y)
        )
        pieces.append(
            PieceEnergy(
                square=found.mismatch.total(),
                energy=found.stiffness.middle.sum(),
                cell_squares=found.mismatch.middle,
                least=quadrature.collect(grid, least, np.minimum),
            )
        )
    return EnergyBound.of(defects, pieces)


def _oscillation(defects: Defects, least: Sequence[Array]) -> tuple[Ball, list[Array]]:
    """o, and about o² on each cell.

    Poincaré's inequality covers an imbalance with no mean on any cell. Friedrichs' covers the
    *drift*: the means, and the jumps of the flux, that quadrature and rounding leave.
    """
    pair, on_cells = defects.pair, [np.zeros(cells.shape) for cells in least]
    computed, proved, means = (dict.fromkeys((None, *pair.loads.tractions), 0.0) for _ in range(3))
    for k, imbalances in enumerate(defects.imbalances):
        for side, (net, square, measures) in imbalances.items():
            constant = poincare(pair.pieces[k].grid, least[k], side)
            computed[side] += np.sum(constant * square.middle)
            proved[side] += np.sum(constant * square.upper)
            means[side] += np.sum((np.abs(net.middle) + net.radius) ** 2 / measures)
            cells = side.of(on_cells[k]) if side else on_cells[k]
            cells += np.reshape(constant * square.middle, cells.shape)
    drifts = [_friedrichs(pair.loads, side and side.axis) * mean for side, mean in means.items()]
    for normal in (0, 1):
        squares = sum(jump.flux**2 for jump in defects.jumps if jump.normal == normal)
        drifts.append(_friedrichs(pair.loads, normal) * (pair.shape[normal] - 1) * squares)
    drift = np.sqrt(np.divide(drifts, min(cells.min() for cells in least))).sum()
    middle, upper = (np.sqrt(list(sums.values())).sum() for sums in (computed, proved))
    return Ball(float(middle), float(UPWARDS * (upper + drift) - middle)), on_cells


def poincare(grid: Grid, least: Array, side: Side | None) -> Array:
    """C with ‖v − its mean‖² ≤ C‖A∇v‖² on each cell, in L² of the cell or of its edge on a side."""
    if side is None:
        return (np.maximum.outer(grid.x.widths, grid.y.widths) / np.pi) ** 2 / least
    length, depth = grid[side.along].widths, grid[side.axis].widths[-side.end]
    constant = length / np.pi / np.tanh(np.pi * depth / length) / side.of(least)
    return np.expand_dims(constant, side.axis)


def _friedrichs(loads: Loads, normal: int | None) -> float:
    """C with ‖v‖² ≤ C‖∇v‖² if v = 0 on the Dirichlet sides, in L² of the domain or of a line."""
    root = 2 / np.pi * min(loads.domain.length(side.axis) for side in loads.dirichlet_sides)
    return root**2 if normal is None else root**2 / loads.domain.length(normal) + 2 * root
