"""The MsFEM space: on each patch a matrix of basis vectors, and the coarse nodes they belong to."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from msfem.arrays import Array, Sparse
from msfem.fine.grid import Grid
from msfem.online.discretisation import PatchMesh
from msfem.online.quadtree import Quadtree, bilinear
from msfem.problem.geometry import Side


@dataclass(frozen=True, eq=False)
class Columns:
    vectors: Sparse
    nodes: Array

    def field(self, nodal_values: Array) -> Array:
        return self.vectors @ nodal_values[self.nodes]


def columns(mesh: PatchMesh, tree: Quadtree, index: int, layers: int) -> Columns:
    """The classical basis on a whole patch, and φ∘w on one that the quadtree has split."""
    grid, harmonic = mesh.patches[index].grid, mesh.patches[index].harmonic(layers)
    leaf = tree.locate(index, np.zeros(1), np.zeros(1))[0]
    if tree.depths[leaf] == 0:
        one = grid.bilinear(np.ones((grid.x.cells + 1, grid.y.cells + 1)))
        hats = bilinear(harmonic[0], harmonic[1], harmonic[2], one)
        return Columns(sparse.csr_array(hats.reshape(-1, 4)), tree.corners[leaf])
    composed = _composed(grid, tree, index, harmonic[:2])
    return composed if layers else _conforming(mesh, index, composed)


def _composed(grid: Grid, tree: Quadtree, index: int, coordinates: Array) -> Columns:
    """φ∘w interpolated on the fine grid. It needs no new fine solve (paper, section 2.2.4)."""
    s, t = (grid.sample(w, grid.x.nodes, grid.y.nodes).ravel() for w in coordinates)
    leaves = tree.locate(index, s, t)
    nodes, place = np.unique(tree.corners[leaves], return_inverse=True)
    values = bilinear(*tree.local(leaves, s, t)).ravel()
    rows = np.arange(0, len(values) + 1, 4)
    at_nodes = sparse.csr_array((values, place.ravel(), rows), (grid.size, len(nodes)))
    return Columns(grid.interpolation() @ at_nodes, nodes)


def _conforming(mesh: PatchMesh, index: int, composed: Columns) -> Columns:
    """Cut each trace down to what a neighbour on another rung can follow."""
    grid, vectors = mesh.patches[index].grid, composed.vectors
    numbers = np.arange(grid.size).reshape(grid.shape)
    for side in Side:
        own, shared = grid[side.along], mesh.skeleton.edges[index, side].axis
        if not own.same_as(shared):
            rows = side.of(numbers)
            trace = vectors[rows]
            change = own.interpolant_of(shared) @ (shared.interpolant_of(own) @ trace) - trace
            vectors = vectors + sparse.eye_array(grid.size, format="csr")[rows].T @ change
    return Columns(sparse.csr_array(vectors), composed.nodes)
