"""Tractions that keep each patch in equilibrium, from a small system at each vertex.

This is step 1 of the paper's section 3.2. The average of the two sides and its correction are
weighted by A, so that neither forces a flow through a poor conductor.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from msfem.arrays import Array, minus
from msfem.engines.direct import CellPoints
from msfem.paper.offline.patch import Patch
from msfem.paper.online.lagrange import bilinear
from msfem.paper.online.solve import CoarseProblem
from msfem.problem.geometry import PLANE_SIDES, Side
from msfem.problem.plane.loads import Loads
from msfem.spaces.axis import Axis
from msfem.spaces.skeleton import Edge


@dataclass(frozen=True, eq=False)
class Traction:
    """The normal flux on one edge of a patch, and the conductivity that it passes through."""

    flux: Array
    """The broken coefficients of the flux through an edge, towards increasing x or y."""
    conductivity: Array
    """The mean of A across the edge, beside each of its cells."""


def equilibrated_tractions(
    coarse: CoarseProblem, loads: Loads, values: Array
) -> dict[Edge, Traction]:
    """The tractions of the MsFEM solution `values`, on each edge that has no Neumann data."""
    skeleton = coarse.mesh.skeleton
    fields = coarse.fields(values)
    beside: dict[Edge, list[tuple[int, Side]]] = defaultdict(list)
    for (k, side), edge in skeleton.edges.items():
        if side not in loads.tractions or skeleton.neighbour(k, side) is not None:
            beside[edge].append((k, side))
    one_sided = [_one_sided(coarse, k, loads, field) for k, field in enumerate(fields)]
    averaged = {
        edge: _Averaged(edge.axis, [one_sided[k][side] for k, side in places])
        for edge, places in beside.items()
    }

    # Each vertex has a 4 × 4 system. A row is the equilibrium of one of the patches around it, and
    # a column the change of the moment on one of the edges. Some are absent at the boundary.
    shape = skeleton.shape[0] + 1, skeleton.shape[1] + 1
    residuals = np.zeros((*shape, 2, 2))
    for k, (i, j) in enumerate(np.ndindex(skeleton.shape)):
        work = _residual_work(coarse, k, loads, fields[k])
        for a, b in np.ndindex(2, 2):
            residuals[i + a, j + b, a, b] = work[2 * a + b]
    misfits = residuals.reshape(-1, 4)
    matrices = np.zeros((len(misfits), 4, 4))
    unknowns = {}
    for edge, places in beside.items():
        vertices = edge.unknowns[[0, -1]]
        _, first_side = places[0]
        columns = 2 * first_side.axis + np.arange(2)
        for _, side in places:
            corners = side.of(np.arange(4).reshape(2, 2))
            matrices[vertices, corners, columns] = side.outward * averaged[edge].moment_scales
            misfits[vertices, corners] -= side.outward * averaged[edge].moments
        unknowns[edge] = vertices, columns

    # The unknowns are scaled so that the solution of least norm is the change of least energy.
    changes = (np.linalg.pinv(matrices, rtol=1e-11) @ misfits[..., None])[..., 0]
    return {
        edge: mean.corrected(mean.moment_scales * changes[unknowns[edge]])
        for edge, mean in averaged.items()
    }


def _residual_work(coarse: CoarseProblem, k: int, loads: Loads, field: Array) -> Array:
    """B_K(u_H, φ*) − F_K(φ*) for the test functions of the patch's four corners.

    They add up to minus the load on a patch, and to zero around a free vertex.
    """
    patch = coarse.mesh.patches[k]
    test = coarse.elements[k].test
    s, t = (coarse.lagrange.points[test.nodes] - divmod(k, coarse.mesh.hierarchy.shape[1])).T
    residual = patch.forces(field) - patch.load_vector(loads)
    return test.work(residual) @ bilinear(s, t)


def _one_sided(coarse: CoarseProblem, k: int, loads: Loads, field: Array) -> dict[Side, Traction]:
    """The traction of A∇u_H − q_Q on each side, in the space that the neighbour holds too."""
    patch = coarse.mesh.patches[k]
    moments = patch.moments
    pre_flux = patch.load_moments(loads).pre_flux
    flux = moments.coefficient.times(moments.vector(patch.grid.gradient(field)))
    net_flux = minus(flux, pre_flux) if pre_flux else flux
    broken = [moments.project(component) for component in net_flux]
    edges = coarse.mesh.skeleton.edges
    return {
        side: _trace(patch, broken[side.axis], side, edges[k, side].axis) for side in PLANE_SIDES
    }


def _trace(patch: Patch, broken: Array, side: Side, shared: Axis) -> Traction:
    """The normal flux of a broken field on one side of a patch, in the `shared` edge space."""
    own, across = patch.grid[side.along], patch.grid[side.axis]
    moments = patch.moments
    at_side = across.at(across.lines[[-side.end]], across.size - 1)
    flow = own.antiderivative((at_side @ np.moveaxis(broken, side.axis, 0))[0])
    weights = moments.coefficient.yy if side.axis else moments.coefficient.xx
    sums = side.of(moments.cell_sums(weights)) / across.widths[-side.end]
    conductivity = np.add.reduceat(sums, np.searchsorted(own.lines, shared.lines[:-1]))
    conductivity /= shared.widths
    return Traction(shared.derivative(shared.interpolant_of(own) @ flow), conductivity)


class _Averaged:
    """The mean traction on an edge, and its moments against the hats of the edge's two ends."""

    def __init__(self, axis: Axis, sides: list[Traction]) -> None:
        resistances = [1 / side.conductivity for side in sides]
        total = np.sum(resistances, axis=0)
        shares = np.repeat(resistances / total, axis.degree, axis=1)
        self._flux = np.sum(shares * [side.flux for side in sides], axis=0)
        self._conductivity = 1 / total
        self._points = CellPoints(axis)
        evaluation = self._points.evaluation
        rise = evaluation[axis.size] @ axis.linear(axis.lines - axis.lines[0]) / np.ptp(axis.lines)
        hats = np.array([1 - rise, rise])
        weights = self._points.weights
        self.moments = hats @ (weights * (evaluation[axis.size - 1] @ self._flux))
        self._shapes = hats * weights * np.repeat(self._conductivity, self._points.count)
        self._inverse_mass = np.linalg.pinv(self._shapes @ hats.T)
        self.moment_scales = 1 / np.sqrt(np.diag(self._inverse_mass))
        """How far each moment can be changed for a unit of energy."""

    def corrected(self, changes: Array) -> Traction:
        """The traction whose moments differ by `changes`: A times an affine function is added."""
        correction = self._points.project(self._inverse_mass @ changes @ self._shapes)
        return Traction(self._flux + correction, self._conductivity)
