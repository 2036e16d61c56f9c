"""A conforming û from a u_H that may jump between patches (paper, section 3.1)."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from msfem.arrays import Array
from msfem.paper.offline.linear import factorise
from msfem.paper.online.discretisation import PatchMesh
from msfem.problem.plane.loads import Loads

_NO_CHANGE = 1e-12


def recover(mesh: PatchMesh, loads: Loads, fields: Sequence[Array]) -> list[Array]:
    """Average the traces, weighted by A, and extend the change harmonically into each patch."""
    given = [f.flat[patch.grid.on_boundary] for f, patch in zip(fields, mesh.patches, strict=True)]
    weights = sparse.diags_array(np.concatenate([patch.edge_stiffness for patch in mesh.patches]))
    trace = mesh.all_traces
    basis, values = (
        mesh.skeleton.free_potentials(loads).matrix,
        mesh.skeleton.dirichlet_values(loads),
    )
    free = trace @ basis
    misfit = np.concatenate(given) - trace @ values
    values += basis @ factorise(free.T @ weights @ free)(free.T @ (weights @ misfit))
    recovered, least = [], _NO_CHANGE * np.abs(values).max()
    for field, patch, old, matrix in zip(fields, mesh.patches, given, mesh.traces, strict=True):
        new, flat = matrix @ values, field.flatten()
        if np.abs(new - old).max() > least:
            flat += patch.potential.extension(new - old)
        flat[patch.grid.on_boundary] = new
        recovered.append(flat.reshape(field.shape))
    return recovered
