"""Carry each piece's net surplus along a tree of all pieces, through a few chosen faces.

These flows are the *detours*. They are all that a tile needs of the others, to balance its own.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.compiled import kernel
from msfem.engines.voxels.flows import TileFlows
from msfem.engines.voxels.pressures import Pressures
from msfem.engines.voxels.tiles import on_tiles
from msfem.engines.voxels.trees import Forest
from msfem.errors import ProblemError
from msfem.proof.cells.loads import MOST_IMBALANCE, imbalance_message
from msfem.proof.voxels.model import VoxelModel
from msfem.proof.voxels.pair import whole_units
from msfem.proof.voxels.tile import VoxelTile
from msfem.spaces.voxels.runs import ABSENT
from msfem.spaces.voxels.window import Block

_GROUND = 0  # the piece that stands for all given values. As the lowest, it is a root.
_FACE = np.dtype([("position", np.int32, 3), ("side", np.int32)])


class Detours(NamedTuple):
    """Further inflows through a few faces, sorted by their layer."""

    faces: Array
    inflows: Array
    """In units, indexed [face, case]."""

    def within(self, block: Block) -> tuple[Array, Array]:
        """The faces and the inflows of a block's voxels."""
        positions = self.faces["position"]
        layers = slice(*positions[:, 2].searchsorted([block[2].start, block[2].stop]))
        is_inside = np.ones(len(positions[layers]), bool)
        for along, span in zip(positions[layers].T, block, strict=True):
            is_inside &= (along >= span.start) & (along < span.stop)
        return self.faces[layers][is_inside], self.inflows[layers][is_inside]


class _TilePieces(NamedTuple):
    """A tile's pieces, each known by the node at its root, and the links that leave them."""

    roots: Array
    surplus: Array
    slack: Array
    """The net load that each piece may have if it floats, in units, indexed [piece, case]."""
    nodes: Array
    """The node at each end of each link. The ground is `ABSENT`."""
    conductances: Array
    faces: Array


def detours(model: VoxelModel, pressures: Pressures) -> Detours:
    """The detours of this rank's voxels. Loads that cannot be balanced raise `ProblemError`."""
    root_of = np.empty(model.halo.size, np.int32)
    tiles = on_tiles(partial(_pieces, model, pressures, root_of), model.blocks)
    ends, conductances, faces = _links_of_all(model, tiles, root_of)
    del root_of
    of_ground = np.zeros((1, len(pressures.units)), np.int64)
    surplus = np.vstack([of_ground, model.ranks.gathered(np.vstack([t.surplus for t in tiles]))])
    slack = np.vstack([of_ground, model.ranks.gathered(np.vstack([t.slack for t in tiles]))])
    order = np.argsort(-conductances, kind="stable")
    forest = Forest(len(surplus), ends[order, 0], ends[order, 1])
    flows = forest.carry(surplus)
    forest.carry(slack)
    _refuse_floating(model, pressures, tiles, forest.roots, surplus, slack)
    return _on_both_sides(model, faces[order[forest.links]], forest.second != _GROUND, flows)


def _links_of_all(model: VoxelModel, tiles: Sequence[_TilePieces], root_of: Array) -> list[Array]:
    """The two pieces, the conductance and the face of the links between the pieces of all ranks."""
    ranks, halo = model.ranks, model.halo
    roots = np.concatenate([tile.roots for tile in tiles])
    # Only the roots get their piece, and the nodes that become ghosts. A ghost is its own root.
    piece_of = np.empty(halo.size, np.int32)
    piece_of[roots] = 1 + ranks.counts(len(roots))[ranks.rank] + np.arange(len(roots))
    for nodes in halo.sent:
        piece_of[nodes] = piece_of[root_of[nodes]]
    halo.exchange(piece_of)
    root_of[halo.own :] = np.arange(halo.own, halo.size)
    links = []
    for tile in tiles:
        ends = np.where(tile.nodes == ABSENT, np.int32(_GROUND), piece_of[root_of[tile.nodes]])
        best = _best_links(ends[:, 0], ends[:, 1], tile.conductances)
        links.append((ends[best], tile.conductances[best], tile.faces[best]))
    return [ranks.gathered(np.concatenate(parts)) for parts in zip(*links, strict=True)]


def _best_links(first: Array, second: Array, conductances: Array) -> Array:
    """The index of the best link between each two ends."""
    order = np.argsort(-conductances, kind="stable")
    keys = first[order].astype(np.int64) << 32 | second[order]
    return order[np.unique(keys, return_index=True)[1]]


def _pieces(model: VoxelModel, pressures: Pressures, root_of: Array, block: Block) -> _TilePieces:
    """The pieces of a block. It notes in `root_of` the root of each of its nodes."""
    flows = TileFlows(VoxelTile(model, block), pressures)
    tile, window, roots = flows.tile, flows.tile.window, flows.forest.roots
    own = window.own
    root_of[window.nodes[own]] = window.nodes[roots[own]]
    slack = np.zeros(flows.surplus.shape, np.int64)
    for case, loads in enumerate(flows.loads):
        for place, source in loads.sources.items():
            allowed = whole_units(
                MOST_IMBALANCE * np.abs(source.middle) + source.radius, pressures.units[case]
            )
            # That and the source are each rounded by half a unit at most.
            slack[tile.at(place), case] += allowed + (source.middle != 0)
    leaving = np.empty((2, 3 * len(own)), np.int32)
    count = _gather(window.neighbours, own, roots, flows.surplus, slack, leaving)
    voxels, axes = leaving[:, :count]
    beyond = window.neighbours[voxels, 2 * axes + 1]
    inner = voxels, 2 * axes + 1, flows.links.conductances[voxels, axes]
    ground = [part[window.is_own[flows.links.ground.voxels]] for part in flows.links.ground]
    voxels, sides, conductances = map(np.concatenate, zip(inner, ground, strict=True))
    # The ground counts as one more voxel.
    others, nodes = np.full(len(voxels), window.count), np.full((len(voxels), 2), ABSENT, np.int32)
    others[:count], nodes[:count, 1] = roots[beyond], window.nodes[beyond]
    nodes[:, 0] = window.nodes[voxels]
    best = _best_links(roots[voxels], others, conductances)
    faces = np.empty(len(best), _FACE)
    faces["position"] = window.positions[voxels[best]] + [span.start - 1 for span in block]
    faces["side"] = sides[best]
    distinct = own[roots[own] == own]
    totals = flows.surplus[distinct], slack[distinct]
    return _TilePieces(window.nodes[distinct], *totals, nodes[best], conductances[best], faces)


@kernel
def _gather(
    neighbours: Array, own: Array, roots: Array, surplus: Array, slack: Array, leaving: Array
) -> int:
    """Add up both arrays at the roots. List the voxel and axis of each upward link off a piece."""
    count = 0
    for voxel in own:
        root = roots[voxel]
        if root != voxel:
            for case in range(surplus.shape[1]):
                surplus[root, case] += surplus[voxel, case]
                slack[root, case] += slack[voxel, case]
        for axis in range(3):
            other = neighbours[voxel, 2 * axis + 1]
            if other != ABSENT and roots[other] != root:
                leaving[0, count], leaving[1, count] = voxel, axis
                count += 1
    return count


def _on_both_sides(model: VoxelModel, faces: Array, is_inner: Array, flows: Array) -> Detours:
    """The detours of flows that leave through some faces, into the ground or into a voxel."""
    beyond = faces[is_inner]
    axes = beyond["side"] // 2
    beyond["position"][np.arange(len(axes)), axes] += 1
    beyond["position"] %= np.array(model.shape, np.int32)
    beyond["side"] -= 1
    faces, inflows = np.append(faces, beyond), np.vstack([-flows, flows[is_inner]])
    z = faces["position"][:, 2]
    kept = np.flatnonzero((z >= model.layers.start) & (z < model.layers.stop) & inflows.any(axis=1))
    kept = kept[np.argsort(z[kept], kind="stable")]
    return Detours(faces[kept], inflows[kept])


def _refuse_floating(
    model: VoxelModel,
    pressures: Pressures,
    tiles: Sequence[_TilePieces],
    roots: Array,
    net: Array,
    slack: Array,
) -> None:
    """Refuse a cluster with no link to the ground whose sources do not add up to zero."""
    is_unbalanced = np.abs(net[1:]) > slack[1:]
    if not is_unbalanced.any():
        return
    case, root = np.argwhere(is_unbalanced.T)[0] + [0, 1]
    first = 1 + model.ranks.counts(sum(len(tile.roots) for tile in tiles))[model.ranks.rank]
    for block, pieces in zip(model.blocks, tiles, strict=True):
        is_loaded = (roots[first : first + len(pieces.roots)] == root) & (pieces.slack[:, case] > 0)
        first += len(pieces.roots)
        if not is_loaded.any():
            continue
        flows = TileFlows(VoxelTile(model, block), pressures)
        tile, window = flows.tile, flows.tile.window
        is_inside = (
            np.isin(window.nodes[flows.forest.roots], pieces.roots[is_loaded]) & window.is_own
        )
        for place, source in flows.loads[case].sources.items():
            if np.any(acts := is_inside[tile.at(place)] & (source.middle != 0)):
                at = tile.geometry(tile.at(place), place).place(acts)
                total = float(net[root, case] * pressures.units[case])
                is_whole = bool(np.all(roots[1:] == root))
                loads = model.problem.cases[case]
                raise ProblemError(
                    imbalance_message(model.problem, loads, place, at, total, is_whole)
                )
