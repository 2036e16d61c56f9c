"""Tractions that hold each patch in equilibrium, from a small system at each vertex.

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
    flux: Array
    """The broken coefficients of the flux through an edge, towards increasing x or y."""
    conductivity: Array
    """Across the edge, beside each of its cells."""


def equilibrated_tractions(
    coarse: CoarseProblem, loads: Loads, values: Array
) -> dict[Edge, Traction]:
    """For the MsFEM solution `values`, on each edge that has no Neumann data."""
    skeleton, fields = coarse.mesh.skeleton, coarse.fields(values)
    beside: dict[Edge, list[tuple[int, Side]]] = defaultdict(list)
    for (k, side), edge in skeleton.edges.items():
        if side not in loads.tractions or skeleton.neighbour(k, side) is not None:
            beside[edge].append((k, side))
    own = [_one_sided(coarse, k, loads, field) for k, field in enumerate(fields)]
    averaged = {edge: _Averaged(edge.axis, [own[k][s] for k, s in beside[edge]]) for edge in beside}
    # At each vertex, the four patches and the four edges around it. Some may be absent.
    shape = skeleton.shape[0] + 1, skeleton.shape[1] + 1
    matrices, residuals = np.zeros((shape[0] * shape[1], 4, 4)), np.zeros((*shape, 2, 2))
    for k, (i, j) in enumerate(np.ndindex(skeleton.shape)):
        work = _residual_work(coarse, k, loads, fields[k])
        for a, b in np.ndindex(2, 2):
            residuals[i + a, j + b, a, b] = work[2 * a + b]
    misfits, slots = residuals.reshape(-1, 4), {}
    for edge, places in beside.items():
        vertices, columns = edge.unknowns[[0, -1]], 2 * places[0][1].axis + np.arange(2)
        for _, side in places:
            corners = side.of(np.arange(4).reshape(2, 2))
            matrices[vertices, corners, columns] = side.outward * averaged[edge].ease
            misfits[vertices, corners] -= side.outward * averaged[edge].moments
        slots[edge] = vertices, columns
    changes = (np.linalg.pinv(matrices, rtol=1e-11) @ misfits[..., None])[..., 0]
    return {
        edge: mean.corrected(mean.ease * changes[slots[edge]]) for edge, mean in averaged.items()
    }


def _residual_work(coarse: CoarseProblem, k: int, loads: Loads, field: Array) -> Array:
    """B_K(u_H, φ*) − F_K(φ*) for the test functions of the patch's four corners.

    They add up to minus the load on a patch, and to zero around a free vertex.
    """
    patch, test = coarse.mesh.patches[k], coarse.elements[k].test
    s, t = (coarse.lagrange.points[test.nodes] - divmod(k, coarse.mesh.hierarchy.shape[1])).T
    residual = patch.stiffness @ field.ravel() - patch.load_vector(loads)
    return residual @ test.vectors @ bilinear(s, t)


def _one_sided(coarse: CoarseProblem, k: int, loads: Loads, field: Array) -> dict[Side, Traction]:
    """The traction of A∇u_H − q_Q on each side, in the space that the neighbour holds too."""
    patch = coarse.mesh.patches[k]
    moments, pre_flux = patch.moments, patch.load_moments(loads).pre_flux
    flux = moments.coefficient.times(moments.vector(patch.grid.gradient(field)))
    broken = [moments.project(q) for q in (minus(flux, pre_flux) if pre_flux else flux)]
    edges = coarse.mesh.skeleton.edges
    return {
        side: _trace(patch, broken[side.axis], side, edges[k, side].axis) for side in PLANE_SIDES
    }


def _trace(patch: Patch, broken: Array, side: Side, shared: Axis) -> Traction:
    own, across, moments = patch.grid[side.along], patch.grid[side.axis], patch.moments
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
        self._conductivity, self._points = 1 / total, CellPoints(axis)
        evaluation = self._points.evaluation
        rise = evaluation[axis.size] @ axis.linear(axis.lines - axis.lines[0]) / np.ptp(axis.lines)
        hats, weights = np.array([1 - rise, rise]), self._points.weights
        self.moments = hats @ (weights * (evaluation[axis.size - 1] @ self._flux))
        self._shapes = hats * weights * np.repeat(self._conductivity, self._points.count)
        self._inverse_mass = np.linalg.pinv(self._shapes @ hats.T)
        self.ease = 1 / np.sqrt(np.diag(self._inverse_mass))
        """How far each moment can be changed for a unit of energy."""

    def corrected(self, changes: Array) -> Traction:
        """With A times the affine function added that changes the moments by so much."""
        correction = self._points.project(self._inverse_mass @ changes @ self._shapes)
        return Traction(self._flux + correction, self._conductivity)
