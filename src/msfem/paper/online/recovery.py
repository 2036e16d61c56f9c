"""A conforming û from a u_H that may jump between patches (paper, section 3.1)."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from msfem.arrays import Array
from msfem.paper.offline.linear import factorise
from msfem.paper.online.discretisation import PatchMesh
from msfem.problem.plane.loads import Loads

_NO_CHANGE = 1e-12  # of the largest value; a smaller change of a trace is not extended


def recover(mesh: PatchMesh, loads: Loads, fields: Sequence[Array]) -> list[Array]:
    """A continuous potential with the loads' Dirichlet values, near to `fields` on each patch.

    The traces are averaged, weighted by A, and the change is extended harmonically.
    """
    given = [f.flat[patch.grid.on_boundary] for f, patch in zip(fields, mesh.patches, strict=True)]
    weights = sparse.diags_array(np.concatenate([patch.edge_stiffness for patch in mesh.patches]))
    trace = mesh.all_traces
    basis = mesh.skeleton.free_potentials(loads).matrix
    values = mesh.skeleton.dirichlet_values(loads)
    # Weighted least squares gives the values on the skeleton that are nearest to all traces.
    free = trace @ basis
    misfit = np.concatenate(given) - trace @ values
    values += basis @ factorise(free.T @ weights @ free)(free.T @ (weights @ misfit))
    least = _NO_CHANGE * np.abs(values).max()
    recovered = []
    for field, patch, old, matrix in zip(fields, mesh.patches, given, mesh.traces, strict=True):
        new = matrix @ values
        flat = field.flatten()
        if np.abs(new - old).max() > least:
            flat += patch.potential.extension(new - old)
        flat[patch.grid.on_boundary] = new
        recovered.append(flat.reshape(field.shape))
    return recovered
