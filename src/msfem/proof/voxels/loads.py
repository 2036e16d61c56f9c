"""One case's data on a tile. All of it is constant on each voxel or face, but for fixed values."""

from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array
from msfem.formulas.constants import Exact
from msfem.problem.geometry import Box, Points
from msfem.problem.model import Component, Place
from msfem.proof.ball import Ball
from msfem.proof.cells.weights import cell_data_error
from msfem.proof.voxels.tile import VoxelTile
from msfem.spaces.voxels.hierarchical import CORNERS

FACE_CORNERS = np.array(
    [[k for k, ends in enumerate(CORNERS) if ends[side // 2] == side % 2] for side in range(6)]
)
"""The four corners on each side of a voxel."""


class AlongAxis(NamedTuple):
    """A pre-gradient or a pre-flux: its one component, on each of the window's voxels."""

    axis: int
    values: Ball


class TileLoads:
    """The enclosures of a case's loads on a tile's voxels, margin and all."""

    def __init__(self, tile: VoxelTile, number: int) -> None:
        self.tile, self.number = tile, number
        model = tile.model
        self.case = case = model.problem.cases[number]
        relative_error = float(cell_data_error(model.relative_error))
        self.sources: dict[Place, Ball] = {}
        """The whole source or inflow of each voxel at a place. Places with none are left out."""
        for place, datum in case.sources.items():
            if (values := tile.sample(datum.field, place)).any():
                voxels = tile.at(place)
                # No inflow passes a face that a fixed set covers.
                amounts = values * tile.measures(voxels, place) * tile.is_free(voxels, place)
                self.sources[place] = Ball(amounts, relative_error * np.abs(amounts))
        for box, factor, place in case.averages:
            if shares := self._shares(box, place, place):
                self.sources[place] = self.sources.get(place, Ball()) + shares * factor
        self.outside: dict[Place, Ball] = {}
        """The outside value less the offset, on the voxels of each transfer."""
        for place, transfer in tile.transfers.items():
            values = np.zeros(len(transfer.voxels))
            if datum_outside := case.outside.get(place):
                at = tile.at(place).searchsorted(transfer.voxels)
                values = tile.sample(datum_outside.field, place)[at]
            given = Ball(values, float(cell_data_error(0.0)) * np.abs(values))
            self.outside[place] = given - Ball(model.offset(number))
        self.pre_gradient = self._along_axis(case.flux, is_gradient=True)
        self.pre_flux = self._along_axis(case.gradient, is_gradient=False)
        self.fixed_values = self._fixed_values()
        """u less the offset, at the `FACE_CORNERS` of each Dirichlet face."""

    def _shares(self, box: Box, place: Place, along: Place | list[int]) -> Ball | None:
        """The load of a mean over a box, on the voxels at a place, or None if it has none here.

        It is the product of each voxel's widths `along` a place or some axes, over the measure.
        """
        tile, model = self.tile, self.tile.model
        voxels = tile.at(place)
        inside = voxels if place else tile.window.within(model.grid.spans(box))
        if not inside.size:
            return None
        axes = along if isinstance(along, list) else model.grid.along(along)
        sizes = np.zeros(len(voxels))
        sizes[slice(None) if place else inside] = np.prod([tile.width(inside, a) for a in axes], 0)
        # The product of three widths takes two roundings.
        stated = Ball(sizes, sizes * (model.relative_error + EPS))
        return stated.times(model.inverse_measures[self.number, box, place])

    def _along_axis(self, mean: Component | None, is_gradient: bool) -> AlongAxis | None:
        """The pre-gradient of the mean of a flux, or the pre-flux of that of a gradient."""
        if not mean:
            return None
        axes = [a for a in self.tile.model.grid.axes if (a == mean.axis) == is_gradient]
        shares = self._shares(mean.box, None, axes)
        return AlongAxis(mean.axis, shares) if shares else None

    def _fixed_values(self) -> Array:
        tile, model = self.tile, self.tile.model
        voxels, sides, sets, _ = tile.fixed
        offset = model.offset(self.number)
        values = np.zeros((len(voxels), 4))
        for number in np.unique(sets):
            given = self.case.dirichlet.get(list(model.problem.fixed)[number], Exact.of(0))
            own = sets == number
            if isinstance(given, Exact):
                values[own] = (given - Exact.of(offset)).value
            else:
                points = corner_points(tile, voxels[own], sides[own])
                values[own] = given.field.sample(points) - offset
        return values


def corner_points(tile: VoxelTile, voxels: Array, sides: Array) -> Points:
    """The `FACE_CORNERS` of some faces, indexed [face, corner]."""
    ends = np.array(CORNERS)[FACE_CORNERS[sides]]
    lines = tile.model.grid.lines
    indices = (tile.window.index(voxels, axis)[:, None] for axis in range(len(lines)))
    return Points.at(*(lines[a][index + ends[..., a]] for a, index in enumerate(indices)))
