"""The best flux that the fine grids hold: ψ is solved for on all functions of the edges."""

import numpy as np
from scipy import sparse

from msfem.arrays import Array, Vector
from msfem.engines.direct import Equilibrator, StreamProblem, assembled
from msfem.paper.offline.linear import factorise
from msfem.paper.online.discretisation import PatchMesh
from msfem.paper.online.solve import CoarseProblem
from msfem.problem.loads import Loads


class EdgeFluxes:
    """The edges' matrix is made of the patches' stored Gram matrices."""

    def __init__(self, mesh: PatchMesh, equilibrator: Equilibrator) -> None:
        self.mesh, self.equilibrator = mesh, equilibrator
        self._local = sparse.vstack(mesh.traces, format="csr") @ equilibrator.free.matrix
        grams = sparse.block_diag([patch.stream_gram for patch in mesh.patches], format="csr")
        self._solve = factorise(self._local.T.tocsr() @ (grams @ self._local))
        self._fluxes: dict[Loads, list[Vector]] = {}

    def flux(self, coarse: CoarseProblem, loads: Loads, values: Array) -> list[Vector]:
        """It depends on h_K alone, not on u_H, and so is kept."""
        if loads not in self._fluxes:
            weights = [patch.load_moments(loads) for patch in self.mesh.patches]
            posed = self.equilibrator.pose(loads, weights)
            self._fluxes[loads] = posed.flux(self._streams(posed))
        return self._fluxes[loads]

    def _streams(self, posed: StreamProblem) -> list[Array]:
        vectors = map(assembled, posed.grids, posed.forces)
        patches = list(zip(self.mesh.patches, self.mesh.traces, vectors, strict=True))
        forces = [
            patch.stream.condensed(vector) - patch.stream_gram @ (trace @ posed.traces)
            for patch, trace, vector in patches
        ]
        free = self._solve(self._local.T @ np.concatenate(forces))
        traces = posed.traces + self.equilibrator.free.matrix @ free
        return [patch.stream.extension(trace @ traces, vector) for patch, trace, vector in patches]
