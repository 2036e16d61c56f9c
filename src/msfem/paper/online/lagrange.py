"""The continuous Lagrange functions φ⁰ of order k on a quadtree, with hanging nodes."""

from functools import cached_property
from itertools import permutations
from math import prod

import numpy as np
from scipy import sparse

from msfem.arrays import Array, Sparse
from msfem.paper.online.quadtree import CORNERS, Quadtree


class Lagrange:
    """The nodes and shape functions of order k on a quadtree.

    Each leaf has (k + 1)² evenly spaced nodes. Nodes are numbered with y running fastest.
    """

    def __init__(self, tree: Quadtree, order: int) -> None:
        self.tree = tree
        self.order = order
        self.extent = order * np.array(tree.raster.shape)
        self._spans = tree.resolution >> tree.depths
        steps = np.indices((order + 1, order + 1)).reshape(2, -1).T
        nodes = ((order * tree.places[:, None] + steps) * self._spans[:, None, None]).reshape(-1, 2)
        self._keys, first, numbers = np.unique(
            self._key(nodes), return_index=True, return_inverse=True
        )
        self.nodes = nodes[first]
        """The coordinates of the nodes, as whole numbers from zero to `extent`."""
        self.leaf_nodes = numbers.reshape(len(tree.depths), -1)
        """The numbers of each leaf's nodes."""

    def _key(self, nodes: Array) -> Array:
        """One whole number for each node, in the order of their numbering."""
        return nodes[:, 0] * (self.extent[1] + 1) + nodes[:, 1]

    @property
    def points(self) -> Array:
        """The nodes, in units of patches."""
        return self.nodes / (self.order * self.tree.resolution)

    def numbers_of(self, coarser: "Lagrange") -> Array:
        """The numbers here of the nodes of a tree that this one refines."""
        nodes = coarser.nodes * (self.tree.resolution // coarser.tree.resolution)
        return np.searchsorted(self._keys, self._key(nodes))

    def values(self, s: Array, t: Array) -> Array:
        """A leaf's shape functions at points of its unit square, along a last index."""
        k = self.order
        return _products(_cardinal(k * s, k), _cardinal(k * t, k))

    def gradient(self, values: Array, leaves: Array, s: Array, t: Array) -> Array:
        """The derivatives in s and in t of the function with these nodal values, in some leaves."""
        k = self.order
        f, df = _cardinal(k * s, k), _cardinal_slopes(k * s, k)
        g, dg = _cardinal(k * t, k), _cardinal_slopes(k * t, k)
        own = values[self.leaf_nodes.T[:, leaves]].reshape(k + 1, k + 1, *leaves.shape)
        in_s = np.einsum("ij...,i...,j...", own, df, g)
        in_t = np.einsum("ij...,i...,j...", own, f, dg)
        return k * np.array([in_s, in_t])

    @cached_property
    def continuity(self) -> tuple[Array, Sparse]:
        """The nodes that do not hang, and the matrix from values there to values at all nodes."""
        tree, k = self.tree, self.order
        count = len(self.nodes)
        # A node takes its value from the largest of the leaves around it.
        around = np.clip(self.nodes[:, None] - CORNERS, 0, self.extent - 1) // k
        leaves = tree.raster[around[..., 0], around[..., 1]]
        largest = leaves[np.arange(count), tree.depths[leaves].argmin(axis=1)]
        # Spans are powers of two, so the weight of a node that does not hang is exactly 1.
        s, t = (self.nodes / self._spans[largest, None] - k * tree.places[largest]).T
        weights = _products(_cardinal(s, k), _cardinal(t, k))
        where = np.repeat(np.arange(count), weights.shape[1]), self.leaf_nodes[largest].ravel()
        matrix = sparse.csr_array((weights.ravel(), where), (count, count))
        matrix.eliminate_zeros()
        regular = matrix.diagonal() == 1
        while not regular[matrix.indices].all():  # a node may hang on nodes that hang
            matrix = matrix @ matrix
        return np.flatnonzero(regular), matrix[:, np.flatnonzero(regular)]


def _cardinal(x: Array, order: int) -> Array:
    """The Lagrange polynomials of the points 0 … order, along a first index."""
    values = np.ones((order + 1, *x.shape))
    for i, j in permutations(range(order + 1), 2):
        values[i] *= (x - j) / (i - j)
    return values


def _cardinal_slopes(x: Array, order: int) -> Array:
    """The slopes of `_cardinal`, by the product rule."""
    slopes = np.zeros((order + 1, *x.shape))
    for i, j in permutations(range(order + 1), 2):
        others = ((x - m) / (i - m) for m in range(order + 1) if m not in (i, j))
        slopes[i] += prod(others, start=1 / (i - j))
    return slopes


def _products(in_s: Array, in_t: Array) -> Array:
    """The tensor products of functions of s and of t, along a last index."""
    return np.moveaxis((in_s[:, None] * in_t).reshape(-1, *in_s.shape[1:]), 0, -1)


def bilinear(s: Array, t: Array, product: Array | None = None) -> Array:
    """The four hat functions of the unit square, along a last index, from s, t and st."""
    st = s * t if product is None else product
    return np.stack([1 - s - t + st, t - st, s - st, st], axis=-1)
