"""The MsFEM space: on each patch a matrix of basis vectors, and the coarse nodes they belong to."""

from dataclasses import dataclass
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

_DENSE = 0.1  # the share of entries from which dense products are the faster
_QUANTUM = 2.0**-36  # far above the rounding of w, and far below the error of any fine grid


@dataclass(frozen=True, eq=False)
class Columns:
    """Basis functions on one patch: a column of fine coefficients for each coarse node."""

    vectors: Sparse
    nodes: Array

    def field(self, nodal_values: Array) -> Array:
        """The fine coefficients of the function with these values at all coarse nodes."""
        return self.vectors @ nodal_values[self.nodes]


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
            left, right = left.toarray(), right.toarray()
        return cls(trial, test, sparse.coo_array(left.T @ (patch.stiffness @ right)))

    def renumbered(self, numbers: Array) -> "Element":
        """The same element, where the coarse node k has become `numbers[k]`."""
        trial, test = (Columns(c.vectors, numbers[c.nodes]) for c in (self.trial, self.test))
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
    """The classical basis on a whole patch of order 1, and otherwise φ∘w."""
    grid, tree = mesh.patches[index].grid, lagrange.tree
    leaf = tree.locate(index, np.zeros(1), np.zeros(1))[0][0]
    if tree.depths[leaf] == 0 and lagrange.order == 1:
        hats = bilinear(harmonic[0], harmonic[1], harmonic[2], grid.one)
        return Columns(sparse.csr_array(hats.reshape(-1, 4)), lagrange.leaf_nodes[leaf])
    return _composed(mesh, lagrange, index, harmonic[:2])


def _composed(mesh: PatchMesh, lagrange: Lagrange, index: int, coordinates: Array) -> Columns:
    """φ∘w interpolated on the fine grid. It needs no new fine solve (paper, section 2.2.4).

    Where a neighbour is on another level, the trace is interpolated on the edge's own grid, which
    both can follow. Both patches then take φ∘w at the same points, and no slit opens between them.
    """
    grid = mesh.patches[index].grid
    edges = {side: mesh.skeleton.edges[index, side].axis for side in PLANE_SIDES}
    edges = {side: edge for side, edge in edges.items() if not grid[side.along].same_as(edge)}
    points = []
    for w in coordinates:
        on_edges = [grid[side.along].at(edge.nodes) @ side.of(w) for side, edge in edges.items()]
        points.append(_rounded(np.concatenate([grid.at_nodes(w).ravel(), *on_edges])))
    values, nodes = _lagrange_values(lagrange, index, *points)
    vectors = values[: grid.size] if edges else values
    if grid.degree > 1:
        vectors = grid.interpolation() @ vectors
    numbers, start = np.arange(grid.size).reshape(grid.shape), grid.size
    for side, edge in edges.items():
        on_edge = edge.interpolation @ values[start : start + edge.size]
        start += edge.size
        rows = side.of(numbers)
        change = grid[side.along].interpolant_of(edge) @ on_edge - vectors[rows]
        vectors = vectors + sparse.eye_array(grid.size, format="csr")[rows].T @ change
    return Columns(compact(vectors), nodes)


def _lagrange_values(lagrange: Lagrange, index: int, s: Array, t: Array) -> tuple[Sparse, Array]:
    """The matrix of the functions φ⁰ at the points (s, t) of a patch, and its columns' nodes."""
    leaves, s, t = lagrange.tree.locate(index, s, t)
    reached = np.unique(leaves)
    nodes, place = np.unique(lagrange.leaf_nodes[reached], return_inverse=True)
    # For each point, the columns of the shape functions of its leaf.
    place = place.reshape(len(reached), -1)[np.searchsorted(reached, leaves)]
    values = lagrange.values(s, t)
    rows = np.arange(0, values.size + 1, values.shape[1])
    return sparse.csr_array((values.ravel(), place.ravel(), rows), (len(s), len(nodes))), nodes


def _rounded(w: Array) -> Array:
    """A harmonic coordinate, rounded so that two patches have the same doubles on their edge.

    A leaf may be so small that w takes no fine node into it, but for some on its very edge. Its
    functions are then mere rounding, which differs between the patches. The Galerkin solve would
    scale them up, open a slit between the patches, and gain energy from it.
    """
    return np.round(w / _QUANTUM) * _QUANTUM
