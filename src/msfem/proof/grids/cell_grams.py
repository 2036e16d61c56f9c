"""The Gram matrices of each fine cell's modes, weighted by A and by A⁻¹, with proved errors.

At degree p, the matrix of an entry a holds the means of a times two modes. It depends only on the
projection of a onto the polynomials of degree 2p, and so it is kept in factors, as UᵀDU. The
diagonal D holds that projection at (2p + 1)² Gauss points, and U is the same for every cell.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array
from msfem.problem.line_map import IDENTITY
from msfem.problem.medium import Medium, Tensor
from msfem.proof.grids.expansions import Expansion, mode_scales, modes_at_points
from msfem.proof.grids.projections import Projector
from msfem.proof.grids.quadrature import MediumQuadrature
from msfem.spaces.gauss import gauss
from msfem.spaces.grid import Grid


class CellGrams(NamedTuple):
    """The Gram matrices of one entry a of A or of A⁻¹, on some cells."""

    diagonals: Array
    """D, indexed [point, cell]."""
    size: Array
    """A bound on |a|."""
    error: Array
    """A bound on the spectral norm of each matrix's error, with the rounding of applying it."""

    @classmethod
    def tensors(cls, records: Array, stretch: Array | float = 0.0) -> list[Tensor]:
        """The matrices of A and of A⁻¹, from `gram_records`.

        They hold too if the line map multiplies or divides A by up to 1 + `stretch`.
        """
        entries = []
        for record in records:
            size, error = record[-2:]
            entries.append(cls(record[:-2], size * (1 + stretch), error + size * stretch))
        half = len(entries) // 2
        return [Tensor.of(entries[:half]), Tensor.of(entries[half:])]

    def times(self, g: Expansion) -> Expansion:
        """The expansion of a·g. What the coefficients miss of g meets a itself."""
        factor = _shared_factor(round(len(g.coefficients) ** 0.5) - 1)
        at_points = factor @ g.coefficients
        at_points *= self.diagonals
        error = self.error * g.norm + self.size * (g.error + g.rest)
        return Expansion(factor.T @ at_points, error, self.size * g.size)


def weighted(a: Tensor, g: Sequence[Expansion]) -> tuple[Expansion, Expansion]:
    """The expansions of a tensor of `CellGrams` times a vector field."""
    x, y = a.xx.times(g[0]), a.yy.times(g[1])
    return (x + a.xy.times(g[1]), y + a.xy.times(g[0])) if a.xy else (x, y)


def gram_records(medium: Medium, grid: Grid, quadrature_level: int) -> Array:
    """The `CellGrams` of each entry of A and then of A⁻¹, as one array [entry, row, cell].

    The error of a matrix has four parts.

    - The quadrature's, which is at most the largest on the parts of the cell.
    - The rounding of the projection. It meets g·h, and g is at most (p + 1)² times its norm.
    - The rounding of the projection's values: `_mode_units`, and one unit for each term.
    - That of applying UᵀDU. U has orthonormal columns, and the Frobenius norm of its error is
      (p + 1)² times `_mode_units`. That counts twice, and the sums add under half as much again.
    """
    p = grid.degree
    quadrature = MediumQuadrature.of(medium, [grid], (p, p), quadrature_level)
    count = 2 * len(medium.tensor.entries)
    projector = Projector(quadrature, grid, 2 * p, count)
    on_parts = np.zeros((count, 2, *quadrature.shape))
    for tile, coefficient, inverse in quadrature.sampled(IDENTITY):
        weights = coefficient.entries + inverse.entries
        projector.add(tile, [weight.values for weight in weights])
        for (size, error), weight in zip(on_parts, weights, strict=True):
            size[tile.cells], error[tile.cells] = weight.size, weight.error
    records = []
    for coefficients, bounds in zip(projector.coefficients, on_parts, strict=True):
        size, error = (quadrature.collect(grid, each, np.maximum).ravel() for each in bounds)
        diagonals = modes_at_points(2 * p, 2 * p + 1) @ coefficients
        terms = mode_scales(2 * p) @ np.abs(coefficients)  # it bounds the diagonals too
        units = _mode_units(2 * p) + len(coefficients) + 3 * (p + 1) ** 2 * _mode_units(p)
        rounding = (p + 1) ** 2 * projector.rounding * size + units * EPS * terms
        records.append(np.vstack([diagonals, size, error + rounding]))
    return np.array(records)


def _mode_units(degree: int) -> int:
    """The rounding of a mode at a Gauss point, in units of ε times its scale.

    Each axis has 6d(d + 1) (`sampled.rounding_units`). The scale and a weight take under 16.
    """
    return 12 * degree * (degree + 1) + 16


@cache
def _shared_factor(p: int) -> Array:
    """U: the modes of degree p at the Gauss points, times the roots of the rule's weights."""
    shares = gauss(2 * p + 1)[1]
    return np.sqrt(np.outer(shares, shares)).reshape(-1, 1) * modes_at_points(p, 2 * p + 1)
