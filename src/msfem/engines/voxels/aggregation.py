"""Coarsen a network: each *group* is a strongly linked piece of a block of 2 x 2 x 2 places."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.compiled import inlined, kernel
from msfem.engines.voxels.network import DROPPED, SIDES, SlabNetwork

_STRONG = 0.2  # of the best conductance of one of the two groups that a link joins


class Blocks(NamedTuple):
    """The block that each own node lies in, as a flat index into a grid of this `shape`."""

    indices: Array
    shape: Sequence[int]
    """The blocks along x, y and z."""
    side: int
    """The voxels along a side of one."""

    def merged(self) -> "Blocks":
        """The blocks of twice the side."""
        width, height, _ = self.shape
        shape = [(count + 1) // 2 for count in self.shape]
        row, x = np.divmod(self.indices, np.uint32(width))
        z, y = np.divmod(row, np.uint32(height))
        indices = (z // 2 * np.uint32(shape[1]) + y // 2) * np.uint32(shape[0]) + x // 2
        return Blocks(indices, shape, 2 * self.side)


class Coarsening(NamedTuple):
    groups: Array
    """The group of each node, or `DROPPED`."""
    reach: int
    """The largest difference between the numbers of two nodes of a group."""
    network: SlabNetwork
    blocks: Blocks


def coarsened(network: SlabNetwork, blocks: Blocks, strong: float = _STRONG) -> Coarsening:
    """The groups within these blocks, and their network. Links between two groups add up."""
    limits.checkpoint()
    size = network.size
    groups = np.zeros(network.halo.size, np.int32)
    count, reach = _group(*network.arrays[:3], blocks.indices, strong, groups[:size])
    halo = network.halo.coarsened(groups, count)
    firsts, members = np.zeros(count + 2, np.int32), np.empty(size, np.int32)
    _sort_by_group(groups[:size], firsts, members)
    indices = blocks.indices[members[firsts[:count]]]
    starts, ground = np.zeros(count + 1, np.int64), np.zeros(count, np.float32)
    # Only the pages that are written to take memory.
    ends, conductances = (np.empty(len(network.ends), kind) for kind in (np.uint32, np.float32))
    seen = np.full(halo.size, -1)
    _add_links(*network.arrays, groups, firsts, members, seen, starts, ends, conductances, ground)
    del members, seen
    for array in (ends, conductances):
        array.resize(starts[-1], refcheck=False)
    coarse = SlabNetwork(halo, starts, ends, conductances, ground)
    return Coarsening(groups[:size], reach, coarse, blocks._replace(indices=indices).merged())


@inlined
def _row(starts: Array | None, node: int) -> tuple[int, int]:
    """A node's first link, and how many it has. A kernel may call none of another file."""
    if starts is None:
        return SIDES * node, SIDES
    return starts[node], starts[node + 1] - starts[node]


@inlined
def _root(parents: Array, node: int) -> int:
    while parents[node] != node:
        node = parents[node]
    return node


@kernel
def _group(
    starts: Array | None,
    ends: Array,
    conductances: Array,
    blocks: Array,
    strong: float,
    groups: Array,
) -> tuple[int, int]:
    """Fill in the groups. Return how many there are, and their reach.

    A poor conductor may join a good one, but the group is then too good to be joined through it.
    """
    is_shared = len(conductances) < len(ends)
    best = np.zeros(len(groups), np.float32)  # of the links of each group so far
    for node in range(len(groups)):
        first, count = _row(starts, node)
        strongest = np.float32(0)
        for k in range(count):
            if ends[first + k] != node:
                strongest = max(strongest, conductances[k if is_shared else first + k])
        best[node] = strongest
        groups[node] = root = node
        for k in range(count):
            other = int(ends[first + k])
            if other >= node or blocks[other] != blocks[node]:
                continue
            theirs = _root(groups, other)
            conductance = conductances[k if is_shared else first + k]
            if theirs != root and conductance >= strong * min(best[root], best[theirs]):
                root, joined = min(root, theirs), max(root, theirs)
                groups[joined] = groups[node] = root
                best[root] = max(best[root], best[joined])
    count = reach = 0
    for node in range(len(groups)):
        reach = max(reach, node - _root(groups, node))
    for node in range(len(groups)):
        if groups[node] != node:
            groups[node] = groups[groups[node]]
        elif best[node] == 0:
            groups[node] = DROPPED
        else:
            groups[node] = count
            count += 1
    return count, reach


@kernel
def _sort_by_group(groups: Array, firsts: Array, members: Array) -> None:
    """List the members of group g from `firsts[g]` to `firsts[g + 1]`."""
    for group in groups:
        if group != DROPPED:
            firsts[group + 2] += 1
    for k in range(1, len(firsts)):
        firsts[k] += firsts[k - 1]
    for node in range(len(groups)):
        if groups[node] != DROPPED:
            members[firsts[groups[node] + 1]] = node
            firsts[groups[node] + 1] += 1


@kernel
def _add_links(
    starts: Array | None,
    ends: Array,
    conductances: Array,
    ground: Array,
    groups: Array,
    firsts: Array,
    members: Array,
    seen: Array,
    new_starts: Array,
    new_ends: Array,
    new_conductances: Array,
    new_ground: Array,
) -> None:
    """Fill the groups' network. `seen` keeps the latest link that leads to each group."""
    is_shared = len(conductances) < len(ends)
    links = 0
    for group in range(len(new_ground)):
        for member in range(firsts[group], firsts[group + 1]):
            node = int(members[member])
            new_ground[group] += ground[node]
            first, count = _row(starts, node)
            for k in range(count):
                other = groups[ends[np.uint64(first + k)]]
                if other == group:
                    continue
                if seen[other] < new_starts[group]:
                    seen[other] = links
                    new_ends[links], new_conductances[links] = other, 0
                    links += 1
                new_conductances[seen[other]] += conductances[k if is_shared else first + k]
        new_starts[group + 1] = links
