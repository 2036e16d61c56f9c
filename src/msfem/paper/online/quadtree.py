"""The coarse mesh: a quadtree on each patch."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msfem.arrays import Array

CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
_AROUND = np.array([[-1, 0], [1, 0], [0, -1], [0, 1]])


@dataclass(frozen=True, eq=False)
class Quadtree:
    """The leaves of the quadtrees on a `shape` of patches. Points are in units of patches.

    Leaf k is the cell `places[k]` of the mesh that halves every patch `depths[k]` times.
    """

    shape: tuple[int, int]
    depths: Array
    places: Array

    @classmethod
    def of_patches(cls, shape: tuple[int, int]) -> "Quadtree":
        """The tree whose leaves are the patches themselves."""
        places = np.indices(shape).reshape(2, -1).T
        return cls(shape, np.zeros(len(places), dtype=int), places)

    @cached_property
    def resolution(self) -> int:
        """The number of the smallest leaves that fit along a patch."""
        return 2 ** int(self.depths.max())

    @cached_property
    def sizes(self) -> Array:
        """The side of each leaf, in units of patches."""
        return 0.5**self.depths

    @cached_property
    def patches(self) -> Array:
        """The patch that holds each leaf."""
        i, j = (self.places >> self.depths[:, None]).T
        return i * self.shape[1] + j

    @cached_property
    def raster(self) -> Array:
        """The leaf that covers each cell of the uniform mesh of the smallest leaves."""
        raster = np.zeros(self.shape, dtype=np.int32)
        for depth in range(self.depths.max() + 1):
            if depth:
                raster = raster.repeat(2, axis=0).repeat(2, axis=1)
            here = np.flatnonzero(self.depths == depth)
            raster[self.places[here, 0], self.places[here, 1]] = here
        return raster

    def split(self, marked: Array) -> "Quadtree":
        """Quarter the marked leaves, and others until neighbours differ in depth by one at most."""
        tree = self
        while marked.any():
            children = (2 * tree.places[marked, None] + CORNERS).reshape(-1, 2)
            depths = np.append(tree.depths[~marked], np.repeat(tree.depths[marked] + 1, 4))
            tree = Quadtree(tree.shape, depths, np.vstack([tree.places[~marked], children]))
            marked = np.zeros(len(depths), dtype=bool)
            around = tree.neighbours()
            marked[around[depths[around] < depths[:, None] - 1]] = True
        return tree

    def neighbours(self) -> Array:
        """For each leaf, one leaf beyond each of its sides, or itself at the domain's boundary.

        A neighbour that is at least as large is the only one on its side.
        """
        centres = (self.places[:, None] + _AROUND + 0.5) * self.sizes[:, None, None]
        return self.locate(0, centres[..., 0], centres[..., 1])[0]

    def deepened(self, depths: Array) -> "Quadtree":
        """Split each leaf until all its parts have at least the given depth."""
        tree = self
        while True:
            centres = (tree.places + 0.5) * tree.sizes[:, None]
            shallow = tree.depths < depths[self.locate(0, *centres.T)[0]]
            if not shallow.any():
                return tree
            tree = tree.split(shallow)

    def locate(self, patch: int, s: Array, t: Array) -> tuple[Array, Array, Array]:
        """The leaves at the points (s, t) of a patch's unit square, and the points in theirs.

        Points beyond the square fall into the leaves of other patches.
        """
        i, j = divmod(patch, self.shape[1])
        x, y = np.clip(i + s, 0, self.shape[0]), np.clip(j + t, 0, self.shape[1])
        rows = np.minimum(x * self.resolution, self.raster.shape[0] - 1).astype(int)
        columns = np.minimum(y * self.resolution, self.raster.shape[1] - 1).astype(int)
        leaves = self.raster[rows, columns]
        sizes = self.sizes[leaves]
        return leaves, x / sizes - self.places[leaves, 0], y / sizes - self.places[leaves, 1]
