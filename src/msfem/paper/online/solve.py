"""The coarse problem. The primal and every adjoint share its one factorisation."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from msfem.arrays import Array, Sparse
from msfem.engines.store import Store
from msfem.paper.offline.hierarchy import GridHierarchy
from msfem.paper.offline.linear import Solve, compact, factorise
from msfem.paper.online.discretisation import Discretisation, Formulation, PatchMesh
from msfem.paper.online.lagrange import Lagrange
from msfem.paper.online.space import Element, harmonic_bases
from msfem.problem.plane.loads import Loads

# Where w squeezes a good conductor to a point, φ∘w can be empty or depend on its neighbours.
_SHIFT = 1e-13
_NUDGE = 1e-6  # keeps nodes with their patch, and off the leaves' edges where rounding would decide


class CoarseProblem:
    """The MsFEM system of a discretisation. Its solutions are values at the Lagrange nodes.

    `boundary` says which sides are Dirichlet. If it refines a `coarser` problem of the same method,
    it takes over the unchanged elements.
    """

    def __init__(
        self,
        mesh: PatchMesh,
        discretisation: Discretisation,
        boundary: Loads,
        coarser: "CoarseProblem | None" = None,
    ) -> None:
        self.mesh = mesh.on(discretisation.levels)
        self.discretisation = discretisation
        if coarser:  # two factorisations at once would double the peak of memory
            vars(coarser).pop("_solve", None)
            vars(coarser).pop("_matrix", None)
        self.lagrange = lagrange = Lagrange(discretisation.tree, discretisation.order)
        self.harmonic = harmonic_bases(self.mesh, discretisation)
        # w moves φ∘w off the support of φ⁰ on leaves below ε, and Petrov-Galerkin is unstable.
        below_scale = discretisation.is_below_scale(mesh.hierarchy)
        self.formulation: Formulation = "galerkin" if below_scale else discretisation.formulation
        kept: dict[int, Element] = {}
        if coarser and coarser.formulation == self.formulation:
            kept = self._unchanged(coarser)
        self.elements: list[Element] = [
            kept.get(k) or Element.of(self.mesh, lagrange, k, w, self.formulation)
            for k, w in enumerate(self.harmonic)
        ]
        regular, continuity = lagrange.continuity
        fixed = np.zeros(len(lagrange.nodes), dtype=bool)
        for side in boundary.dirichlet_sides:
            line = lagrange.extent[side.axis] if side.end else 0
            fixed |= lagrange.nodes[:, side.axis] == line
        self._basis = compact(continuity[:, np.flatnonzero(~fixed[regular])])

    @classmethod
    def on(
        cls, hierarchy: GridHierarchy, store: Store, discretisation: Discretisation, boundary: Loads
    ) -> "CoarseProblem":
        """The coarse problem on a new mesh of patches."""
        return cls(PatchMesh(hierarchy, store, discretisation.levels), discretisation, boundary)

    def _unchanged(self, coarser: "CoarseProblem") -> dict[int, Element]:
        """The elements of `coarser` that are still valid, by patch, with this problem's numbers."""
        numbers = self.lagrange.numbers_of(coarser.lagrange)
        stale = self.discretisation.near_changes(coarser.discretisation)
        return {
            k: element.renumbered(numbers)
            for k, element in enumerate(coarser.elements)
            if not stale[k] and self.harmonic[k] is coarser.harmonic[k]
        }

    @property
    def unknowns(self) -> int:
        return self._basis.shape[1]

    @cached_property
    def node_leaves(self) -> Array:
        """The leaf that w takes each fine node to, for one patch after another."""
        leaves = []
        for patch, harmonic in zip(self.mesh.patches, self.harmonic, strict=True):
            w = np.array([patch.grid.at_nodes(coordinate).ravel() for coordinate in harmonic[:2]])
            s, t = np.clip(w + _NUDGE, _NUDGE, 1 - _NUDGE)
            leaves.append(self.discretisation.tree.locate(patch.index, s, t)[0])
        return np.concatenate(leaves)

    @cached_property
    def _matrix(self) -> Sparse:
        rows = np.concatenate([e.test.nodes[e.matrix.row] for e in self.elements], dtype=np.int32)
        columns = np.concatenate(
            [e.trial.nodes[e.matrix.col] for e in self.elements], dtype=np.int32
        )
        entries = np.concatenate([e.matrix.data for e in self.elements])
        size = len(self.lagrange.nodes)
        return sparse.csr_array((entries, (rows, columns)), (size, size))

    @cached_property
    def _solve(self) -> Solve:
        symmetric = self.formulation == "galerkin"
        return factorise(self._basis.T.tocsr() @ (self._matrix @ self._basis), _SHIFT, symmetric)

    def solve(self, loads: Loads) -> Array:
        """The nodal values of u_H for loads with this problem's Dirichlet sides."""
        nodes = self.lagrange.nodes
        forces = np.zeros(len(nodes))
        for patch, element in zip(self.mesh.patches, self.elements, strict=True):
            forces[element.test.nodes] += element.test.vectors.T @ patch.load_vector(loads)
        x, y = (np.linspace(*loads.domain.extent(a), self.lagrange.extent[a] + 1) for a in (0, 1))
        values = loads.lifting(x, y)[nodes[:, 0], nodes[:, 1]]
        for _ in range(2):  # the second pass takes out the shift
            values += self._basis @ self._solve(self._basis.T @ (forces - self._matrix @ values))
        return values

    def fields(self, values: Array) -> list[Array]:
        """u_H on each patch's fine grid. It jumps between patches that are oversampled."""
        return [
            element.trial.field(values).reshape(patch.grid.shape)
            for patch, element in zip(self.mesh.patches, self.elements, strict=True)
        ]

    def goal_value(self, fields: Sequence[Array], primal: Loads, goal: Loads) -> float:
        """Q(u_H) for the `fields` of u_H, with the offset that was taken off the primal's data."""
        parts = zip(self.mesh.patches, fields, strict=True)
        value = sum(patch.load_vector(goal) @ field.ravel() for patch, field in parts)
        return float(value + goal.weight * primal.offset)
