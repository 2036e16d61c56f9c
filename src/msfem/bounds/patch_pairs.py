"""Admissible pairs from MsFEM solutions, by local problems on the patches."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from msfem.arrays import Array, Sparse, Vector
from msfem.bounds.equilibration import Equilibrator
from msfem.bounds.pair import Pair, Piece
from msfem.fine.assembly import assembled
from msfem.fine.linear import factorise
from msfem.online.discretisation import PatchMesh
from msfem.online.recovery import recover
from msfem.problem.loads import Loads


class StreamSolver:
    """A `Solver` for ψ on the patches' edges alone, from their stored Gram matrices."""

    def __init__(self, mesh: PatchMesh, basis: Sparse) -> None:
        self.mesh, self.basis = mesh, basis
        self.local = sparse.vstack(mesh.traces, format="csr") @ basis
        grams = sparse.block_diag([patch.stream_gram for patch in mesh.patches], format="csr")
        self._solve = factorise(self.local.T.tocsr() @ (grams @ self.local))

    def solve(self, loads: Sequence[Array], traces: Array) -> list[Array]:
        patches = list(zip(self.mesh.patches, self.mesh.traces, loads, strict=True))
        vectors = [assembled(patch.grid, load) for patch, _, load in patches]
        forces = [
            patch.stream.condensed(vector) - patch.stream_gram @ (trace @ traces)
            for (patch, trace, _), vector in zip(patches, vectors, strict=True)
        ]
        traces = traces + self.basis @ self._solve(self.local.T @ np.concatenate(forces))
        return [
            patch.stream.extension(trace @ traces, vector).reshape(patch.grid.shape)
            for (patch, trace, _), vector in zip(patches, vectors, strict=True)
        ]


class PatchPairs:
    """Makes pairs on one mesh of patches. A flux depends on h_K alone, and so is kept."""

    def __init__(self, mesh: PatchMesh, boundary: Loads) -> None:
        self.mesh = mesh
        moments = [patch.moments for patch in mesh.patches]
        self._equilibrator = Equilibrator(
            mesh.skeleton, moments, boundary, lambda basis: StreamSolver(mesh, basis)
        )
        self._fluxes: dict[Loads, list[Vector]] = {}

    def pair(self, loads: Loads, fields: Sequence[Array]) -> Pair:
        """For the MsFEM solution `fields` of these loads."""
        mesh = self.mesh
        if loads not in self._fluxes:
            weights = [patch.load_moments(loads) for patch in mesh.patches]
            self._fluxes[loads] = self._equilibrator.flux(loads, weights)
        pieces = map(Piece, mesh.skeleton.grids, recover(mesh, loads, fields), self._fluxes[loads])
        return Pair(mesh.ladder.medium, loads, tuple(pieces), mesh.ladder.shape)
