"""The clusters of a grid: its sets of cells that hang together by their faces."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.problem.geometry import Side


class Clusters(NamedTuple):
    """The connected components of some of a grid's cells, in any dimension."""

    labels: Array
    """The label of each cell's cluster. The cells that are left out have 0."""
    winds: Array
    """Whether a closed path in a cluster goes round the period, indexed [label, axis]."""

    @classmethod
    def of(cls, is_chosen: Array, periodic: Collection[int] = ()) -> "Clusters":
        """The clusters of the chosen cells. Along a `periodic` axis, the last touch the first."""
        if is_chosen.all():
            labels, count = is_chosen.astype(np.int8), 1
        else:
            from scipy import ndimage

            labels, count = ndimage.label(is_chosen)
        seams = [np.empty((0, 3), int)]
        for axis in periodic:
            ends = np.array([Side(axis, end).of(labels).ravel() for end in (1, 0)])
            pairs = np.unique(ends[:, ends.all(axis=0)], axis=1).T
            seams.append(np.column_stack([pairs, np.full(len(pairs), axis)]))
        roots, winds = joined(count + 1, np.vstack(seams), is_chosen.ndim)
        return cls(roots.astype(labels.dtype)[labels] if periodic else labels, winds)

    def touching(self, sides: Iterable[Side]) -> Array:
        """For each label, whether its cluster reaches one of the sides."""
        touches = np.zeros(len(self.winds), bool)
        for side in sides:
            touches[side.of(self.labels)] = True
        touches[0] = False
        return touches

    def joining(self, sides: Sequence[Side]) -> Array:
        """For each label, whether its cluster reaches all of the sides."""
        return np.all([self.touching([side]) for side in sides], axis=0)


def joined(count: int, seams: Array, dimension: int) -> tuple[Array, Array]:
    """Join some of `count` labels. Return the root of each, and whether a root winds round an axis.

    Each row of `seams` has two labels that meet, and the axis across whose period the second lies
    beyond the first. The axis is −1 where no period is crossed.
    """
    steps = np.eye(dimension + 1, dimension, dtype=int)
    roots, winds = np.arange(count), np.zeros((count, dimension), bool)
    # Each label remembers by how many periods it was moved to join its root, so that a second
    # meeting shows whether a path goes round.
    shifts = np.zeros((count, dimension), int)
    members: dict[int, list[int]] = {}
    for last, first, axis in seams.tolist():
        gap = shifts[last] + steps[axis] - shifts[first]
        kept, moved = int(roots[last]), int(roots[first])
        if kept == moved:
            winds[kept] |= gap != 0
            continue
        if len(members.setdefault(kept, [kept])) < len(members.setdefault(moved, [moved])):
            kept, moved, gap = moved, kept, -gap
        winds[kept] |= winds[moved]
        roots[members[moved]] = kept
        shifts[members[moved]] += gap
        members[kept] += members.pop(moved)
    return roots, winds
