"""Admissible pairs from MsFEM solutions, by local problems on the patches."""

from typing import Literal, TypeAlias

from msfem.arrays import Array
from msfem.engines.direct import Equilibrator
from msfem.paper.bounds.edge_fluxes import EdgeFluxes
from msfem.paper.bounds.vertex_fluxes import VertexFluxes
from msfem.paper.offline.clock import offline
from msfem.paper.online.discretisation import PatchMesh
from msfem.paper.online.recovery import recover
from msfem.paper.online.solve import CoarseProblem
from msfem.problem.plane.loads import Loads
from msfem.proof.grids.forms import MeshForms
from msfem.proof.grids.pair import Pair, Piece

Equilibration: TypeAlias = Literal["edges", "vertices"]
"""Tractions come from one problem on all edges or, as in the paper, a system at each vertex."""


class PatchPairs:
    """The maker of admissible pairs (û, q̂) for the coarse problems on one mesh of patches."""

    @offline
    def __init__(
        self, mesh: PatchMesh, boundary: Loads, equilibration: Equilibration = "edges"
    ) -> None:
        self.mesh = mesh
        self.forms = MeshForms([patch.forms for patch in mesh.patches], boundary.line_map)
        """The matrices and load vectors that bound these pairs."""
        equilibrator = Equilibrator(mesh.skeleton, [p.moments for p in mesh.patches], boundary)
        kind = VertexFluxes if equilibration == "vertices" else EdgeFluxes
        self._fluxes = kind(mesh, equilibrator)

    def pair(self, coarse: CoarseProblem, loads: Loads, values: Array) -> Pair:
        """The admissible pair that is recovered from the MsFEM solution `values` of these loads."""
        mesh = self.mesh
        potentials = recover(mesh, loads, coarse.fields(values))
        fluxes = self._fluxes.flux(coarse, loads, values)
        pieces = map(Piece, mesh.skeleton.grids, potentials, fluxes)
        return Pair(mesh.hierarchy.medium, loads, tuple(pieces), mesh.hierarchy.shape)
