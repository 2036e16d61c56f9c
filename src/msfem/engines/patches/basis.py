"""The multiscale potentials and fluxes of one patch, for traces of degree k.

A *slot* (m, n) stands for φ_m(s) φ_n(t): the local basis of `axis.py`, with the patch as one cell.

- The potential of a slot on the edges is the A-harmonic extension of its trace. That of a bubble's
  slot is the response to the load L_{m−2}(s) L_{n−2}(t).
- The flux of a slot on the edges is the curl of its extension for A / det A. A bubble's is zero.
- k² more fluxes have the divergences L_a(s) L_b(t) / area, and the least energy for their traces.

Traces are polynomials that neighbours share. So the coefficients of an admissible pair on the
coarse grid give an admissible pair of these fields, whatever each patch's fine grid is.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from msfem.arrays import Array, Vector
from msfem.engines.direct import CellPoints, Condensed, Moments, bubble_slots, matrix_batches
from msfem.problem.medium import Tensor
from msfem.spaces.axis import Axis, gauss, local_slopes, local_values
from msfem.spaces.grid import Grid


@dataclass(frozen=True, eq=False)
class Basis:
    """Fields are indexed [column, x, y]."""

    grid: Grid
    potentials: Array
    fluxes: Vector
    means: Array
    """Of each potential times L_a(s) L_b(t), indexed [(a, b), column]."""


@cache
def polynomial_integrals(order: int) -> tuple[Array, Array]:
    """∫ flux·∇potential, and `Basis.means`, for the plain polynomials of the slots."""
    t, weights = gauss(order + 1)
    mixed = (local_values(t, order).T * weights) @ local_slopes(t, order)
    along_x = np.kron(mixed, mixed.T)
    with_divergence = along_x.reshape(order + 1, order + 1, -1)[1:, 1:].reshape(order**2, -1)
    return np.vstack([along_x - along_x.T, with_divergence]), np.kron(mixed.T[1:], mixed.T[1:])


def flux_coefficients(grid: Grid, flux: Vector) -> Array:
    """Those of the columns with the traces and the divergence of a flux on the coarse grid."""
    k, cells = grid.degree, grid.x.cells * grid.y.cells
    along_x = grid.by_cell(grid.x.gather @ flux[0] * np.repeat(grid.y.widths, k))
    along_y = grid.by_cell((grid.y.gather @ flux[1].T * np.repeat(grid.x.widths, k)).T)
    along_x, stream = along_x.reshape(cells, k + 1, k), np.zeros((cells, k + 1, k + 1))
    stream[:, 0, 1:], stream[:, 1:] = along_x[:, 0], -along_y.reshape(cells, k, k + 1)
    divergence = along_x[:, 1:] - stream[:, 1:, 1:]
    return np.hstack([stream.reshape(cells, -1) * ~bubble_slots(k), divergence.reshape(cells, -1)])


def patch_basis(moments: Moments, order: int) -> Basis:
    coefficient, inverse = moments.tensors
    grid, bubbles = moments.grid, bubble_slots(order)
    (x, dx), (y, dy) = (_polynomials(axis, order) for axis in grid)
    traces = np.einsum("im,jn->ijmn", x, y).reshape(grid.size, -1) * ~bubbles
    tests = [
        _legendre_loads(points, slopes) for points, slopes in ((moments.x, dx), (moments.y, dy))
    ]
    loads = np.zeros((grid.x.cells * grid.y.cells, (grid.degree + 1) ** 2, len(bubbles)))
    loads[..., bubbles] = _by_cell(grid, tests[0][:, :-1], tests[1][:, :-1])
    potentials = _relaxed(grid, coefficient, traces.copy(), loads)
    potentials[bubbles] /= np.abs(potentials[bubbles]).max(axis=(1, 2), keepdims=True)
    left, right = grid.x.gather.T @ tests[0], grid.y.gather.T @ tests[1]
    means = (left.T @ potentials @ right).reshape(len(bubbles), -1).T

    loads = np.zeros((*loads.shape[:2], len(bubbles) + order**2))
    loads[..., len(bubbles) :] = _stream_loads(moments, inverse, x[:, 1:], dy)
    streams = _relaxed(grid, inverse.rotated(), np.pad(traces, ((0, 0), (0, order**2))), loads)
    along_x, along_y = curls(grid, streams)
    along_x[len(bubbles) :] += np.einsum("ia,jb->abij", x[:, 1:], dy).reshape(order**2, len(x), -1)
    return Basis(grid, potentials, (along_x, along_y), means)


def curls(grid: Grid, fields: Array) -> Vector:
    along_x, along_y = zip(*map(grid.curl, fields), strict=True)
    return np.array(along_x), np.array(along_y)


def _polynomials(axis: Axis, order: int) -> Vector:
    """The continuous coefficients of each φ_m, and the broken ones of the slopes of all but φ_0."""
    unit = Axis((axis.lines - axis.lines[0]) / np.ptp(axis.lines), axis.degree)
    coefficients = unit.interpolant(local_values(unit.nodes, order))
    coefficients[:, :2] = unit.linear(local_values(unit.lines, 1))
    return coefficients, axis.derivative(coefficients[:, 1:])


def _legendre_loads(points: CellPoints, slopes: Array) -> Array:
    """The means of L_a times the local functions of the fine cells."""
    return points.values.T @ (points.weights[:, None] * (points.evaluation[len(slopes)] @ slopes))


def _by_cell(grid: Grid, x: Array, y: Array) -> Array:
    """Products of the columns of x and y, indexed [cell, local function, product]."""
    n = grid.degree + 1
    x, y = x.reshape(grid.x.cells, n, x.shape[1]), y.reshape(grid.y.cells, n, y.shape[1])
    products = np.einsum("ima,jnb->ijmnab", x, y)
    return products.reshape(grid.x.cells * grid.y.cells, n * n, x.shape[2] * y.shape[2])


def _stream_loads(moments: Moments, inverse: Tensor, in_x: Array, in_y: Array) -> Array:
    """v ↦ −∫ A⁻¹p·curl v for each p = (a column of `in_x` times a column of `in_y`, 0)."""
    x, y, grid = moments.x, moments.y, moments.grid
    in_x, in_y = x.evaluation[len(in_x)] @ in_x, y.evaluation[len(in_y)] @ in_y
    terms = [(-inverse.xx, x.values, y.slopes)]
    if inverse.xy is not None:
        terms.append((inverse.xy, x.slopes, y.values))
    loads = []
    for a in in_x.T:
        halves = [(left.T @ (weights * a[:, None]), right) for weights, left, right in terms]
        for b in in_y.T:
            loads.append(
                grid.by_cell(np.sum([(half * b) @ right for half, right in halves], axis=0))
            )
    return np.stack(loads, axis=-1)


def _relaxed(grid: Grid, tensor: Tensor, fields: Array, loads: Array) -> Array:
    """The fields with the same traces that balance the loads."""
    cells = Condensed(grid, matrix_batches(grid, tensor))
    forces = cells.assembled(cells.forces(loads) - cells.stresses(fields))
    fields += cells.factorised(grid.on_boundary).solve(forces * ~grid.on_boundary[:, None])
    return np.ascontiguousarray(cells.completed(fields, loads).T).reshape(-1, *grid.shape)
