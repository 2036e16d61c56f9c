"""The distance from an admissible potential to one that may jump between the pieces."""

from collections.abc import Sequence

import numpy as np

from msfem.arrays import EPS, Array
from msfem.proof.ball import UPWARDS, Ball
from msfem.proof.grids.energy import EnergyBound
from msfem.proof.grids.fields import Fields
from msfem.proof.grids.products import quadrature_for
from msfem.proof.grids.quadrature import SampledMedium
from msfem.proof.grids.sampled import Polynomial, cell_sums, inner


def broken_distance(
    bound: EnergyBound, potentials: Sequence[Array], quadrature_level: int
) -> float:
    """A bound on ‖A∇(û + w − v)‖, summed over the pieces, where û + w is the admissible potential.

    `potentials` must hold the coefficients of v on each piece's grid, and no piece may be enriched.
    """
    square = Ball()
    pair = bound.pair
    for piece, (fields,), v in zip(pair.pieces, bound.defects.fields, potentials, strict=True):
        slopes = _slopes_of_difference(fields, piece.potential - v)

        def means(sampled: SampledMedium, slopes: list[Polynomial] = slopes) -> list[Ball]:
            x, y = (slope.on(sampled.tile) for slope in slopes)
            return [inner((x, y), (x, y), sampled.coefficient)]

        quadrature = quadrature_for(pair.medium, piece.grid, fields, fields, quadrature_level)
        (on_cells,) = quadrature.integrate(pair.loads.line_map, means)
        square += on_cells.total()
    return float(UPWARDS * np.sqrt(square.upper))


def _slopes_of_difference(fields: Fields, difference: Array) -> list[Polynomial]:
    """The slopes of û − v, with errors that cover w and the rounding of the subtraction.

    That rounding is under ε of each coefficient, and a shape function's slope is within ±1 over
    the cell's width.
    """
    grid = fields.grid
    rounding = EPS * cell_sums(cell_sums(np.abs(difference), grid.x, 0), grid.y, 1)
    widths = grid.x.widths[:, None], grid.y.widths[None, :]
    return [
        Polynomial.of(grid, slope, fields.lifting[1 + axis] + rounding / widths[axis])
        for axis, slope in enumerate(grid.gradient(difference))
    ]
