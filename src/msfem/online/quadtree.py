"""The coarse mesh: a quadtree on each patch, with hanging nodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from msfem.arrays import Array, Sparse

_CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])


@dataclass(frozen=True, eq=False)
class Quadtree:
    """Leaf k is the cell `places[k]` of the mesh that halves every patch `depths[k]` times.

    Points are given in units of patches, and nodes in units of the smallest leaf.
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
            children = (2 * tree.places[marked, None] + _CORNERS).reshape(-1, 2)
            depths = np.append(tree.depths[~marked], np.repeat(tree.depths[marked] + 1, 4))
            tree = Quadtree(tree.shape, depths, np.vstack([tree.places[~marked], children]))
            marked = np.zeros(len(depths), dtype=bool)
            for raster in (tree.raster, tree.raster.T):
                step = np.diff(depths[raster], axis=0)
                marked[raster[:-1][step > 1]] = marked[raster[1:][step < -1]] = True
        return tree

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

    @cached_property
    def _numbering(self) -> tuple[Array, Array]:
        spans = (self.resolution >> self.depths)[:, None, None]
        corners = ((self.places[:, None] + _CORNERS) * spans).reshape(-1, 2)
        keys = corners[:, 0] * (self.raster.shape[1] + 1) + corners[:, 1]
        _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
        return corners[first], numbers.reshape(-1, 4)

    @property
    def nodes(self) -> Array:
        return self._numbering[0]

    @property
    def corners(self) -> Array:
        """The nodes of each leaf, in the order of `bilinear`."""
        return self._numbering[1]

    @cached_property
    def continuity(self) -> tuple[Array, Sparse]:
        """The nodes that do not hang, and the matrix from values there to values at all nodes."""
        nodes, count = self.nodes, len(self.nodes)
        around = np.clip(nodes[:, None] - _CORNERS, 0, np.array(self.raster.shape) - 1)
        leaves = self.raster[around[..., 0], around[..., 1]]
        largest = leaves[np.arange(count), self.depths[leaves].argmin(axis=1)]
        spans = (self.resolution >> self.depths[largest])[:, None]
        weights = bilinear(*(nodes / spans - self.places[largest]).T)
        where = np.repeat(np.arange(count), 4), self.corners[largest].ravel()
        matrix = sparse.csr_array((weights.ravel(), where), (count, count))
        matrix.eliminate_zeros()
        regular = matrix.diagonal() == 1
        while not regular[matrix.indices].all():  # a node may hang on nodes that hang
            matrix = matrix @ matrix
        return np.flatnonzero(regular), matrix[:, np.flatnonzero(regular)]


def bilinear(s: Array, t: Array, product: Array | None = None, one: Array | float = 1.0) -> Array:
    """The four hat functions of the unit square, along a last index, from 1, s, t and st."""
    st = s * t if product is None else product
    return np.stack([one - s - t + st, t - st, s - st, st], axis=-1)
