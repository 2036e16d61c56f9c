"""A slab's set of voxels as *runs*: stretches of them along x. That takes few bytes a voxel."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from msfem import limits
from msfem.arrays import Array, in_slabs
from msfem.compiled import inlined, kernel
from msfem.limits import OutOfMemory
from msfem.parallel import in_threads
from msfem.problem.clusters import joined
from msfem.ranks import Ranks
from msfem.spaces.voxels.halo import Halo

ABSENT = -1
_MOST_NODES = 2**31 - 1  # they are numbered in 32 bits
_RUN_BYTES = 60


class Runs:
    """Some voxels of a rank's `layers`, and of the layer on either side. Each is a *node*.

    Rows along x are listed by y and then by z, with the layer above and then the one below last.
    Row r has the runs from `rows[r]` to `rows[r + 1]`, and run k the voxels from `starts[k]` to
    `stops[k]`. Nodes are numbered in that order, so their values are laid out as a `Halo`.
    """

    def __init__(
        self, shape: Sequence[int], layers: range, rows: Array, starts: Array, stops: Array
    ) -> None:
        self.shape, self.layers = tuple(shape), layers
        self.rows, self.starts, self.stops = rows, starts, stops
        self.first = np.append(0, np.cumsum(stops - starts, dtype=np.int64))
        """The first node of each run, and lastly the number of nodes."""
        if self.first[-1] > _MOST_NODES:
            raise OutOfMemory("one process takes under 2³¹ conducting voxels; use more MPI ranks")

    @classmethod
    def of(
        cls,
        mask: Callable[[range], Array],
        shape: Sequence[int],
        layers: range,
        is_periodic: bool,
    ) -> "Runs":
        """The runs of the voxels that `mask` chooses, as an [x, y, z] array for any few layers."""
        width, height, depth = shape

        def in_layers(some: range) -> tuple[Array, Array, Array]:
            limits.checkpoint()
            padded = np.zeros((len(some), height, width + 2), bool)
            if is_periodic and some.start in (-1, depth):
                some = range(some.start % depth, some.start % depth + 1)
            if 0 <= some.start < depth:
                padded[..., 1:-1] = mask(some).T
            flat = padded.ravel()
            row, x = np.divmod(np.flatnonzero(flat[1:] != flat[:-1]), width + 2)
            counts = np.bincount(row[::2], minlength=len(some) * height)
            return counts, x[::2].astype(np.int32), x[1::2].astype(np.int32)

        slabs = in_slabs(layers, width * height)
        slabs += [range(z, z + 1) for z in (layers.stop, layers.start - 1)]
        parts = in_threads([partial(in_layers, some) for some in slabs])
        limits.reserve(_RUN_BYTES * sum(len(starts) for _, starts, _ in parts))
        counts, starts, stops = map(np.concatenate, zip(*parts, strict=True))
        return cls(shape, layers, np.append(0, np.cumsum(counts)), starts, stops)

    def kept(self, is_kept: Array) -> "Runs":
        """The runs of a mask."""
        rows = np.append(0, np.cumsum(is_kept))[self.rows]
        return Runs(self.shape, self.layers, rows, self.starts[is_kept], self.stops[is_kept])

    @cached_property
    def _layer_runs(self) -> Array:
        """The first run of each layer in turn, and lastly the number of runs."""
        return self.rows[:: self.shape[1]]

    @property
    def own(self) -> slice:
        """The runs of the rank's own layers."""
        return slice(int(self._layer_runs[-3]))

    def halo(self, ranks: Ranks, is_periodic: bool) -> Halo:
        """The layout of values at the nodes."""
        return self._halo(self.first[self._layer_runs], ranks, is_periodic)

    def _halo(self, ends: Array, ranks: Ranks, is_periodic: bool) -> Halo:
        """The layout of entries of which each layer's start at one of the `ends`."""
        own, above, below = np.diff([0, *ends[-3:]]).tolist()
        has_below = is_periodic or self.layers.start > 0
        has_above = is_periodic or self.layers.stop < self.shape[2]
        down = np.arange(ends[1] if has_below else 0)
        up = np.arange(ends[-4] if has_above else own, own)
        return Halo(own, above, below, (down, up), ranks)

    def nodes_at(self, x: Array, y: Array, z: Array) -> Array:
        """The node of each voxel of a block, or `ABSENT`, indexed [z, y, x].

        Layers z may reach one beyond the rank's own. An x or y that is `ABSENT` has no voxels.
        """
        listed = np.where(z < self.layers.start, len(self.layers) + 1, z - self.layers.start)
        rows = np.where(y == ABSENT, ABSENT, listed[:, None] * self.shape[1] + y)
        nodes = np.empty((len(z), len(y), len(x)), np.int32)
        breaks = np.r_[0, np.flatnonzero(np.diff(x) != 1) + 1, len(x)]
        _look_up(self.rows, self.starts, self.stops, self.first, rows, x, breaks, nodes)
        return nodes

    def runs_of(self, nodes: Array) -> Array:
        """The run of each of some nodes."""
        return self.first.searchsorted(nodes, "right") - 1

    def rows_of_own(self) -> tuple[Array, Array]:
        """y and z of each own run."""
        counts = np.diff(self.rows[: len(self.layers) * self.shape[1] + 1])
        z, y = np.divmod(np.repeat(np.arange(len(counts)), counts), self.shape[1])
        return y, z + self.layers.start

    def clusters(self, ranks: Ranks, periodic: Sequence[int]) -> tuple[Array, Array]:
        """The label of each run's cluster, and for each label whether it winds round each axis.

        All ranks have the same labels. Some labels are not used.
        """
        labels = np.arange(len(self.starts), dtype=np.int32)
        _unite_touching(self.rows, self.starts, self.stops, self.shape[1], labels)
        offsets = ranks.counts(_renumber(labels))
        labels = labels + offsets[ranks.rank]
        seams = [self._seam(labels, axis) for axis in periodic if axis < 2]
        halo = self._halo(self._layer_runs, ranks, 2 in periodic)
        theirs = labels.copy()
        halo.exchange(theirs)
        above, below = slice(halo.own, halo.own + halo.above), slice(halo.own + halo.above, None)
        # A ghost is its original, moved by one period if it lies past an end.
        is_last, is_first = self.layers.stop == self.shape[2], self.layers.start == 0
        seams.append(_pairs(labels[above], theirs[above], 2 if is_last else ABSENT))
        seams.append(_pairs(theirs[below], labels[below], 2 if is_first else ABSENT))
        roots, winds = joined(offsets[-1], ranks.gathered(np.vstack(seams)), 3)
        return roots[labels], winds

    def _seam(self, labels: Array, axis: int) -> Array:
        """The `_pairs` of labels that meet across the period along x or y."""
        indices = [np.arange(self.shape[0]), np.arange(self.shape[1]), np.array(self.layers)]
        ends = []
        for end in (self.shape[axis] - 1, 0):
            indices[axis] = np.array([end])
            ends.append(self.nodes_at(*indices).ravel())
        last, first = np.array(ends)[:, np.min(ends, axis=0) != ABSENT]
        return _pairs(labels[self.runs_of(last)], labels[self.runs_of(first)], axis)


def _pairs(last: Array, first: Array, axis: int) -> Array:
    """The distinct rows (last, first, axis), as `joined` takes them."""
    keys = np.unique(last.astype(np.int64) << 32 | first)
    return np.column_stack([keys >> 32, keys & (2**32 - 1), np.full(len(keys), axis)])


@kernel
def _look_up(
    rows: Array,
    starts: Array,
    stops: Array,
    first: Array,
    wanted: Array,
    xs: Array,
    breaks: Array,
    nodes: Array,
) -> None:
    """Fill `nodes` for the voxels `xs` of the `wanted` rows. Between `breaks`, x rises by 1."""
    for k in range(wanted.shape[0]):
        for j in range(wanted.shape[1]):
            for i in range(len(xs)):
                nodes[k, j, i] = ABSENT
            row = wanted[k, j]
            if row == ABSENT:
                continue
            for stretch in range(len(breaks) - 1):
                low, high = breaks[stretch], breaks[stretch + 1]
                shift = low - xs[low]
                for run in range(rows[row], rows[row + 1]):
                    start, stop = starts[run] + shift, stops[run] + shift
                    for i in range(max(start, low), min(stop, high)):
                        nodes[k, j, np.uint32(i)] = first[run] + i - start


@inlined
def _root(parents: Array, run: int) -> int:
    while parents[run] != run:
        parents[run] = parents[parents[run]]
        run = parents[run]
    return run


@kernel
def _unite_touching(rows: Array, starts: Array, stops: Array, height: int, parents: Array) -> None:
    """Unite the runs that share a face, in a forest where each parent is an earlier run."""
    layers = (len(rows) - 1) // height
    for row in range(len(rows) - 1):
        layer = row // height
        beside = row - 1 if row % height else ABSENT
        # The layer below the slab is listed last, and meets the first.
        under = row - height if layer < layers - 1 else row % height
        for other in (beside, under):
            if other < 0:
                continue
            a, b = rows[row], rows[other]
            while a < rows[row + 1] and b < rows[other + 1]:
                if starts[a] < stops[b] and starts[b] < stops[a]:
                    one, two = _root(parents, a), _root(parents, b)
                    parents[max(one, two)] = min(one, two)
                if stops[a] < stops[b]:
                    a += 1
                else:
                    b += 1


@kernel
def _renumber(parents: Array) -> int:
    """Replace each parent by the number of its tree, and return how many trees there are."""
    count = 0
    for run in range(len(parents)):
        if parents[run] == run:
            parents[run] = count
            count += 1
        else:
            parents[run] = parents[parents[run]]
    return count
