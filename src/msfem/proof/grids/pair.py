"""A potential and a flux for the same loads: all that the certificate knows of a solution."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from msfem.arrays import Array, Vector
from msfem.problem.geometry import Side
from msfem.problem.medium import Medium
from msfem.problem.plane.loads import Loads
from msfem.proof.admissibility import Admissibility
from msfem.spaces.grid import Grid


@dataclass(frozen=True, eq=False)
class Piece:
    """The fields on one patch. `flux` is a Raviart-Thomas field, without the pre-flux π + Aγ."""

    grid: Grid
    potential: Array
    flux: Vector
    enrichment: "Piece | None" = None
    """Further fields, on a grid of their own, that are added to these."""

    @cached_property
    def cache(self) -> dict[Loads, Any]:
        """The proof's `Fields` of this piece as an enrichment, which adaptive loops use again."""
        return {}

    @property
    def parts(self) -> list["Piece"]:
        return [self, self.enrichment] if self.enrichment else [self]

    @property
    def grids(self) -> list[Grid]:
        return [part.grid for part in self.parts]

    @property
    def degree(self) -> int:
        return max(grid.degree for grid in self.grids)


@dataclass(frozen=True, eq=False)
class Pair:
    """Pieces on a mesh of patches, listed with y running fastest.

    It is *admissible* if the potential is continuous and meets the Dirichlet data, the flux has
    continuous normal components, and it balances the loads' means on the cells.
    """

    medium: Medium
    loads: Loads
    pieces: tuple[Piece, ...]
    shape: tuple[int, int] = (1, 1)
    balances_cells: bool = True
    """Whether the flux balances the load of each cell, or only that of each whole patch."""

    def defects(self) -> Admissibility:
        """The relative defects, by which `check_admissibility` judges the pair."""
        from msfem.proof.grids.defects import Defects  # it is built on this module

        return Defects(self, 0).relative()

    def neumann_sides(self, piece: Piece) -> list[Side]:
        """The Neumann sides of the domain that a piece touches."""
        return [s for s in self.loads.tractions if piece.grid.touches(s, self.loads.domain)]
