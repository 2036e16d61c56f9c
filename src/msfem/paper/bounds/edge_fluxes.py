"""The best flux that the fine grids hold: ψ is solved for on all functions of the edges."""

import numpy as np
from scipy import sparse

from msfem.arrays import Array, Vector
from msfem.engines.direct import Equilibrator, StreamProblem
from msfem.paper.offline.linear import factorise
from msfem.paper.offline.substructure import Substructure
from msfem.paper.online.discretisation import PatchMesh
from msfem.paper.online.solve import CoarseProblem
from msfem.problem.loads import Loads


class EdgeFluxes:
    """The edges' matrix is made of the patches' Gram matrices."""

    def __init__(self, mesh: PatchMesh, equilibrator: Equilibrator) -> None:
        self.mesh, self.equilibrator = mesh, equilibrator
        self._local = mesh.all_traces @ equilibrator.free.matrix
        grams = sparse.block_diag([patch.stream.gram for patch in mesh.patches], format="csr")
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
        local = [patch.stream for patch in self.mesh.patches]
        loads = map(Substructure.eliminated, local, posed.forces)
        patches = list(zip(local, self.mesh.traces, loads, strict=True))
        forces = [p.work(load) - p.gram @ (trace @ posed.traces) for p, trace, load in patches]
        free = self._solve(self._local.T @ np.concatenate(forces))
        traces = posed.traces + self.equilibrator.free.matrix @ free
        return [p.extension(trace @ traces, load) for p, trace, load in patches]
