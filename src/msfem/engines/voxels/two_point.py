"""The two-point scheme on one tile: the flows of some pressures, and a potential from them.

A *pressure* is a value of u at a voxel's centre. Both results depend only on the voxels around a
face or a vertex, so neighbouring tiles agree on them to the last bit.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.compiled import kernel
from msfem.proof.voxels.loads import TileLoads
from msfem.proof.voxels.tile import VoxelTile, number_of
from msfem.spaces.voxels import INSIDE
from msfem.spaces.voxels.entities import Entities
from msfem.spaces.voxels.runs import ABSENT

_NO_LIFTS = np.empty((0, INSIDE + 1))


class GroundLinks(NamedTuple):
    """The links from voxels to given values: the Dirichlet faces, and then each transfer."""

    voxels: Array
    sides: Array
    conductances: Array


class Links:
    """The conductances between a tile's voxels, and from them to the ground.

    Weights under `least` count as that.
    """

    def __init__(self, tile: VoxelTile, least: float = 0.0) -> None:
        self.tile = tile
        of_voxels = np.maximum(tile.weights, least) if least else tile.weights
        self.conductances = np.empty((tile.window.count, 3))
        """Those of the links through each voxel's upper faces, or 0 if there is none."""
        _in_series(tile.window.neighbours, of_voxels, self.conductances)
        voxels, sides = tile.fixed.voxels, tile.fixed.sides
        parts = [(voxels, sides, 2 * of_voxels[voxels, sides // 2])]
        for place, (voxels, weights) in tile.transfers.items():
            if place:
                weights = 1 / (1 / weights + 0.5 / of_voxels[voxels, place.axis])
            parts.append((voxels, np.full(len(voxels), number_of(place)), weights))
        self.ground = GroundLinks(*map(np.concatenate, zip(*parts, strict=True)))


class TwoPointField:
    """One case's pressures on a tile's window, with its loads."""

    def __init__(self, links: Links, loads: TileLoads, pressures: Array) -> None:
        self._links, self._loads, self._pressures = links, loads, pressures
        self._tile = links.tile

    @cached_property
    def _lifts(self) -> Array:
        """What the loads add to a voxel's pressure on the way to each side. It may be empty."""
        tile, loads = self._tile, self._loads
        if not (loads.pre_gradient or loads.pre_flux or any(loads.sources)):
            return _NO_LIFTS
        lifts = np.zeros((tile.window.count, INSIDE + 1))
        for place, source in loads.sources.items():
            if place:
                voxels = tile.at(place)
                lifts[voxels, number_of(place)] += (
                    source.middle / 2 / tile.weights[voxels, place.axis]
                )
        for given in filter(None, (loads.pre_gradient, loads.pre_flux)):
            rises = given.values.middle
            if given is loads.pre_flux:
                rises = rises / tile.weights[:, given.axis]
            lifts[:, 2 * given.axis] -= rises / 2
            lifts[:, 2 * given.axis + 1] += rises / 2
        return lifts

    @cached_property
    def _jumps(self) -> Array:
        """The rise of u across the upper face of each layer of the window: [axis, position]."""
        window, shape = self._tile.window, self._tile.model.shape
        jumps = np.zeros((3, max(window.numbers.shape)))
        for axis, jump in self._loads.case.jumps.items():
            jumps[axis, np.flatnonzero(window.indices[axis] == shape[axis] - 1)] = jump
        return jumps

    @cached_property
    def _flows(self) -> tuple[Array, float]:
        window, ground = self._tile.window, self._links.ground
        inflows = np.zeros((window.count, INSIDE + 1))
        energy = _flows_on_links(
            window.neighbours,
            window.positions,
            window.is_own,
            self._links.conductances,
            self._pressures,
            self._lifts,
            self._jumps,
            inflows,
        )
        outside = (self._loads.outside[place].middle for place in self._tile.transfers)
        given = np.concatenate([self._loads.fixed_values.sum(axis=1) / 4, *outside])
        rises = given - self._pressures[ground.voxels]
        if self._lifts.size:
            rises -= self._lifts[ground.voxels, ground.sides]
        inflows[ground.voxels, ground.sides] = ground.conductances * rises
        is_own = window.is_own[ground.voxels]
        return inflows, energy + float(np.sum(ground.conductances * rises**2, where=is_own))

    @property
    def inflows(self) -> Array:
        """What enters each voxel by its links, indexed [voxel, side or inside]."""
        return self._flows[0]

    @property
    def energy(self) -> float:
        """The energy of the own voxels' links to the ground, and through their upper faces."""
        return self._flows[1]

    def imbalances(self) -> Array:
        """All that enters each voxel, by its links and from the sources."""
        net = np.einsum("vs->v", self.inflows)
        for place, source in self._loads.sources.items():
            net[self._tile.at(place)] += source.middle
        return net

    def vertex_values(self, vertices: Entities) -> Array:
        """At each vertex, the weighted mean of the values that its voxels extrapolate to it."""
        sums = np.zeros((vertices.count, 2))
        _add_extrapolations(
            vertices.numbers,
            self._tile.window.positions,
            self._tile.weights,
            self._pressures,
            self.inflows,
            self._lifts,
            self._jumps,
            sums,
        )
        return sums[:, 0] / sums[:, 1]


@kernel
def _in_series(neighbours: Array, weights: Array, conductances: Array) -> None:
    for voxel in range(len(neighbours)):
        for axis in range(3):
            other = neighbours[voxel, 2 * axis + 1]
            own = weights[voxel, axis]
            theirs = 0.0 if other == ABSENT else weights[np.uint32(other), axis]
            conductances[voxel, axis] = 2 * own * theirs / (own + theirs)


@kernel
def _flows_on_links(
    neighbours: Array,
    positions: Array,
    is_own: Array,
    conductances: Array,
    pressures: Array,
    lifts: Array,
    jumps: Array,
    inflows: Array,
) -> float:
    energy = 0.0
    for voxel in range(len(neighbours)):
        of_voxel = 0.0
        for axis in range(3):
            if neighbours[voxel, 2 * axis + 1] == ABSENT:
                continue
            other = np.uint32(neighbours[voxel, 2 * axis + 1])
            rise = (
                pressures[other] - pressures[voxel] + jumps[axis, np.uint32(positions[voxel, axis])]
            )
            if len(lifts):
                rise += lifts[other, 2 * axis] - lifts[voxel, 2 * axis + 1]
            flow = conductances[voxel, axis] * rise
            inflows[voxel, 2 * axis + 1], inflows[other, 2 * axis] = flow, -flow
            of_voxel += flow * rise
        energy += is_own[voxel] * of_voxel
    return energy


@kernel
def _add_extrapolations(
    vertices: Array,
    positions: Array,
    weights: Array,
    pressures: Array,
    inflows: Array,
    lifts: Array,
    jumps: Array,
    sums: Array,
) -> None:
    """Add each voxel's weighted value at each of its corners, and its weight."""
    to_face = np.empty(6)
    for voxel in range(len(vertices)):
        for axis in range(3):
            resistance = 0.5 / weights[voxel, axis]
            for side in (2 * axis, 2 * axis + 1):
                to_face[side] = resistance * inflows[voxel, side]
                if len(lifts):
                    to_face[side] += lifts[voxel, side]
            to_face[2 * axis + 1] -= jumps[axis, np.uint32(positions[voxel, axis])]
        weight = weights[voxel, 0] + weights[voxel, 1] + weights[voxel, 2]
        for corner in range(8):
            rise = to_face[corner & 1] + to_face[2 + (corner >> 1 & 1)] + to_face[4 + (corner >> 2)]
            vertex = np.uint32(vertices[voxel, corner])
            sums[vertex, 0] += weight * (pressures[voxel] + rise)
            sums[vertex, 1] += weight
