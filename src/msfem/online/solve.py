"""The coarse Galerkin problem. The primal and every adjoint share its one factorisation."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from msfem.arrays import Array, Sparse
from msfem.fine.linear import Solve, factorise
from msfem.offline.ladder import Ladder
from msfem.offline.store import Store
from msfem.online.discretisation import Discretisation, PatchMesh
from msfem.online.space import columns, harmonic_bases
from msfem.problem.loads import Loads

# Where w squeezes a good conductor to a point, φ∘w can be empty or depend on its neighbours.
_SHIFT = 1e-13


class CoarseProblem:
    """Solutions are values at the quadtree's nodes. `boundary` says which sides are Dirichlet."""

    def __init__(self, mesh: PatchMesh, discretisation: Discretisation, boundary: Loads) -> None:
        self.mesh, self.discretisation = mesh.on(discretisation.rungs), discretisation
        tree = discretisation.tree
        self.harmonic = harmonic_bases(self.mesh, discretisation)
        self.columns = [columns(self.mesh, tree, k, w) for k, w in enumerate(self.harmonic)]
        regular, continuity = tree.continuity
        self._fixed = np.zeros(len(tree.nodes), dtype=bool)
        for side in boundary.dirichlet_sides:
            line = tree.raster.shape[side.normal] if side.end else 0
            self._fixed |= tree.nodes[:, side.normal] == line
        self._basis = continuity[:, np.flatnonzero(~self._fixed[regular])]

    @classmethod
    def coarsest(cls, ladder: Ladder, store: Store, boundary: Loads) -> "CoarseProblem":
        start = Discretisation.coarsest(ladder.shape)
        return cls(PatchMesh(ladder, store, start.rungs), start, boundary)

    @property
    def unknowns(self) -> int:
        return self._basis.shape[1]

    @cached_property
    def _matrix(self) -> Sparse:
        rows, cols, entries = [], [], []
        for patch, basis in zip(self.mesh.patches, self.columns, strict=True):
            gram = (basis.vectors.T @ (patch.potential.matrix @ basis.vectors)).tocoo()
            rows.append(basis.nodes[gram.row])
            cols.append(basis.nodes[gram.col])
            entries.append(gram.data)
        where = np.concatenate(rows), np.concatenate(cols)
        return sparse.csr_array((np.concatenate(entries), where), 2 * self._fixed.shape)

    @cached_property
    def _solve(self) -> Solve:
        return factorise(self._basis.T @ self._matrix @ self._basis, _SHIFT)

    def solve(self, loads: Loads) -> Array:
        forces = np.zeros(len(self._fixed))
        for patch, basis in zip(self.mesh.patches, self.columns, strict=True):
            forces[basis.nodes] += basis.vectors.T @ patch.load_vector(loads)
        tree, domain = self.discretisation.tree, loads.domain
        x, y = (np.linspace(*domain.extent(a), tree.raster.shape[a] + 1) for a in (0, 1))
        values = loads.lifting(x, y)[tree.nodes[:, 0], tree.nodes[:, 1]]
        for _ in range(2):  # the second pass takes out the shift
            values += self._basis @ self._solve(self._basis.T @ (forces - self._matrix @ values))
        return values

    def fields(self, values: Array) -> list[Array]:
        """u_H on each patch's fine grid. It jumps between patches that are oversampled."""
        return [
            basis.field(values).reshape(patch.grid.shape)
            for patch, basis in zip(self.mesh.patches, self.columns, strict=True)
        ]

    def goal_value(self, fields: Sequence[Array], primal: Loads, goal: Loads) -> float:
        """Q(u_H)."""
        parts = zip(self.mesh.patches, fields, strict=True)
        value = sum(patch.load_vector(goal) @ field.ravel() for patch, field in parts)
        return float(value + goal.weight * primal.datum)
