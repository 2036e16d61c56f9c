"""Which cells hang together by their faces, if some axes are periodic."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array


class Pieces(NamedTuple):
    labels: Array
    """On a grid. The cells that are left out have 0."""
    winds: Array
    """Whether a closed path in a piece goes round the period, indexed [label, axis]."""

    @classmethod
    def of(cls, cells: Array, periodic: Collection[int] = ()) -> "Pieces":
        if cells.all():
            labels, count = cells.astype(np.int8), 1
        else:
            from scipy import ndimage

            labels, count = ndimage.label(cells)
        # Pieces that meet across a period get one label. Each remembers how far it was moved.
        roots, shifts = np.arange(count + 1), np.zeros((count + 1, cells.ndim), int)
        winds = np.zeros(shifts.shape, bool)
        for axis in periodic:
            ends = np.array([labels.take(end, axis).ravel() for end in (-1, 0)])
            for last, first in np.unique(ends[:, ends.all(axis=0)], axis=1).T:
                gap = shifts[last] + (np.arange(cells.ndim) == axis) - shifts[first]
                if roots[last] == roots[first]:
                    winds[roots[last]] |= gap != 0
                    continue
                winds[roots[last]] |= winds[roots[first]]
                is_moved = roots == roots[first]
                roots[is_moved] = roots[last]
                shifts[is_moved] += gap
        return cls(roots.astype(labels.dtype)[labels] if periodic else labels, winds)
