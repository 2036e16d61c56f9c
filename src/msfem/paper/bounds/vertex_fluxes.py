"""The paper's flux (its section 3.2): equilibrated tractions, then local problems."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from msfem.arrays import Array, Vector
from msfem.engines.direct import Equilibrator, StreamProblem
from msfem.paper.bounds.tractions import Traction, equilibrated_tractions
from msfem.paper.offline.linear import factorise
from msfem.paper.online.discretisation import PatchMesh
from msfem.paper.online.solve import CoarseProblem
from msfem.problem.plane.loads import Loads
from msfem.spaces.skeleton import Edge


class VertexFluxes:
    """Tractions are the slopes of ψ along the edges, so they are Dirichlet data for it."""

    def __init__(self, mesh: PatchMesh, equilibrator: Equilibrator) -> None:
        self.mesh, self.equilibrator = mesh, equilibrator
        self._loaded: dict[Loads, tuple[StreamProblem, list[Array]]] = {}

    def flux(self, coarse: CoarseProblem, loads: Loads, values: Array) -> list[Vector]:
        """Superposed from the elementary solutions, and one solution for the loads."""
        posed, bubbles = self._for_loads(loads)
        traces = self._integrated(equilibrated_tractions(coarse, loads, values), posed)
        streams = []
        for patch, matrix, bubble in zip(self.mesh.patches, self.mesh.traces, bubbles, strict=True):
            trace = matrix @ traces
            stream = patch.stream_solutions @ trace + bubble
            stream[patch.grid.on_boundary] = trace  # continuity must not rest on a stored entry
            streams.append(stream)
        return posed.flux(streams)

    def _for_loads(self, loads: Loads) -> tuple[StreamProblem, list[Array]]:
        if loads not in self._loaded:
            patches = self.mesh.patches
            posed = self.equilibrator.pose(loads, [patch.load_moments(loads) for patch in patches])
            bubbles = [
                p.stream.extension(np.zeros(len(p.stream.gram)), p.stream.eliminated(force))
                for p, force in zip(patches, posed.forces, strict=True)
            ]
            self._loaded[loads] = posed, bubbles
        return self._loaded[loads]

    def _integrated(self, tractions: Mapping[Edge, Traction], posed: StreamProblem) -> Array:
        """The traces of ψ whose flux has these tractions.

        Least squares meets tractions that are in equilibrium. Whatever they lack, from rounding
        or a test function that strays beyond its patches, it spreads over the good conductors.
        """
        skeleton, basis = self.mesh.skeleton, self.equilibrator.free.matrix
        places = {edge: place for place, edge in skeleton.edges.items()}
        identity, rows, wanted = sparse.eye_array(skeleton.size, format="csr"), [], []
        for edge, traction in tractions.items():
            (k, side), axis = places[edge], edge.axis
            particular = side.of(posed.particular[k][side.axis])[0] * axis.one
            slope = (traction.flux - particular) * (-1 if side.axis else 1)
            norms = np.outer(
                axis.widths / traction.conductivity, 1 / np.r_[1 : 2 * axis.degree : 2]
            )
            roots = np.sqrt(norms.ravel())
            derivative = sparse.csr_array(roots[:, None] * axis.derivative(np.eye(axis.size)))
            rows.append(derivative @ identity[edge.unknowns])
            wanted.append(roots * slope)
        slopes = sparse.vstack(rows, format="csr")
        free, misfit = slopes @ basis, np.concatenate(wanted) - slopes @ posed.traces
        return posed.traces + basis @ factorise(free.T @ free)(free.T @ misfit)
