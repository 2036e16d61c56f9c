"""A flux that balances any loads on cells exactly: it carries them along a spanning tree."""

import numpy as np

from msfem.arrays import EPS, Array
from msfem.proof.ball import Ball

_EVEN = 10.0  # up to this ratio of resistances, the fewest faces make a path that is good enough


class Tree:
    """The tree of the paths of least resistance from cells to outlets. Any would do for the proof.

    Cells `before` and `after` share a face of that `resistance`. All are flat numbers below `size`.
    """

    def __init__(
        self, size: int, before: Array, after: Array, resistance: Array, outlets: Array
    ) -> None:
        from scipy.sparse import coo_array, csgraph

        weights = np.append(resistance, np.full(len(outlets), np.finfo(float).tiny))
        parts = (before, outlets), (after, np.full(len(outlets), size))
        ends = tuple(np.concatenate(each, dtype=np.int32) for each in parts)
        graph = coo_array((weights, ends), (size + 1,) * 2).tocsr()
        del weights, ends
        if resistance.max(initial=0) <= _EVEN * resistance.min(initial=np.inf):
            _, parents = csgraph.breadth_first_order(graph, size, directed=False)
        else:
            _, parents = csgraph.dijkstra(graph, False, size, return_predecessors=True)
        self.parents = np.where(parents < 0, size, parents)
        """Each cell's parent. It is `size` for the outlets, and for cells that are not reached."""

    def carried(self, loads: Ball) -> Ball:
        """What each cell passes to its parent: its own load and those of all its descendants."""
        size = len(self.parents) - 1
        rounding = EPS * np.count_nonzero(loads.middle)  # no sum has more terms than that
        sums = [loads.middle, loads.radius + rounding * np.abs(loads.middle)]
        sums = [np.append(part, 0.0) for part in sums]
        ancestors = self.parents
        # Each pass doubles the number of generations that are counted.
        while ancestors.min() < size:
            sums = [part + np.bincount(ancestors, part, size + 1) for part in sums]
            for part in sums:
                part[size] = 0.0
            ancestors = ancestors[ancestors]
        return Ball(sums[0][:size], sums[1][:size])
