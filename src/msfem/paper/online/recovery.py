"""A conforming û from a u_H that may jump between patches (paper, section 3.1)."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from msfem.arrays import Array
from msfem.paper.offline.linear import factorise
from msfem.paper.online.discretisation import PatchMesh
from msfem.problem.loads import Loads

_NO_CHANGE = 1e-12


def recover(mesh: PatchMesh, loads: Loads, fields: Sequence[Array]) -> list[Array]:
    """Average the traces, weighted by A, and extend the change harmonically into each patch."""
    local = [patch.potential for patch in mesh.patches]
    given = [field.ravel()[problem.outer] for field, problem in zip(fields, local, strict=True)]
    weights = sparse.diags_array(np.concatenate([p.matrix.diagonal()[p.outer] for p in local]))
    trace = sparse.vstack(mesh.traces, format="csr")
    basis, values = (
        mesh.skeleton.free_potentials(loads).matrix,
        mesh.skeleton.dirichlet_values(loads),
    )
    free = trace @ basis
    misfit = np.concatenate(given) - trace @ values
    values += basis @ factorise(free.T @ weights @ free)(free.T @ (weights @ misfit))
    recovered = []
    for field, problem, old, matrix in zip(fields, local, given, mesh.traces, strict=True):
        new, flat = matrix @ values, field.flatten()
        if np.abs(new - old).max() > _NO_CHANGE * np.abs(values).max():
            flat += problem.extension(new - old)
        flat[problem.outer] = new
        recovered.append(flat.reshape(field.shape))
    return recovered
