"""Spanning forests of links, and the flows along them that balance each node exactly."""

import numpy as np

from msfem.arrays import Array
from msfem.compiled import inlined, kernel


class Forest:
    """Kruskal's forest on `size` nodes: it takes the links in turn, unless they close a loop."""

    def __init__(self, size: int, first: Array, second: Array) -> None:
        self.roots = np.arange(size, dtype=np.int32)
        """The lowest node of each node's tree."""
        taken = np.empty(size, np.int32)
        self.links = taken[: _span(first, second, self.roots, taken)]
        """The indices of the links that it has taken."""
        self.first, self.second = first[self.links], second[self.links]

    def carry(self, surplus: Array) -> Array:
        """Move each node's surplus to its root, in place. Both are indexed [node, case].

        Return what passes along each of the forest's links, from its first node to its second.
        """
        flows = np.zeros((len(self.links), surplus.shape[1]), np.int64)
        _peel(self.first, self.second, self.roots, surplus, flows)
        return flows


@inlined
def _root(parents: Array, node: np.uint32) -> np.uint32:
    while parents[node] != node:
        parents[node] = parents[np.uint32(parents[node])]
        node = np.uint32(parents[node])
    return node


@kernel
def _span(first: Array, second: Array, parents: Array, taken: Array) -> int:
    count = 0
    for link in range(len(first)):
        one, other = _root(parents, np.uint32(first[link])), _root(parents, np.uint32(second[link]))
        if one != other:
            parents[max(one, other)] = min(one, other)
            taken[count] = link
            count += 1
    for node in range(len(parents)):
        parents[node] = parents[np.uint32(parents[node])]
    return count


@kernel
def _peel(first: Array, second: Array, roots: Array, surplus: Array, flows: Array) -> None:
    """Take off one leaf after another. At a leaf, the exclusive-or of its links is the last one."""
    counts, links = np.zeros(len(roots), np.int32), np.zeros(len(roots), np.uint32)
    for link in range(len(first)):
        for node in (np.uint32(first[link]), np.uint32(second[link])):
            counts[node] += 1
            links[node] ^= link
    for start in range(len(roots)):
        node = np.uint32(start)
        while counts[node] == 1 and roots[node] != node:
            link = links[node]
            is_forward = first[link] == node
            parent = np.uint32(second[link] if is_forward else first[link])
            for case in range(surplus.shape[1]):
                amount = surplus[node, case]
                flows[link, case] = amount if is_forward else -amount
                surplus[parent, case] += amount
                surplus[node, case] = 0
            counts[node] = 0
            counts[parent] -= 1
            links[parent] ^= link
            node = parent
