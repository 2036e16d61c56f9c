"""The best flux that the fine grids hold: ψ is solved for on all functions of the edges."""

import numpy as np
from scipy import sparse

from msfem.arrays import Array, Sparse, Vector
from msfem.engines.direct import Equilibrator, StreamProblem
from msfem.paper.offline.linear import compact, factorise
from msfem.paper.online.discretisation import PatchMesh
from msfem.paper.online.solve import CoarseProblem
from msfem.problem.plane.loads import Loads


class EdgeFluxes:
    """Equilibrated fluxes from one global problem for ψ on the skeleton.

    Its matrix is assembled from the patches' Schur complements.
    """

    def __init__(self, mesh: PatchMesh, equilibrator: Equilibrator) -> None:
        self.mesh = mesh
        self.equilibrator = equilibrator
        self._local = compact(mesh.all_traces @ equilibrator.free.matrix)
        grams = _block_diagonal([patch.stream.gram for patch in mesh.patches])
        self._solve = factorise(self._local.T.tocsr() @ (grams @ self._local))
        self._fluxes: dict[Loads, list[Vector]] = {}

    def flux(self, coarse: CoarseProblem, loads: Loads, values: Array) -> list[Vector]:
        """The flux on each patch. It depends on h_K alone, not on u_H, and so is kept."""
        if loads not in self._fluxes:
            weights = [patch.load_moments(loads) for patch in self.mesh.patches]
            posed = self.equilibrator.pose(loads, weights)
            self._fluxes[loads] = posed.flux(self._streams(posed))
        return self._fluxes[loads]

    def _streams(self, posed: StreamProblem) -> list[Array]:
        """The stream function ψ on each patch: first its traces, and then their extensions."""
        local = [patch.stream for patch in self.mesh.patches]
        loads = [p.eliminated(force) for p, force in zip(local, posed.forces, strict=True)]
        patches = list(zip(local, self.mesh.traces, loads, strict=True))
        forces = [p.work(load) - p.gram @ (trace @ posed.traces) for p, trace, load in patches]
        free = self._solve(self._local.T @ np.concatenate(forces))
        traces = posed.traces + self.equilibrator.free.matrix @ free
        return [p.extension(trace @ traces, load) for p, trace, load in patches]


def _block_diagonal(blocks: list[Array]) -> Sparse:
    """The sparse matrix with these diagonal blocks. SciPy's own is slow for dense ones."""
    sizes = np.array([len(block) for block in blocks])
    spans = zip(np.cumsum(sizes), sizes, strict=True)
    columns = [np.tile(np.arange(stop - n, stop, dtype=np.int32), n) for stop, n in spans]
    rows = np.cumsum(np.append(0, sizes.repeat(sizes)), dtype=np.int32)
    entries = np.concatenate([block.ravel() for block in blocks])
    return sparse.csr_array((entries, np.concatenate(columns), rows))
