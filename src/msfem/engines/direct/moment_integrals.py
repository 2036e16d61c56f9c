"""The certificate's integrals on one grid, from the weights that its solve has already made.

They equal those of `energy.py` and `certificate.py`, which sample the medium again for each pair.
Squares of residuals are multiplied out here, so this is only for a medium that is well resolved.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from msfem import limits
from msfem.arrays import Array, Vector, dot
from msfem.engines.direct.moments import Moments
from msfem.problem.loads import Loads
from msfem.problem.medium import Tensor
from msfem.proof.pair import Pair, Piece
from msfem.proof.quadrature import doubt

_SMALL_DOUBT = 1e-10
_STRIP_POINTS = 2**14


@dataclass(frozen=True, eq=False)
class MomentIntegrals:
    moments: Moments
    doubts: Array
    least: Array

    @classmethod
    def of(cls, moments: Moments, cases: Sequence[Loads]) -> "MomentIntegrals | None":
        """If they are the cheaper way, and lose nothing."""
        grid = moments.grid
        if not moments.medium.has_formula or not all(map(grid.follows, cases)):
            return None
        doubts, least = moments.cell_bounds
        if doubts.max() > _SMALL_DOUBT or not all(t.has_positive_diagonal for t in moments.tensors):
            return None
        return cls(moments, doubts, least)

    def constitutive_error(self, pair: Pair, piece: Piece, _: int) -> tuple[Array, float, Array]:
        square, error, energy, size = np.empty((4, *self.least.shape))
        for strip in self._strips():
            gradient, flux = strip.gradient_and_flux(piece, pair.loads)
            energy[strip.cells] = strip.sums(dot(strip.a.times(gradient), gradient))
            size[strip.cells] = energy[strip.cells] + strip.sums(dot(strip.b.times(flux), flux))
            square[strip.cells] = size[strip.cells] - 2 * strip.sums(
                strip.plain * dot(flux, gradient)
            )
            changes = dot(strip.da.times(gradient), gradient) + dot(strip.db.times(flux), flux)
            error[strip.cells] = np.abs(strip.sums(changes))
        square = np.maximum(square, 0)
        return np.array([square, square + error + 2 * self.doubts * size]), energy.sum(), self.least

    def inside(
        self, u: Pair, z: Pair, piece: Piece, adjoint: Piece, _: int
    ) -> tuple[float, float, Array, Array, Array]:
        """Only the value and its allowance; the rest serves the paper's loop."""
        moments, grid, source = self.moments, self.moments.grid, u.loads.source
        quadrature = moments.quadrature_of(source, grid.box)
        loads = [moments.scalar(source, grid.box, count) for count in quadrature.counts[::-1]]
        unseen = quadrature.collect(
            grid, source.unseen(quadrature.cells) * quadrature.cells.measures
        )
        doubts = np.maximum(self.doubts, quadrature.collect(grid, doubt(quadrature), np.maximum))
        extractor = grid.at_centres(z.loads.source)
        value = allowance = 0.0
        for strip in self._strips():
            g, q = strip.gradient_and_flux(piece, u.loads)
            h, r = strip.gradient_and_flux(adjoint, z.loads)
            weight, rows = strip.values(adjoint.potential), strip.rows
            stress, strain = strip.a.times(g), strip.b.times(q)
            extracted = strip.spread(extractor) * strip.values(piece.potential)
            for directed, field in ((z.loads.pre_flux, g), (z.loads.pre_gradient, q)):
                if directed:
                    extracted += strip.spread(grid.at_centres(directed.load)) * field[directed.axis]
            balanced = strip.values(piece.divergence) * weight
            work, plain = (
                loads[0][rows] * weight,
                extracted + balanced + (dot(q, h) - dot(g, r)) / 2,
            )
            value += np.sum(strip.plain * plain + work + (dot(strain, r) - dot(stress, h)) / 2)
            changes = (dot(strip.db.times(q), r) - dot(strip.da.times(g), h)) / 2
            allowance += np.abs(strip.sums(changes + work - loads[-1][rows] * weight)).sum()
            energies = (
                dot(stress, g) + dot(strain, q),
                dot(strip.a.times(h), h) + dot(strip.b.times(r), r),
            )
            size = np.prod([np.sqrt(np.abs(strip.sums(e))) for e in energies], axis=0)
            size += strip.sums(strip.plain * np.abs(extracted) + 2 * np.abs(work))
            allowance += np.sum(doubts[strip.cells] * size)
            allowance += unseen[strip.cells].sum() * np.abs(weight).max()
        nothing = np.zeros(self.least.shape)
        return value, allowance, np.zeros(2), nothing, nothing

    def _strips(self) -> Iterator["_Strip"]:
        step = max(1, _STRIP_POINTS // (self.moments.x.count * len(self.moments.y.weights)))
        for first in range(0, len(self.least), step):
            limits.checkpoint()
            yield _Strip(self.moments, slice(first, min(first + step, len(self.least))))


class _Strip:
    """A few columns of cells, with the weights of 1, of A and of B = A⁻¹, and their errors."""

    def __init__(self, moments: Moments, cells: slice) -> None:
        self.moments, self.cells, count = moments, cells, moments.x.count
        self.rows = rows = slice(cells.start * count, cells.stop * count)
        self.plain = np.outer(moments.x.weights[rows], moments.y.weights)
        self.a, self.b, self.da, self.db = (
            Tensor.map(tensor, lambda weights: weights[rows])
            for tensor in (*moments.tensors, *moments.tensor_errors)
        )

    def values(self, field: Array) -> Array:
        return self.moments.values(field, self.cells)

    def spread(self, on_cells: Array) -> Array:
        values, count = on_cells[self.cells], self.moments.x.count
        return values.repeat(count, axis=1).repeat(count, axis=0) if values.any() else np.array(0.0)

    def sums(self, weighted: Array) -> Array:
        return self.moments.cell_sums(weighted)

    def gradient_and_flux(self, piece: Piece, loads: Loads) -> tuple[Vector, Vector]:
        """∇û − γ and q̂ − Aγ."""
        gradient, flux = ([self.values(part) for part in v] for v in (piece.gradient, piece.flux))
        for directed, field, sign in (
            (loads.pre_gradient, gradient, -1),
            (loads.pre_flux, flux, 1),
        ):
            if directed:
                field[directed.axis] += self.spread(sign * piece.grid.at_centres(directed.load))
        return (gradient[0], gradient[1]), (flux[0], flux[1])
