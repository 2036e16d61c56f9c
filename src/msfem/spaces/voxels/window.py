"""The active voxels of one tile and of a margin around it, listed with their neighbours."""

from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import pairwise, product
from math import ceil

import numpy as np

from msfem.arrays import Array
from msfem.compiled import kernel
from msfem.spaces.voxels.runs import ABSENT, Runs

Block = tuple[range, ...]
"""A box of voxels, as a range along x, y and z."""
_FEW_TILES = 8
_LARGEST_TILE = 1.3  # of the usual size, before an axis is cut


def tiling(spans: Sequence[range], size: int, merged: int = 1) -> list[Block]:
    """Blocks of about `size` voxels a side, which cover each voxel once.

    With `merged`, each is instead a union of about so many of those along each axis.
    """
    parts = []
    for span in spans:
        count = _few_are_even(len(span) / size)
        unions = _few_are_even(count / merged) if merged > 1 else count
        cuts = _even_cuts(len(span), count)
        kept = [cuts[k] for k in np.linspace(0, count, unions + 1).round().astype(int)]
        parts.append([span[start:stop] for start, stop in pairwise(kept)])
    return [block[::-1] for block in product(*reversed(parts))]


def _few_are_even(wanted: float) -> int:
    """About so many tiles along an axis. Where they are few, an even number suits two threads."""
    if wanted < _LARGEST_TILE:
        return 1
    return 2 * round(wanted / 2) if wanted < _FEW_TILES else ceil(wanted)


def _even_cuts(count: int, parts: int) -> list[int]:
    """The ends of nearly equal parts of a range. Those of long parts are multiples of 8.

    Multigrid groups a slab's voxels in blocks of 2, 4 and 8, which such cuts leave whole.
    """
    step = 8 if count >= 32 * parts else 1
    return [step * round(count * k / parts / step) for k in range(parts)] + [count]


class TileWindow:
    """A block's *own* voxels, and those of one more layer around it, in the order of z, y and x.

    Across a periodic side the margin has copies of the voxels at the other end.
    """

    def __init__(self, runs: Runs, block: Block, periodic: Collection[int]) -> None:
        self.block = block
        self.unwrapped = [np.arange(span.start - 1, span.stop + 1) for span in block]
        """For each axis, the indices of the window's layers. The margin's may lie past an end."""
        self.indices = [
            along % count if axis in periodic else np.where(along < count, along, ABSENT)
            for axis, (along, count) in enumerate(zip(self.unwrapped, runs.shape, strict=True))
        ]
        """Those indices in the grid, or `ABSENT` past an end that is not periodic."""
        self.numbers = runs.nodes_at(self.indices[0], self.indices[1], self.unwrapped[2])
        """The window's number for each of its voxels, or `ABSENT`, indexed [z, y, x]."""
        self.count = int(np.count_nonzero(self.numbers != ABSENT))
        self.nodes = np.empty(self.count, np.int32)
        self.positions = np.empty((self.count, 3), np.int32)
        """Each voxel's layer of the window, along each axis."""
        self.neighbours = np.full((self.count, 6), ABSENT, np.int32)
        """The voxel that each is linked to on each side, or `ABSENT`."""
        self.is_own = np.empty(self.count, bool)
        _list(self.numbers, self.nodes, self.positions, self.neighbours, self.is_own)

    @cached_property
    def own(self) -> Array:
        """The numbers of the block's own voxels."""
        return np.flatnonzero(self.is_own)

    def layer(self, axis: int, position: int) -> Array:
        """The numbers of the voxels in one layer across an axis."""
        numbers = self.numbers.take(position, 2 - axis)
        return numbers[numbers != ABSENT]

    def within(self, spans: Sequence[range]) -> Array:
        """The numbers of the voxels whose indices lie in these ranges. A plane may leave out z."""
        positions = [
            np.flatnonzero((own >= span.start) & (own < span.stop))
            for own, span in zip(self.indices, [*spans, range(1)], strict=False)
        ]
        numbers = self.numbers[np.ix_(*positions[::-1])]
        return numbers[numbers != ABSENT].astype(np.intp)

    def index(self, voxels: Array | slice, axis: int) -> Array:
        """The index in the grid of some voxels, along an axis."""
        return self.indices[axis][self.positions[voxels, axis]]

    def picked(self, values: Array) -> Array:
        """Each voxel's entry of an array that broadcasts to the window, indexed [x, y, z]."""
        if values.size == 1:
            return np.broadcast_to(values.reshape(()), self.count)
        return np.broadcast_to(np.atleast_3d(values), self.numbers.T.shape).T[
            self.numbers != ABSENT
        ]

    def outer_faces(self, side: int) -> Array:
        """The own voxels that are linked to the margin on one side."""
        axis, end = divmod(side, 2)
        voxels = self.layer(axis, len(self.block[axis]) if end else 1)
        return voxels[self.is_own[voxels] & (self.neighbours[voxels, side] != ABSENT)]


@kernel
def _list(numbers: Array, nodes: Array, positions: Array, neighbours: Array, is_own: Array) -> None:
    """Replace the nodes in `numbers` by the window's own numbers, and describe each voxel."""
    depth, height, width = numbers.shape
    voxel = 0
    for z in range(depth):
        for y in range(height):
            is_inner_row = 0 < z < depth - 1 and 0 < y < height - 1
            for x in range(width):
                if numbers[z, y, x] == ABSENT:
                    continue
                nodes[voxel] = numbers[z, y, x]
                numbers[z, y, x] = voxel
                positions[voxel, 0], positions[voxel, 1], positions[voxel, 2] = x, y, z
                is_own[voxel] = is_inner_row and 0 < x < width - 1
                before = (
                    np.int64(numbers[z, y, x - 1]) if x else ABSENT,
                    np.int64(numbers[z, y - 1, x]) if y else ABSENT,
                    np.int64(numbers[z - 1, y, x]) if z else ABSENT,
                )
                for axis in range(3):
                    if before[axis] != ABSENT:
                        neighbours[voxel, 2 * axis] = before[axis]
                        neighbours[before[axis], 2 * axis + 1] = voxel
                voxel += 1
