"""Admissible pairs of multiscale fields, from solves on the coarse grid alone."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.engines.direct import (
    DirectSolver,
    Equilibrator,
    LoadMoments,
    Moments,
    potential_load,
    solver_memory,
)
from msfem.engines.patches.basis import PatchBasis, patch_basis, shape_polynomials
from msfem.engines.patches.offline import Patches
from msfem.problem.plane.loads import Loads
from msfem.proof.grids.pair import Pair, Piece
from msfem.proof.patches.patchwork import Patchwork
from msfem.spaces.axis import bubble_mask
from msfem.spaces.grid import Grid
from msfem.spaces.shape_functions import CellLoads, flux_coefficients, polynomial_integrals
from msfem.spaces.skeleton import Skeleton

_BATCH = 1024


def times(matrices: Array, vectors: Array) -> Array:
    if not vectors.any():
        return np.zeros(matrices.shape[:2])
    return np.matvec(matrices, vectors)


class ReducedPair:
    """A multiscale pair, kept as the `coarse` polynomials with its traces and its divergence."""

    def __init__(self, patches: Patches, coarse: Pair) -> None:
        self.patches, self.coarse = patches, coarse
        self.patchwork = Patchwork(
            coarse, patches.records, patches.likeness, patches.layout.quadrature_level
        )
        self._bases: dict[int, PatchBasis] = {}

    def piece(self, cell: int) -> Piece:
        """The fine fields on one patch. Its local problems are solved again."""
        patches, (coarse,), kind = self.patches, self.coarse.pieces, self.patches.kinds[cell]
        layout, model = patches.layout, patches.models[kind]
        if kind not in self._bases:
            if len(self._bases) > 16:
                del self._bases[next(reversed(self._bases))]
            grid = layout.fine_grid(patches.medium, model)
            self._bases[kind] = patch_basis(
                Moments(patches.medium, grid, layout.quadrature_level), layout.order
            )
        basis, place = self._bases[kind], divmod(cell, coarse.grid.y.cells)
        ends = [coarse.grid[axis].lines[place[axis] :][:2] for axis in (0, 1)]
        x, y = (np.interp(basis.grid[a].lines, model.extent(a), ends[a]) for a in (0, 1))
        grid, k = Grid.of(x, y, layout.degree), layout.order
        (s, _), (t, dt) = (shape_polynomials(axis, k) for axis in grid)
        patchwork = self.patchwork
        potential = s @ (patchwork.potential + patchwork.given.ramp)[cell].reshape(k + 1, -1) @ t.T
        potential += np.tensordot(patchwork.potential[cell], basis.correctors, 1)
        curls, spreading = np.split(
            (patchwork.flux - patchwork.given.pre_flux)[cell], [(k + 1) ** 2]
        )
        stream = s @ curls.reshape(k + 1, -1) @ t.T + np.tensordot(
            patchwork.flux[cell], basis.streams, 1
        )
        qx, qy = grid.curl(stream)
        return Piece(grid, potential, (qx + s[:, 1:] @ spreading.reshape(k, k) @ dt.T, qy))

    def expanded(self) -> Pair:
        """The pair with all its fine fields, which take 24 bytes for each fine unknown."""
        shape = self.patches.grid.areas.shape
        pieces = tuple(self.piece(cell) for cell in range(len(self.patches.kinds)))
        return replace(self.coarse, pieces=pieces, shape=shape, balances_cells=False)


class ReducedSolver:
    """The factorised coarse problems of u and of ψ, for one choice of the Neumann sides."""

    def __init__(self, patches: Patches, loads: Loads) -> None:
        self.patches, self.sides, grid = patches, set(loads.tractions), patches.grid
        limits.reserve(2 * solver_memory(grid, 2))
        self._records = records = patches.records
        self._skeleton = skeleton = Skeleton([grid], (1, 1))
        self._moments = Moments(patches.medium, grid, patches.layout.quadrature_level)
        self._equilibrator = Equilibrator(skeleton, [self._moments], loads)
        # A bubble of ψ changes no flux. Its diagonal entry only keeps the matrix regular.
        bubbles = np.diag(bubble_mask(grid.degree))
        streams = (
            m[:, : len(bubbles), : len(bubbles)] + bubbles for m in _batches(records["compliance"])
        )
        self._stream = DirectSolver(skeleton, streams, self._equilibrator.free)
        basis = skeleton.free_potentials(loads)
        self._potential = DirectSolver(skeleton, _batches(records["stiffness"]), basis)

    def solve(self, cases: Sequence[Loads]) -> list[ReducedPair]:
        grid = self.patches.grid
        given = [CellLoads.of(grid, loads) for loads in cases]
        weights = [self._moments.of(replace(c, pre_flux=None, pre_gradient=None)) for c in cases]
        potentials = self._potential.solve(
            [self._potential_load(*loads) for loads in zip(weights, given, strict=True)],
            [self._skeleton.dirichlet_values(loads) for loads in cases],
        )
        balanced = [self._equilibrator.balance([w]) for w in weights]
        streams = self._stream.solve(
            [
                self._stream_load(c, g, p)
                for c, g, ((p,), _) in zip(cases, given, balanced, strict=True)
            ],
            [traces for _, traces in balanced],
        )
        pairs = []
        for k, (loads, potential, stream) in enumerate(
            zip(cases, potentials, streams, strict=True)
        ):
            (px, py), (cx, cy) = balanced[k][0][0], grid.curl(stream)
            piece = Piece(grid, potential, (px + cx, py + cy))
            pairs.append(ReducedPair(self.patches, Pair(self.patches.medium, loads, (piece,))))
        return pairs

    def _potential_load(self, weights: LoadMoments, given: CellLoads) -> Array:
        grid, records = self.patches.grid, self._records
        source = grid.by_cell(self._moments.project(weights.source)) * grid.areas.reshape(-1, 1)
        work, means = polynomial_integrals(grid.degree)
        load = source @ means + times(records["means"].mT, source)
        if weights.tractions:
            on_sides = replace(weights, source=np.zeros_like(weights.source))
            load += grid.by_cell(potential_load(self._moments, on_sides))
        load += given.pre_flux @ work + times(records["stiffness"], given.ramp)
        return load

    def _stream_load(
        self, loads: Loads, given: CellLoads, particular: tuple[Array, Array]
    ) -> Array:
        """The load of ψ. Its work on ∇û depends on û through the Dirichlet data alone."""
        grid, records, count = self.patches.grid, self._records, given.ramp.shape[1]
        lifting = grid.local(grid.bilinear(loads.lifting(grid.x.lines, grid.y.lines)))
        flux = flux_coefficients(grid, particular) + given.pre_flux
        work = (lifting - given.ramp) @ polynomial_integrals(grid.degree)[0][:count].T
        return work - times(records["compliance"][:, :count], flux)


def _batches(matrices: Array) -> Iterator[Array]:
    return (matrices[k : k + _BATCH] for k in range(0, len(matrices), _BATCH))
