"""The potentials of a direct solve, kept to draw them and to measure MsFEM solutions against."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from msfem.arrays import Array, Vector, dot
from msfem.engines.direct import assembled, gradient_load
from msfem.files import read_arrays, write_arrays
from msfem.paper.offline.patch import Patch
from msfem.paper.online.discretisation import PatchMesh
from msfem.problem.medium import Tensor
from msfem.proof.grids.pair import Pair
from msfem.spaces.grid import Grid
from msfem.spaces.rules import Tile


@dataclass(frozen=True, eq=False)
class FineFields:
    """The reference potentials, on the one grid of their direct solve."""

    grid: Grid
    potentials: Sequence[Array]
    """The solution u, and then each goal's adjoint."""
    _products: dict[tuple[int, int], tuple[float, Array]] = field(default_factory=dict)

    @classmethod
    def of(cls, pairs: Sequence[Pair]) -> "FineFields":
        """The potentials of pairs that each have one piece, on the same grid."""
        pieces = [pair.pieces[0] for pair in pairs]
        return cls(pieces[0].grid, [piece.potential for piece in pieces])

    @classmethod
    def read(cls, path: str | Path) -> "FineFields":
        stored = read_arrays(path, "fields")
        grid = Grid.of(stored["x"], stored["y"], int(stored["degree"]))
        return cls(grid, list(stored["potentials"]))

    def save(self, path: str | Path) -> None:
        layout = {"x": self.grid.x.lines, "y": self.grid.y.lines, "degree": self.grid.degree}
        write_arrays(path, "fields", {**layout, "potentials": self.potentials})

    def distance(self, mesh: PatchMesh, fields: Sequence[Array]) -> float:
        """The broken energy norm of u less `fields`. All calls must share one grid hierarchy."""
        square = 0.0
        for patch, other in zip(mesh.patches, fields, strict=True):
            key = patch.index, patch.level
            if key not in self._products:
                self._products[key] = self._products_on(patch)
            energy, work = self._products[key]
            square += energy + other.ravel() @ (patch.forces(other) - 2 * work)
        return float(np.sqrt(max(square, 0.0)))

    @cached_property
    def _gradient(self) -> Vector:
        return self.grid.gradient(self.potentials[0])

    def _window(self, grid: Grid) -> Array | None:
        """The coefficients of u on a grid, if that is a rectangle of the reference's own cells."""
        spans = []
        for own, other in zip(self.grid, grid, strict=True):
            first = int(np.searchsorted(own.lines, other.lines[0]))
            lines = own.lines[first : first + len(other.lines)]
            if own.degree != other.degree or not np.array_equal(lines, other.lines):
                return None
            spans.append(slice(first * own.degree, first * own.degree + other.size))
        return self.potentials[0][tuple(spans)]

    def _products_on(self, patch: Patch) -> tuple[float, Array]:
        """B_K(u, u), and B_K(u, ·) on the patch's grid."""
        if (own := self._window(patch.grid)) is not None:
            forces = patch.forces(own)
            return float(own.ravel() @ forces), forces

        def integrands(tile: Tile, tensor: Tensor, _: Tensor) -> Iterator[Array]:
            gradient = tile.vector(self.grid, self._gradient)
            flux = tensor.times(gradient)
            yield from (*flux, dot(flux, gradient))

        qx, qy, density = patch.moments.beside(self.grid, integrands)
        return density.sum(), assembled(patch.grid, gradient_load(patch.moments, (qx, qy)))
