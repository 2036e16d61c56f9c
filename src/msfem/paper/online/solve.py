"""The coarse problem. The primal and every adjoint share its one factorisation."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from msfem.arrays import Array, Sparse
from msfem.engines.store import Store
from msfem.paper.offline.clock import offline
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

    @offline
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
            vars(coarser).pop("_rows", None)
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
    def _rows(self) -> Sparse:
        """The matrix before its sums: a row for each test function of each element in turn."""
        matrices = [element.matrix for element in self.elements]
        columns = [e.trial.nodes.astype(np.int32)[e.matrix.indices] for e in self.elements]
        counts = np.concatenate([[0], *(np.diff(matrix.indptr) for matrix in matrices)])
        entries = np.concatenate([matrix.data for matrix in matrices])
        starts, shape = counts.cumsum(dtype=np.int32), (len(counts) - 1, len(self.lagrange.nodes))
        return sparse.csr_array((entries, np.concatenate(columns), starts), shape)

    @cached_property
    def _sums(self) -> Sparse:
        """The matrix that adds up those rows, for each free test function."""
        return self._basis[np.concatenate([e.test.nodes for e in self.elements])].T.tocsr()

    @cached_property
    def _solve(self) -> Solve:
        symmetric = self.formulation == "galerkin"
        return factorise(self._sums @ self._rows @ self._basis, _SHIFT, symmetric)

    def solve(self, loads: Loads) -> Array:
        """The nodal values of u_H for loads with this problem's Dirichlet sides."""
        nodes = self.lagrange.nodes
        parts = zip(self.mesh.patches, self.elements, strict=True)
        forces = np.concatenate([e.test.work(patch.load_vector(loads)) for patch, e in parts])
        values = np.zeros(len(nodes))
        if loads.corners.any():
            counts = self.lagrange.extent + 1
            x, y = (np.linspace(*loads.domain.extent(a), counts[a]) for a in (0, 1))
            values = loads.lifting(x, y)[nodes[:, 0], nodes[:, 1]]
        for _ in range(2):  # the second pass takes out the shift
            values += self._basis @ self._solve(self._sums @ (forces - self._rows @ values))
        return values

    def fields(self, values: Array) -> list[Array]:
        """u_H on each patch's fine grid. It jumps between patches that are oversampled."""
        return [element.trial.field(values) for element in self.elements]

    def goal_value(self, fields: Sequence[Array], primal: Loads, goal: Loads) -> float:
        """Q(u_H) for the `fields` of u_H, with the offset that was taken off the primal's data."""
        parts = zip(self.mesh.patches, fields, strict=True)
        value = sum(patch.load_vector(goal) @ field.ravel() for patch, field in parts)
        return float(value + goal.weight * primal.offset)
