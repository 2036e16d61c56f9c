"""A potential and a flux for the same loads: all that the certificate knows of a solution."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from msfem.arrays import Array, Vector, minus, plus
from msfem.problem.geometry import Side
from msfem.problem.loads import Load, Loads, nonzero
from msfem.problem.medium import Medium
from msfem.proof.quadrature import Tile
from msfem.spaces.grid import Grid


@dataclass(frozen=True, eq=False)
class Piece:
    """The fields on one patch. `flux` is a Raviart-Thomas field, without the pre-flux π + Aγ."""

    grid: Grid
    potential: Array
    flux: Vector
    enrichment: "Piece | None" = None
    """Further fields, on a grid of their own, that are added to these."""

    @property
    def parts(self) -> list["Piece"]:
        return [self, self.enrichment] if self.enrichment else [self]

    @property
    def grids(self) -> list[Grid]:
        return [part.grid for part in self.parts]

    @property
    def degree(self) -> int:
        return max(grid.degree for grid in self.grids)

    @cached_property
    def gradient(self) -> Vector:
        return self.grid.gradient(self.potential)

    @cached_property
    def divergence(self) -> Array:
        return self.grid.divergence(self.flux)

    def _sum(self, tile: Tile, field: Callable[["Piece"], Array]) -> Array:
        return reduce(np.add, (tile.values(part.grid, field(part)) for part in self.parts))

    def potential_on(self, tile: Tile) -> Array:
        return self._sum(tile, lambda part: part.potential)

    def gradient_on(self, tile: Tile, axis: int) -> Array:
        return self._sum(tile, lambda part: part.gradient[axis])

    def flux_on(self, tile: Tile, axis: int) -> Array:
        return self._sum(tile, lambda part: part.flux[axis])

    def divergence_on(self, tile: Tile) -> Array:
        return self._sum(tile, lambda part: part.divergence)

    def gradient_and_flux(self, tile: Tile, loads: Loads) -> tuple[Vector, Vector]:
        """∇û − γ and q̂ − Aγ, which the constitutive relation links just as it does ∇û and q̂.

        Aγ is huge in a good conductor. Leaving it out of both keeps it from cancelling.
        """
        gradient = self.gradient_on(tile, 0), self.gradient_on(tile, 1)
        flux = self.flux_on(tile, 0), self.flux_on(tile, 1)
        if pre_gradient := nonzero(loads.pre_gradient, tile.points):
            gradient = minus(gradient, pre_gradient)
        if pre_flux := nonzero(loads.pre_flux, tile.points):
            flux = plus(flux, pre_flux)
        return gradient, flux

    def imbalance(self, tile: Tile, load: Load, side: Side | None) -> Array:
        """The part of a load that the flux does not balance: f + div q̂, or g − q̂·n on a side."""
        if side is None:
            return load.sample(tile.points) + self.divergence_on(tile)
        return load.sample(tile.points) - side.outward * self.flux_on(tile, side.normal)


@dataclass(frozen=True, eq=False)
class Pair:
    """Pieces on a mesh of patches, listed with y running fastest.

    It is *admissible* if the potential is continuous and meets the Dirichlet data, the flux has
    continuous normal components, and it balances the loads' projections on the grids.
    """

    medium: Medium
    loads: Loads
    pieces: tuple[Piece, ...]
    shape: tuple[int, int] = (1, 1)
    balances_cells: bool = True
    """If not, the projections keep only the means of whole patches."""

    def neumann_sides(self, piece: Piece) -> list[Side]:
        return [s for s in self.loads.tractions if piece.grid.touches(s, self.loads.domain)]

    def over(self, other: "Pair") -> tuple[Piece, ...]:
        """For each piece of the other pair, the piece of this one that covers it."""
        return self.pieces if self.shape == other.shape else self.pieces * len(other.pieces)

    @property
    def unknowns(self) -> int:
        return sum(piece.grid.size for piece in self.pieces)
