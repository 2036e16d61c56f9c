"""The coarse mesh: a quadtree on each patch."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msfem.arrays import Array

CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])


@dataclass(frozen=True, eq=False)
class Quadtree:
    """Leaf k is the cell `places[k]` of the mesh that halves every patch `depths[k]` times.

    Points are given in units of patches.
    """

    shape: tuple[int, int]
    depths: Array
    places: Array

    @classmethod
    def of_patches(cls, shape: tuple[int, int]) -> "Quadtree":
        places = np.indices(shape).reshape(2, -1).T
        return cls(shape, np.zeros(len(places), dtype=int), places)

    @cached_property
    def resolution(self) -> int:
        return 2 ** int(self.depths.max())

    @cached_property
    def sizes(self) -> Array:
        """Of the leaves, in units of patches."""
        return 0.5**self.depths

    @cached_property
    def patches(self) -> Array:
        i, j = (self.places >> self.depths[:, None]).T
        return i * self.shape[1] + j

    @cached_property
    def raster(self) -> Array:
        """The leaf that covers each cell of the finest level."""
        raster = np.zeros(self.shape, dtype=np.int32)
        for depth in range(self.depths.max() + 1):
            raster = raster.repeat(2, axis=0).repeat(2, axis=1) if depth else raster
            here = np.flatnonzero(self.depths == depth)
            raster[self.places[here, 0], self.places[here, 1]] = here
        return raster

    def split(self, marked: Array) -> "Quadtree":
        """Quarter the marked leaves, and others until neighbours differ by one level at most."""
        tree = self
        while marked.any():
            children = (2 * tree.places[marked, None] + CORNERS).reshape(-1, 2)
            depths = np.append(tree.depths[~marked], np.repeat(tree.depths[marked] + 1, 4))
            tree = Quadtree(tree.shape, depths, np.vstack([tree.places[~marked], children]))
            marked = np.zeros(len(depths), dtype=bool)
            for raster in (tree.raster, tree.raster.T):
                step = np.diff(depths[raster], axis=0)
                marked[raster[:-1][step > 1]] = marked[raster[1:][step < -1]] = True
        return tree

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
        rows, columns = (
            np.minimum(c * self.resolution, n - 1).astype(int)
            for c, n in zip((x, y), self.raster.shape, strict=True)
        )
        leaves = self.raster[rows, columns]
        sizes = self.sizes[leaves]
        return leaves, x / sizes - self.places[leaves, 0], y / sizes - self.places[leaves, 1]
