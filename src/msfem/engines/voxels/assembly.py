"""Assemble the two-point scheme's network of a rank's slab, a tile at a time."""

from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.compiled import kernel
from msfem.engines.voxels.aggregation import Blocks
from msfem.engines.voxels.network import SIDES, SlabNetwork
from msfem.engines.voxels.two_point import Links
from msfem.proof.voxels.model import VoxelModel
from msfem.spaces.voxels.runs import ABSENT

_LEAST_CONDUCTANCE = 1e-24  # of the largest, so that single precision does not underflow
_ALIKE = 1e-7  # conductances that single precision cannot tell apart
_ALIGNED = 8  # the side of the largest blocks that no slab may cut


class WeightRange(NamedTuple):
    """The least and the largest weight along each axis, or a wider range."""

    least: Array
    most: Array

    @classmethod
    def of(cls, model: VoxelModel) -> "WeightRange":
        diagonal = model.problem.medium.diagonal
        narrow, wide = np.array([(w.min(), w.max()) for w in model.widths]).T
        axes = slice(len(diagonal))
        low, high = np.array(model.value_ranges).T
        least = low * (narrow.prod() / narrow / wide)[axes]
        return cls(least, high * (wide.prod() / wide / narrow)[axes])

    @property
    def are_alike(self) -> bool:
        return bool(np.all(self.most <= (1 + _ALIKE) * self.least))


class Assembly:
    """A network in the making. Its conductances are in units of the largest weight."""

    def __init__(self, model: VoxelModel, weights: WeightRange) -> None:
        self._unit = float(weights.most.max())
        own = model.halo.own
        if weights.are_alike:
            shared = np.repeat(weights.most / self._unit, 2)
            conductances = np.resize(shared, SIDES).astype(np.float32)
        else:
            conductances = np.empty(SIDES * own, np.float32)
        ends, ground = np.empty(SIDES * own, np.uint32), np.zeros(own, np.float32)
        self.network = SlabNetwork(model.halo, None, ends, conductances, ground)
        # Each rank's blocks start at its own first layer, however the slabs were cut.
        first = _ALIGNED * (model.layers.start // _ALIGNED + model.ranks.rank)
        self._shift = first - model.layers.start
        depth = model.shape[2] + _ALIGNED * (model.ranks.size - 1)
        shape = [(count + 1) // 2 for count in (*model.shape[:2], depth)]
        self.blocks = Blocks(np.empty(own, np.uint32), shape, 2)

    def add(self, links: Links) -> None:
        """Fill in the rows of a tile's own voxels."""
        window, network = links.tile.window, self.network
        x, y, z = window.indices
        width, height, _ = self.blocks.shape
        steps = x // 2, y // 2 * width, (z + self._shift) // 2 * (width * height)
        _fill_blocks(window.nodes, window.positions, window.own, steps, self.blocks.indices)
        _fill_rows(
            window.nodes,
            window.neighbours,
            window.own,
            links.conductances,
            1 / self._unit,
            network.ends,
            network.conductances,
        )
        is_own = window.is_own[links.ground.voxels]
        scaled = links.ground.conductances[is_own] / self._unit
        scaled = scaled.clip(_LEAST_CONDUCTANCE, 1 / _LEAST_CONDUCTANCE).astype(np.float32)
        np.add.at(network.ground, window.nodes[links.ground.voxels[is_own]], scaled)


@kernel
def _fill_blocks(
    nodes: Array, positions: Array, own: Array, steps: tuple[Array, ...], blocks: Array
) -> None:
    x, y, z = steps
    for voxel in own:
        i, j, k = positions[voxel, 0], positions[voxel, 1], positions[voxel, 2]
        blocks[nodes[voxel]] = x[i] + y[j] + z[k]


@kernel
def _fill_rows(
    nodes: Array,
    neighbours: Array,
    own: Array,
    upper: Array,
    factor: float,
    ends: Array,
    conductances: Array,
) -> None:
    for voxel in own:
        first = SIDES * np.int64(nodes[voxel])
        for side in range(SIDES):
            other = neighbours[voxel, side]
            ends[first + side] = nodes[voxel if other == ABSENT else other]
            if len(conductances) == len(ends):
                conductance = upper[voxel if side % 2 or other == ABSENT else other, side // 2]
                conductances[first + side] = max(factor * conductance, _LEAST_CONDUCTANCE)
