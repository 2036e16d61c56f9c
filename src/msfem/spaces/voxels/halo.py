"""Values on a rank's slab, followed by copies of its neighbours' nearest ones."""

from dataclasses import dataclass

import numpy as np

from msfem.arrays import Array
from msfem.ranks import ALONE, Ranks

_NONE = np.empty(0, np.intp)


@dataclass(frozen=True, eq=False)
class Halo:
    """The layout of a vector: its `own` entries, then *ghosts* from `above`, then from `below`.

    A ghost is a copy of an entry of the next slab, or of this one's other end across a period.
    """

    own: int
    above: int = 0
    below: int = 0
    sent: tuple[Array, Array] = (_NONE, _NONE)
    """The own entries that are ghosts in the slab below, and those in the slab above."""
    ranks: Ranks = ALONE

    @property
    def size(self) -> int:
        return self.own + self.above + self.below

    def exchange(self, values: Array) -> None:
        """Bring the ghosts of a vector up to date."""
        middle = self.own + self.above
        self.ranks.passed(values[self.sent[0]], -1, values[self.own : middle])
        self.ranks.passed(values[self.sent[1]], 1, values[middle : self.size])

    def coarsened(self, groups: Array, count: int) -> "Halo":
        """The layout of `count` groups of the own entries. It fills in the ghosts' `groups`.

        An entry whose group is negative is left out.
        """
        self.exchange(groups)
        sizes = [count]
        for ghosts in np.split(groups[self.own :], [self.above]):
            is_kept = ghosts >= 0
            distinct, numbers = np.unique(ghosts[is_kept], return_inverse=True)
            ghosts[is_kept] = sum(sizes) + numbers
            sizes.append(len(distinct))
        down, up = (np.unique(groups[entries]) for entries in self.sent)
        return Halo(count, sizes[1], sizes[2], (down[down >= 0], up[up >= 0]), self.ranks)
