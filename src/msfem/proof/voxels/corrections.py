"""Corrections of any degrees to the pairs on a tile. None can spoil admissibility.

A correction of û vanishes on the margin and on Dirichlet faces. A correction of q̂ is the curl of
stream functions that vanish on the margin, and on every face through which no flow may pass.
"""

from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.proof.voxels.tile import VoxelTile
from msfem.spaces.voxels import INSIDE
from msfem.spaces.voxels.entities import CorrectionSpace, Entities
from msfem.spaces.voxels.lanes import LANES
from msfem.spaces.voxels.runs import ABSENT


class CorrectionSpaces:
    """The two spaces on a tile, with a degree for each voxel. Degree 0 has no correction.

    The stream functions also vanish on the voxels of the mask `keeps_flux`.
    """

    def __init__(
        self, tile: VoxelTile, entities: Entities, degrees: Array, keeps_flux: Array | bool = False
    ) -> None:
        assert entities.neighbours is tile.window.neighbours
        self.tile = tile
        window, dimension = tile.window, tile.model.problem.dimension
        self.degrees = np.where(window.is_own, degrees, 0).astype(np.uint8)
        is_fixed = np.zeros(window.neighbours.shape, bool)
        is_fixed[tile.fixed.voxels, tile.fixed.sides] = True
        is_closed = (window.neighbours == ABSENT) & ~tile.is_grounded[:, :INSIDE]
        of_streams = np.where(keeps_flux, np.uint8(0), self.degrees)
        self.potentials = CorrectionSpace(entities, self.degrees, is_fixed, dimension, False)
        self.streams = CorrectionSpace(entities, of_streams, is_closed, dimension, True)
        self._numbers: dict[tuple[object, int], tuple[Array, Array]] = {}

    def numbers(self, name: object, voxels: Array, degree: int) -> tuple[Array, Array]:
        """Both spaces' numbers on all voxels of one degree, of the term that has this name."""
        if (name, degree) not in self._numbers:
            spaces = self.potentials, self.streams
            potentials, streams = (space.numbers(voxels, degree) for space in spaces)
            self._numbers[name, degree] = potentials, streams
        return self._numbers[name, degree]


class Coefficients(NamedTuple):
    """Any coefficients of each case in one space: single precision, times a power of 2."""

    values: Array
    """Indexed [case, number]."""
    exponents: Array

    @classmethod
    def none(cls, cases: int) -> "Coefficients":
        return cls(np.zeros((cases, LANES), np.float32), np.zeros(cases, int))

    @property
    def units(self) -> Array:
        return np.ldexp(1.0, self.exponents)


class Corrections:
    """The correction of each case on a tile."""

    def __init__(
        self, spaces: CorrectionSpaces, potentials: Coefficients, streams: Coefficients
    ) -> None:
        self.spaces, self.potentials, self.streams = spaces, potentials, streams
        for space, coefficients in ((spaces.potentials, potentials), (spaces.streams, streams)):
            cases = len(spaces.tile.model.problem.cases)
            assert coefficients.values.shape == (cases, space.size)
            assert coefficients.exponents.shape == (cases,)
            coefficients.values[:, :LANES] = 0.0  # these stand for the modes that must vanish
