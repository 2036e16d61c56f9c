"""A problem's operator on one window: its weights, its Dirichlet faces and its transfers."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.compiled import kernel
from msfem.problem.fields import Field
from msfem.problem.geometry import Cells, Side
from msfem.problem.model import Place
from msfem.proof.voxels.faces import cells_of, fixed_faces
from msfem.proof.voxels.model import VoxelModel
from msfem.spaces.voxels import INSIDE
from msfem.spaces.voxels.runs import ABSENT
from msfem.spaces.voxels.window import Block


def number_of(place: Place) -> int:
    """The number of the side of a voxel that lies at a place, or `INSIDE`."""
    return 2 * place.axis + place.end if place else INSIDE


class Transfer(NamedTuple):
    """The voxels where a transfer is positive, and its weight: c times their measure there."""

    voxels: Array
    weights: Array


class VoxelTile:
    """A block and its margin. No link of its window passes through a Dirichlet face."""

    def __init__(self, model: VoxelModel, block: Block) -> None:
        self.model = model
        self.window = window = model.window(block)
        self.fixed = fixed_faces(model.grid, window)
        window.neighbours[self.fixed.voxels, self.fixed.sides] = ABSENT
        self._cells = cells_of(model.grid, window)
        self._widths = tuple(w[k] for w, k in zip(model.widths, window.indices, strict=True))
        medium = model.problem.medium
        sampled: dict[int, Array] = {}
        for field, (least, most) in zip(medium.diagonal, model.value_ranges, strict=True):
            if id(field) not in sampled:
                sampled[id(field)] = np.array(most) if least == most else self.sample(field, None)
        # A plane's third weight meets only fields that nothing drives, so any will do.
        values = [sampled[id(field)] for field in (*medium.diagonal, medium.xx)[:3]]
        self.weights = np.empty((window.count, 3))
        """W of each voxel along each axis."""
        for axis, along in enumerate(values):
            _weigh(
                np.broadcast_to(along, window.count),
                window.positions,
                self._widths,
                axis,
                self.weights,
            )
        if len(medium.diagonal) == 2:
            self.weights[:, 2] = self.weights[:, :2].min(axis=1)
        self.transfers: dict[Place, Transfer] = {}
        for place, datum in model.problem.transfers.items():
            voxels = self.at(place)
            weights = self.sample(datum.field, place) * self.measures(voxels, place)
            is_kept = (weights > 0) & self.is_free(voxels, place)
            if is_kept.any():
                self.transfers[place] = Transfer(voxels[is_kept], weights[is_kept])

    def at(self, place: Place) -> Array:
        """The window's voxels at a place, in ascending order."""
        if not place:
            return np.arange(self.window.count)
        spans = [range(count) for count in self.model.shape]
        spans[place.axis] = spans[place.axis][-1:] if place.end else range(1)
        return self.window.within(spans)

    def is_free(self, voxels: Array, place: Place) -> Array:
        """For some voxels at a place, whether no fixed set covers their face there."""
        return ~np.isin(voxels, self.fixed.voxels[self.fixed.sides == number_of(place)])

    def width(self, voxels: Array, axis: int) -> Array:
        return self._widths[axis][self.window.positions[voxels, axis]]

    def measures(self, voxels: Array, place: Place) -> Array:
        """The stated measures of some voxels, or of their faces at a side."""
        return np.prod([self.width(voxels, a) for a in self.model.grid.along(place)], axis=0)

    def geometry(self, voxels: Array, side: Place = None) -> Cells:
        """The extents of some voxels, or of their faces on one side."""
        extents = []
        for axis, lines in enumerate(self.model.grid.lines):
            ends = 2 * [side.end] if side and axis == side.axis else [0, 1]
            index = self.window.index(voxels, axis)
            extents.append((lines[index + ends[0]], lines[index + ends[1]]))
        return Cells(tuple(extents))

    def sample(self, field: Field, place: Place) -> Array:
        """The values of cell data on the voxels at a place."""
        if place:
            voxels = self.at(place)
            return np.broadcast_to(field.sample(self.geometry(voxels, place).centres), len(voxels))
        return self.window.picked(field.sample(self._cells.centres))

    def on_seam(self, axis: int) -> Array:
        """The voxels whose upper face along a periodic axis is the end of the period."""
        return self.at(Side(axis, 1))

    @cached_property
    def is_grounded(self) -> Array:
        """Whether any flow may enter by a Dirichlet face or a transfer: [voxel, side or inside]."""
        is_grounded = np.zeros((self.window.count, INSIDE + 1), bool)
        is_grounded[self.fixed.voxels, self.fixed.sides] = True
        for place, transfer in self.transfers.items():
            is_grounded[transfer.voxels, number_of(place)] = True
        return is_grounded


@kernel
def _weigh(
    values: Array, positions: Array, widths: tuple[Array, ...], axis: int, weights: Array
) -> None:
    """Fill one axis's weights: the value, times the face's area, over the width."""
    first, second = (axis + 1) % 3, (axis + 2) % 3
    along, one, other = widths[axis], widths[first], widths[second]
    for voxel in range(len(values)):
        area = one[positions[voxel, first]] * other[positions[voxel, second]]
        weights[voxel, axis] = values[voxel] * (area / along[positions[voxel, axis]])
