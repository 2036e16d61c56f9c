"""The MsFEM space: on each patch a matrix of basis vectors, and the coarse nodes they belong to."""

from dataclasses import dataclass, replace
from functools import lru_cache
from math import prod

import numpy as np
from scipy import sparse

from msfem.arrays import Array, Sparse
from msfem.paper.offline.harmonic import plain_functions
from msfem.paper.offline.linear import compact
from msfem.paper.online.discretisation import Discretisation, Formulation, PatchMesh
from msfem.paper.online.lagrange import Lagrange, bilinear
from msfem.paper.online.recovery import recover
from msfem.problem.datum import Datum
from msfem.problem.geometry import PLANE_SIDES
from msfem.problem.plane.loads import Loads
from msfem.spaces.axis import Axis
from msfem.spaces.grid import Grid

_DENSE = 0.2  # the share of entries from which dense products are the faster
_QUANTUM = 2.0**-36  # far above the rounding of w, and far below the error of any fine grid


@dataclass(frozen=True, eq=False)
class Columns:
    """Basis functions on one patch: a column of values at the fine nodes for each coarse node."""

    grid: Grid
    vectors: Sparse
    nodes: Array

    def field(self, nodal_values: Array) -> Array:
        """The fine coefficients of the function with these values at all coarse nodes."""
        at_nodes = (self.vectors @ nodal_values[self.nodes]).reshape(self.grid.shape)
        return self.grid.interpolant(at_nodes)

    def work(self, load: Array) -> Array:
        """The work on each function of a load, from its work on the fine basis functions."""
        grid = self.grid
        if not load.any():
            return np.zeros(len(self.nodes))
        if grid.degree > 1:
            load = (grid.x.from_nodes.T @ load.reshape(grid.shape) @ grid.y.from_nodes).ravel()
        return self.vectors.T @ load


@dataclass(frozen=True, eq=False)
class Element:
    """One patch's trial and test functions, and its stiffness matrix between them."""

    trial: Columns
    test: Columns
    matrix: Sparse

    @classmethod
    def of(
        cls,
        mesh: PatchMesh,
        lagrange: Lagrange,
        index: int,
        harmonic: Array,
        formulation: Formulation,
    ) -> "Element":
        patch = mesh.patches[index]
        trial = test = columns(mesh, lagrange, index, harmonic)
        if formulation == "petrov_galerkin":
            test = columns(mesh, lagrange, index, plain_functions(patch.grid, patch.grid))
        left, right = test.vectors, trial.vectors
        if right.nnz > _DENSE * prod(right.shape):
            matrix = left.toarray().T @ (patch.stiffness @ right.toarray())
        else:
            matrix = left.T.tocsr() @ patch.stiffness @ right
        return cls(trial, test, sparse.csr_array(matrix))

    def renumbered(self, numbers: Array) -> "Element":
        """The same element, where the coarse node k has become `numbers[k]`."""
        trial, test = (replace(c, nodes=numbers[c.nodes]) for c in (self.trial, self.test))
        return Element(trial, test, self.matrix)


def harmonic_bases(mesh: PatchMesh, discretisation: Discretisation) -> list[Array]:
    """The harmonic functions of each patch, from which its columns are made.

    Oversampled coordinates jump between patches. Leaves smaller than ε can feed on those jumps,
    and the error then grows like ε/H. From there on the coordinates are made continuous first.
    """
    layers = discretisation.layers
    bases = [patch.harmonic(int(layers[patch.index])) for patch in mesh.patches]
    if not layers.any() or not discretisation.is_below_scale(mesh.hierarchy):
        return bases
    key = layers.tobytes()
    if key not in mesh.joined:
        mesh.joined[key] = _joined(mesh, bases)
    return mesh.joined[key]


def _joined(mesh: PatchMesh, bases: list[Array]) -> list[Array]:
    """The harmonic functions, with each coordinate made continuous across the patches."""
    shape = mesh.hierarchy.shape
    joined = [basis.copy() for basis in bases]
    for axis in (0, 1):
        # With the patch's place added, w approximates the global coordinate in units of patches.
        corners = np.indices((2, 2))[axis] * float(shape[axis])
        boundary = Loads(Datum("coordinate", mesh.hierarchy.medium.region), corners=corners)
        places = np.indices(shape)[axis].ravel()
        offsets = [k * patch.grid.one for k, patch in zip(places, mesh.patches, strict=True)]
        broken = [basis[axis] + offset for basis, offset in zip(bases, offsets, strict=True)]
        fields = recover(mesh, boundary, broken)
        for basis, field, offset in zip(joined, fields, offsets, strict=True):
            basis[axis] = field - offset
    return joined


def columns(mesh: PatchMesh, lagrange: Lagrange, index: int, harmonic: Array) -> Columns:
    """The classical basis on a whole patch of order 1, and otherwise φ∘w.

    φ∘w is interpolated on the fine grid. It needs no new fine solve (paper, section 2.2.4).
    """
    grid, tree = mesh.patches[index].grid, lagrange.tree
    leaf = tree.raster[tuple(np.multiply(divmod(index, tree.shape[1]), tree.resolution))]
    if tree.depths[leaf] == 0 and lagrange.order == 1:
        s, t, product = (grid.at_nodes(w).ravel() for w in harmonic)
        hats = _rows(bilinear(s, t, product), np.tile(np.arange(4), len(s)), 4)
        return Columns(grid, hats, lagrange.leaf_nodes[leaf])
    edges = tuple(mesh.skeleton.edges[index, side].axis.identity for side in PLANE_SIDES)
    to_points, to_nodes = _edge_maps(grid.identity, edges)
    at_nodes = [grid.at_nodes(w).ravel() for w in harmonic[:2]]
    points = at_nodes if to_points is None else [to_points @ w for w in at_nodes]
    values, nodes = _lagrange_values(lagrange, index, *map(_rounded, points))
    return Columns(grid, values if to_nodes is None else to_nodes @ values, nodes)


@lru_cache(maxsize=256)
def _edge_maps(axes: tuple[bytes, bytes], edges: tuple[bytes, ...]) -> tuple[Sparse, Sparse]:
    """The matrices from a grid's nodes to the points at which φ∘w is taken, and back.

    Where a neighbour is on another level, the trace is interpolated on the edge's own grid, which
    both can follow. Both patches then take φ∘w at the same points, and no slit opens between them.
    Where no neighbour is, the points are the nodes, and both matrices are None.
    """
    grid = Grid(*map(Axis.with_identity, axes))
    identity = sparse.eye_array(grid.size, format="csr")
    numbers, is_own = np.arange(grid.size).reshape(grid.shape), np.ones(grid.size, dtype=bool)
    to_points, to_nodes = [], []
    for side, edge in zip(PLANE_SIDES, map(Axis.with_identity, edges), strict=True):
        own, on_side = grid[side.along], side.of(numbers)
        if not own.same_as(edge):
            to_points.append(_resampling(own.identity, edge.identity) @ identity[on_side])
            spread = _resampling(edge.identity, own.identity)[1:-1]  # the corners stay the grid's
            to_nodes.append(identity[on_side[1:-1]].T @ spread)
            is_own[on_side[1:-1]] = False
    if not to_points:
        return None, None
    kept = identity[is_own]
    return sparse.vstack([kept, *to_points], "csr"), compact(sparse.hstack([kept.T, *to_nodes]))


@lru_cache(maxsize=256)
def _resampling(source: bytes, target: bytes) -> Sparse:
    """The matrix from a function's values at the nodes of one axis to those at another's."""
    ours, theirs = map(Axis.with_identity, (source, target))
    return ours.at(theirs.nodes) @ ours.interpolation


def _lagrange_values(lagrange: Lagrange, index: int, s: Array, t: Array) -> tuple[Sparse, Array]:
    """The matrix of the functions φ⁰ at the points (s, t) of a patch, and its columns' nodes."""
    leaves, s, t = lagrange.tree.locate(index, s, t)
    around = lagrange.leaf_nodes[leaves].ravel()
    is_reached = np.zeros(len(lagrange.nodes), dtype=bool)
    is_reached[around] = True
    nodes = np.flatnonzero(is_reached)
    places = np.empty(len(is_reached), dtype=np.int32)
    places[nodes] = np.arange(len(nodes))
    return _rows(lagrange.values(s, t), places[around], len(nodes)), nodes


def _rows(values: Array, places: Array, count: int) -> Sparse:
    """The matrix of `count` columns whose rows have these values, at these flat places."""
    starts = np.arange(0, values.size + 1, values.shape[1], dtype=np.int32)
    entries = values.ravel(), places.astype(np.int32, copy=False), starts
    return sparse.csr_array(entries, (len(values), count))


def _rounded(w: Array) -> Array:
    """A harmonic coordinate, rounded so that two patches have the same doubles on their edge.

    A leaf may be so small that w takes no fine node into it, but for some on its very edge. Its
    functions are then mere rounding, which differs between the patches. The Galerkin solve would
    scale them up, open a slit between the patches, and gain energy from it.
    """
    return np.round(w / _QUANTUM) * _QUANTUM
