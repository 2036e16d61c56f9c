"""The best flux that the fine grids hold: ψ is solved for on all functions of the edges."""

import numpy as np
from scipy import sparse

from msfem.arrays import Array, Sparse, Vector
from msfem.engines.direct import Equilibrator
from msfem.paper.bounds.frontal import Block, FrontalCholesky
from msfem.paper.offline.clock import offline
from msfem.paper.online.discretisation import PatchMesh
from msfem.paper.online.solve import CoarseProblem
from msfem.problem.plane.loads import Loads


class EdgeFluxes:
    """Equilibrated fluxes from one global problem for ψ on the skeleton.

    Its matrix is assembled from the patches' Schur complements.
    """

    @offline
    def __init__(self, mesh: PatchMesh, equilibrator: Equilibrator) -> None:
        self.mesh = mesh
        self.equilibrator = equilibrator
        self._local = (mesh.all_traces @ equilibrator.free.matrix).tocsr()
        blocks = [
            _block(self._local[rows], patch.stream_gram)
            for patch, rows in zip(mesh.patches, mesh.boundary_rows, strict=True)
        ]
        self._factors = FrontalCholesky(blocks, mesh.hierarchy.shape)
        self._fluxes: dict[Loads, list[Vector]] = {}

    def flux(self, coarse: CoarseProblem, loads: Loads, values: Array) -> list[Vector]:
        """The flux on each patch. It depends on h_K alone, not on u_H, and so is kept."""
        if loads not in self._fluxes:
            mesh = self.mesh
            posed = self.equilibrator.pose([patch.load_moments(loads) for patch in mesh.patches])
            local = [
                (patch, patch.stream_load(loads, particular))
                for patch, particular in zip(mesh.patches, posed.particular, strict=True)
            ]
            given = zip(local, mesh.on_boundaries(posed.traces), strict=True)
            forces = [f.work - patch.stream_gram @ trace for (patch, f), trace in given]
            free = self._factors.solve(self._local.T @ np.concatenate(forces))
            traces = mesh.on_boundaries(posed.traces + self.equilibrator.free.matrix @ free)
            solved = zip(local, traces, strict=True)
            streams = [patch.stream.extension(trace, f.load) for (patch, f), trace in solved]
            self._fluxes[loads] = posed.flux(streams)
        return self._fluxes[loads]


def _block(trace: Sparse, gram: Array) -> Block:
    """A patch's Schur complement, on the free unknowns that its `trace` comes from."""
    unknowns, columns = np.unique(trace.indices, return_inverse=True)
    own = sparse.csc_array((trace.data, columns, trace.indptr), (len(unknowns), len(gram)))
    return Block(unknowns, own @ (own @ gram).T)
