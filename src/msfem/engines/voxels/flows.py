"""A tile's two-point flows in whole units, and the trees that bring them into exact balance.

A *piece* is a connected set of a tile's voxels of like conductivity. Once the `detours` have left
it no net surplus, a piece is balanced along a tree of its own voxels.
"""

import numpy as np

from msfem.arrays import Array
from msfem.compiled import kernel
from msfem.engines.voxels.pressures import Pressures
from msfem.engines.voxels.trees import Forest
from msfem.engines.voxels.two_point import Links, TwoPointField
from msfem.proof.voxels.loads import TileLoads
from msfem.proof.voxels.pair import MOST_UNITS, whole_units
from msfem.proof.voxels.tile import VoxelTile
from msfem.spaces.voxels import INSIDE
from msfem.spaces.voxels.runs import ABSENT

_EXPONENT = 52  # the bits of a double below its exponent
_PIECE_BITS = 24  # of the ratio of weights that one piece may have
_BAND_BITS = 4  # of the ratio of conductances that a tree takes for equal
_BANDS, _LEVELS = 12, 6


class TileFlows:
    """The two-point flows of all cases on a tile, in whole units, and the trees of its pieces."""

    def __init__(self, tile: VoxelTile, pressures: Pressures) -> None:
        self.tile, self.links = tile, Links(tile)
        window = tile.window
        self.loads = [TileLoads(tile, case) for case in range(len(pressures.values))]
        self.fields = [
            TwoPointField(self.links, loads, values.take(window.nodes))
            for loads, values in zip(self.loads, pressures.values, strict=True)
        ]
        self.inflows = np.empty((len(self.fields), window.count, INSIDE + 1), np.int64)
        self.surplus = np.zeros((window.count, len(self.fields)), np.int64)
        """All that enters each voxel, indexed [voxel, case]."""
        for case, (field, unit) in enumerate(zip(self.fields, pressures.units, strict=True)):
            _round(field.inflows, 1 / unit, self.inflows[case], self.surplus, case)
            for place, source in self.loads[case].sources.items():
                self.surplus[tile.at(place), case] += whole_units(source.middle, unit)
        ordered = np.empty((3, 3 * len(window.own)), np.int32)
        ranges = (tile.weights[:, 0].view(np.int64) >> _EXPONENT) // _PIECE_BITS
        conductances = self.links.conductances
        count = _best_first(
            window.neighbours,
            window.positions,
            window.is_own,
            ranges,
            conductances.view(np.int64),
            int(np.float64(conductances.max(initial=0)).view(np.int64)),
            ordered,
        )
        self.forest = Forest(window.count, ordered[0, :count], ordered[1, :count])
        self._axes = ordered[2, self.forest.links]

    def balance(self, faces: Array, inflows: Array) -> None:
        """Add the detours through some faces, and then the trees' flows that leave no surplus."""
        window = self.tile.window
        x, y, z = (faces["position"] - [span.start - 1 for span in window.block]).T
        voxels = window.numbers[z, y, x]
        self.inflows[:, voxels, faces["side"]] += inflows.T
        np.add.at(self.surplus, voxels, inflows)
        forest = self.forest
        _add_flows(
            forest.first, forest.second, self._axes, forest.carry(self.surplus), self.inflows
        )


@kernel
def _round(flows: Array, factor: float, inflows: Array, surplus: Array, case: int) -> None:
    most = MOST_UNITS / 2
    for voxel in range(len(flows)):
        total = np.int64(0)
        for side in range(INSIDE + 1):
            inflow = np.int64(min(max(factor * flows[voxel, side], -most), most))
            inflows[voxel, side] = inflow
            total += inflow
        surplus[voxel, case] = total


@kernel
def _best_first(
    neighbours: Array,
    positions: Array,
    is_own: Array,
    ranges: Array,
    bits: Array,
    best: int,
    ordered: Array,
) -> int:
    """List the lower voxel, the upper one and the axis of the links within pieces. Count them.

    Good conductors come first. Among equals, links inside blocks of 2 voxels a side come before
    those inside blocks of 4, and so on. So a tree's path between two neighbours is mostly short.
    """
    keys = np.empty((len(neighbours), 3), np.uint8)
    unused = _BANDS * _LEVELS
    firsts = np.zeros(unused + 2, np.int64)
    levels = np.zeros(positions.max() + 1 if len(positions) else 0, np.int64)
    for level in range(1, _LEVELS):
        levels[:: 2**level] = level
    for voxel in range(len(neighbours)):
        for axis in range(3):
            other = neighbours[voxel, 2 * axis + 1]
            key = unused
            if (
                is_own[voxel]
                and other != ABSENT
                and is_own[other]
                and ranges[other] == ranges[voxel]
            ):
                band = min(((best - bits[voxel, axis]) >> _EXPONENT) // _BAND_BITS, _BANDS - 1)
                key = band * _LEVELS + levels[np.uint32(positions[voxel, axis])]
            keys[voxel, axis] = key
            firsts[np.uint32(key + 1)] += 1
    for key in range(unused):
        firsts[key + 1] += firsts[key]
    for voxel in range(len(neighbours)):
        for axis in range(3):
            own = keys[voxel, axis]
            if own != unused:
                at = np.uint64(firsts[own])
                firsts[own] += 1
                ordered[0, at], ordered[1, at] = voxel, neighbours[voxel, 2 * axis + 1]
                ordered[2, at] = axis
    return firsts[unused]


@kernel
def _add_flows(lower: Array, upper: Array, axes: Array, flows: Array, inflows: Array) -> None:
    for link in range(len(flows)):
        for case in range(flows.shape[1]):
            inflows[case, lower[link], 2 * axes[link] + 1] -= flows[link, case]
            inflows[case, upper[link], 2 * axes[link]] += flows[link, case]
