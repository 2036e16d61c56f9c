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
        # Clusters that meet across a period get one label. Each remembers by how many periods it
        # was moved to join the other, so that a second meeting shows whether a path goes round.
        roots = np.arange(count + 1)
        shifts = np.zeros((count + 1, is_chosen.ndim), int)
        winds = np.zeros(shifts.shape, bool)
        for axis in periodic:
            ends = np.array([Side(axis, end).of(labels).ravel() for end in (1, 0)])
            for last, first in np.unique(ends[:, ends.all(axis=0)], axis=1).T:
                gap = shifts[last] - shifts[first]
                gap[axis] += 1
                if roots[last] == roots[first]:
                    winds[roots[last]] |= gap != 0
                    continue
                winds[roots[last]] |= winds[roots[first]]
                is_moved = roots == roots[first]
                roots[is_moved] = roots[last]
                shifts[is_moved] += gap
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
