"""A conforming û from a u_H that may jump between patches (paper, section 3.1)."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from msfem.arrays import Array
from msfem.paper.offline.clock import offline
from msfem.paper.offline.linear import factorise
from msfem.paper.online.discretisation import PatchMesh
from msfem.problem.plane.loads import Loads

_NO_CHANGE = 1e-9  # of the largest value; a smaller change of a trace is not extended


def recover(mesh: PatchMesh, loads: Loads, fields: Sequence[Array]) -> list[Array]:
    """A continuous potential with the loads' Dirichlet values, near to `fields` on each patch.

    The traces are averaged, weighted by A, and the change is extended harmonically.
    """
    given = [f.flat[patch.grid.on_boundary] for f, patch in zip(fields, mesh.patches, strict=True)]
    sides = tuple(loads.dirichlet_sides)
    if sides not in mesh.averages:
        mesh.averages[sides] = _average(mesh, loads)
    values = mesh.skeleton.dirichlet_values(loads)
    values += mesh.averages[sides](np.concatenate(given) - mesh.all_traces @ values)
    least = _NO_CHANGE * np.abs(values).max()
    traces = mesh.on_boundaries(values)
    recovered = []
    for field, patch, old, new in zip(fields, mesh.patches, given, traces, strict=True):
        flat = field.flatten()
        if np.abs(new - old).max() > least:
            flat += patch.potential.extension(new - old)
        flat[patch.grid.on_boundary] = new
        recovered.append(flat.reshape(field.shape))
    return recovered


@offline
def _average(mesh: PatchMesh, loads: Loads) -> Callable[[Array], Array]:
    """The map from all the patches' traces to the nearest free values on the skeleton."""
    weights = sparse.diags_array(np.concatenate([patch.edge_stiffness for patch in mesh.patches]))
    basis = mesh.skeleton.free_potentials(loads).matrix
    free = mesh.all_traces @ basis
    weighted = free.T @ weights
    solve = factorise(weighted @ free)  # weighted least squares
    return lambda traces: basis @ solve(weighted @ traces)
