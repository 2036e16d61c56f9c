"""A potential and a flux for the same loads: all that the certificate knows of a solution."""

from dataclasses import dataclass
from functools import cached_property

from msfem.arrays import Array, Vector, minus, plus
from msfem.fine.grid import Grid
from msfem.fine.quadrature import Tile
from msfem.problem.geometry import Side
from msfem.problem.loads import Load, Loads
from msfem.problem.medium import Medium


@dataclass(frozen=True, eq=False)
class Piece:
    """The fields on one patch. `flux` is a Raviart-Thomas field, without the pre-flux π + Aγ."""

    grid: Grid
    potential: Array
    flux: Vector

    @cached_property
    def gradient(self) -> Vector:
        return self.grid.gradient(self.potential)

    @cached_property
    def divergence(self) -> Array:
        return self.grid.divergence(self.flux)

    def gradient_and_flux(self, tile: Tile, loads: Loads) -> tuple[Vector, Vector]:
        """∇û − γ and q̂ − Aγ, which the constitutive relation links just as it does ∇û and q̂.

        Aγ is huge in a good conductor. Leaving it out of both keeps it from cancelling.
        """
        gradient, flux = tile.vector(self.grid, self.gradient), tile.vector(self.grid, self.flux)
        if loads.pre_gradient:
            gradient = minus(gradient, loads.pre_gradient.sample(tile.points))
        if loads.pre_flux:
            flux = plus(flux, loads.pre_flux.sample(tile.points))
        return gradient, flux

    def imbalance(self, tile: Tile, load: Load, side: Side | None) -> Array:
        """The part of a load that the flux does not balance: f + div q̂, or g − q̂·n on a side."""
        if side is None:
            return load.sample(tile.points) + tile.values(self.grid, self.divergence)
        normal = side.outward * tile.values(self.grid, self.flux[side.normal])
        return load.sample(tile.points) - normal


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

    def neumann_sides(self, piece: Piece) -> list[Side]:
        return [s for s in self.loads.tractions if piece.grid.touches(s, self.loads.domain)]

    def over(self, other: "Pair") -> tuple[Piece, ...]:
        """For each piece of the other pair, the piece of this one that covers it."""
        return self.pieces if self.shape == other.shape else self.pieces * len(other.pieces)

    @property
    def unknowns(self) -> int:
        return sum(piece.grid.size for piece in self.pieces)
