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
    """Equilibrated fluxes from the tractions of the vertex systems.

    Tractions are the slopes of the stream function ψ along the edges, so they are Dirichlet data
    for its local problems.
    """

    def __init__(self, mesh: PatchMesh, equilibrator: Equilibrator) -> None:
        self.mesh = mesh
        self.equilibrator = equilibrator
        self._loaded: dict[Loads, tuple[StreamProblem, list[Array]]] = {}

    def flux(self, coarse: CoarseProblem, loads: Loads, values: Array) -> list[Vector]:
        """The flux on each patch: a sum of the elementary solutions, and one for the loads."""
        posed, bubbles = self._for_loads(loads)
        tractions = equilibrated_tractions(coarse, loads, values)
        traces = self.mesh.on_boundaries(self._integrated(tractions, posed))
        streams = []
        for patch, trace, bubble in zip(self.mesh.patches, traces, bubbles, strict=True):
            stream = patch.stream_solutions @ trace + bubble
            stream[patch.grid.on_boundary] = trace  # continuity must not rest on a stored entry
            streams.append(stream)
        return posed.flux(streams)

    def _for_loads(self, loads: Loads) -> tuple[StreamProblem, list[Array]]:
        """The problem of ψ for these loads, and its solution with zero trace on each patch."""
        if loads not in self._loaded:
            patches = self.mesh.patches
            posed = self.equilibrator.pose([patch.load_moments(loads) for patch in patches])
            bubbles = []
            for patch, particular in zip(patches, posed.particular, strict=True):
                load, work = patch.stream_load(loads, particular)
                bubbles.append(patch.stream.extension(np.zeros(len(work)), load))
            self._loaded[loads] = posed, bubbles
        return self._loaded[loads]

    def _integrated(self, tractions: Mapping[Edge, Traction], posed: StreamProblem) -> Array:
        """The traces of ψ whose flux has these tractions.

        Least squares meets tractions that are in equilibrium. Whatever they lack, from rounding
        or a test function that strays beyond its patches, it spreads over the good conductors.
        """
        skeleton = self.mesh.skeleton
        places = {edge: place for place, edge in skeleton.edges.items()}
        identity = sparse.eye_array(skeleton.size, format="csr")
        rows, wanted = [], []
        for edge, traction in tractions.items():
            k, side = places[edge]
            axis = edge.axis
            particular = side.of(posed.particular[k][side.axis])[0] * axis.one
            sign = -1 if side.axis else 1  # curl ψ = (∂ψ/∂y, −∂ψ/∂x)
            slope = sign * (traction.flux - particular)
            # The Legendre polynomial of degree n has the mean square 1 / (2n + 1).
            mean_squares = 1 / (2 * np.arange(axis.degree) + 1)
            roots = np.sqrt(np.outer(axis.widths / traction.conductivity, mean_squares).ravel())
            derivative = sparse.csr_array(roots[:, None] * axis.derivative(np.eye(axis.size)))
            rows.append(derivative @ identity[edge.unknowns])
            wanted.append(roots * slope)
        slopes = sparse.vstack(rows, format="csr")
        basis = self.equilibrator.free.matrix
        free = slopes @ basis
        misfit = np.concatenate(wanted) - slopes @ posed.traces
        return posed.traces + basis @ factorise(free.T @ free)(free.T @ misfit)
