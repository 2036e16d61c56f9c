"""Admissible pairs of multiscale fields, from solves on the coarse grid alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from msfem import limits
from msfem.arrays import Array, minus
from msfem.engines.direct import (
    DirectSolver,
    Equilibrator,
    LoadMoments,
    Moments,
    bubble_slots,
    potential_load,
    solver_memory,
)
from msfem.engines.patches.basis import Basis, flux_coefficients, patch_basis
from msfem.engines.patches.offline import Patches
from msfem.problem.loads import Directed, Loads
from msfem.proof.pair import Pair, Piece
from msfem.spaces.grid import Grid
from msfem.spaces.skeleton import Skeleton

_BATCH = 1024


def times(matrices: Array, vectors: Array) -> Array:
    if not vectors.any():
        return np.zeros(matrices.shape[:2])
    return np.matvec(matrices, vectors)


@dataclass(frozen=True, eq=False)
class CellLoads:
    """A goal's loads, which are constant on each patch, as coefficients of the patches' bases."""

    pre_flux: Array
    """Of π."""
    ramp: Array
    """Of γ·x."""

    @classmethod
    def of(cls, grid: Grid, loads: Loads) -> "CellLoads":
        k, cells = grid.degree, grid.x.cells * grid.y.cells
        sizes = np.repeat(grid.x.widths, grid.y.cells), np.tile(grid.y.widths, grid.x.cells)
        pre_flux, ramp = np.zeros((cells, (k + 1) ** 2 + k**2)), np.zeros((cells, (k + 1) ** 2))
        slots = k + 1, 1  # of s and of t
        given: Directed | None
        if given := loads.pre_flux:
            across = 1 - given.axis  # π is the curl of a multiple of the other coordinate
            pre_flux[:, slots[across]] = (
                (2 * across - 1) * grid.at_centres(given.load).ravel() * sizes[across]
            )
        if given := loads.pre_gradient:
            ramp[:, slots[given.axis]] = grid.at_centres(given.load).ravel() * sizes[given.axis]
        return cls(pre_flux, ramp)


@dataclass(frozen=True, eq=False)
class ReducedPair:
    patches: Patches
    coarse: Pair
    """Polynomials with the same traces and the same divergence."""
    given: CellLoads
    potential: Array
    """The coefficients of û − γ·x, indexed [cell, column]."""
    flux: Array
    """Those of q̂ − Aγ."""

    @cached_property
    def _bases(self) -> dict[int, Basis]:
        return {}

    def piece(self, cell: int) -> Piece:
        """The fine fields on one patch. Its local problems are solved again."""
        patches, coarse, kind = self.patches, self.patches.grid, self.patches.kinds[cell]
        layout, model = patches.layout, patches.models[kind]
        if kind not in self._bases:
            if len(self._bases) > 16:
                del self._bases[next(reversed(self._bases))]
            grid = layout.fine_grid(patches.medium, model)
            self._bases[kind] = patch_basis(
                Moments(patches.medium, grid, layout.effort), layout.order
            )
        basis, place = self._bases[kind], divmod(cell, coarse.y.cells)
        ends = [coarse[axis].lines[place[axis] :][:2] for axis in (0, 1)]
        x, y = (np.interp(basis.grid[a].lines, model.extent(a), ends[a]) for a in (0, 1))
        grid = Grid.of(x, y, layout.degree)
        s, t = ((lines - lines[0]) / np.ptp(lines) for lines in (x, y))
        ramp, stream = (
            grid.bilinear(np.add.outer(given[cell, coarse.degree + 1] * s, given[cell, 1] * t))
            for given in (self.given.ramp, self.given.pre_flux)
        )
        qx, qy = (np.tensordot(self.flux[cell], columns, 1) for columns in basis.fluxes)
        potential = np.tensordot(self.potential[cell], basis.potentials, 1)
        return Piece(grid, potential + ramp, minus((qx, qy), grid.curl(stream)))

    def expanded(self) -> Pair:
        """With all its fine fields, which take 24 bytes for each fine unknown."""
        grid = self.patches.grid
        pieces = tuple(self.piece(cell) for cell in range(len(self.potential)))
        return replace(self.coarse, pieces=pieces, shape=grid.areas.shape, balances_cells=False)


class ReducedSolver:
    """The factorised coarse problems of u and of ψ, for one choice of the Neumann sides."""

    def __init__(self, patches: Patches, loads: Loads) -> None:
        self.patches, self.sides, grid = patches, set(loads.tractions), patches.grid
        limits.reserve(2 * solver_memory(grid, 2))
        self._records = records = patches.records
        self._skeleton = skeleton = Skeleton([grid], (1, 1))
        self._moments = Moments(patches.medium, grid, patches.layout.effort)
        self._equilibrator = Equilibrator(skeleton, [self._moments], loads)
        # A bubble of ψ changes no flux. Its diagonal entry only keeps the matrix regular.
        bubbles = np.diag(bubble_slots(grid.degree))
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
            fields = (
                grid.local(potential) - given[k].ramp,
                flux_coefficients(grid, piece.flux) + given[k].pre_flux,
            )
            coarse = Pair(self.patches.medium, loads, (piece,))
            pairs.append(ReducedPair(self.patches, coarse, given[k], *fields))
        return pairs

    def _potential_load(self, weights: LoadMoments, given: CellLoads) -> Array:
        grid, records = self.patches.grid, self._records
        source = grid.by_cell(self._moments.project(weights.source)) * grid.areas.reshape(-1, 1)
        load = times(records["means"].mT, source)
        if weights.tractions:
            on_sides = replace(weights, source=np.zeros_like(weights.source))
            load += grid.by_cell(potential_load(self._moments, on_sides))
        load += times(records["work"].mT, given.pre_flux) + times(records["stiffness"], given.ramp)
        return load

    def _stream_load(
        self, loads: Loads, given: CellLoads, particular: tuple[Array, Array]
    ) -> Array:
        """The work of curl ψ on ∇û depends on û through its Dirichlet data alone."""
        grid, records, slots = self.patches.grid, self._records, given.ramp.shape[1]
        lifting = grid.local(grid.bilinear(loads.lifting(grid.x.lines, grid.y.lines)))
        flux = flux_coefficients(grid, particular) + given.pre_flux
        work = times(records["work"][:, :slots], lifting - given.ramp)
        return work - times(records["compliance"][:, :slots], flux)


def _batches(matrices: Array) -> Iterator[Array]:
    return (matrices[k : k + _BATCH] for k in range(0, len(matrices), _BATCH))
