"""The correctors of one patch, for traces of degree k.

`proof/patches/grams.py` defines the shape functions.

- The potential of a shape function on the edges is the A-harmonic extension of its trace. That of a
  bubble is the response to the load L_{m−2}(s) L_{n−2}(t).
- The flux of one on the edges is the curl of its extension for A / det A. A bubble's is zero.
- k² more fluxes have the divergences L_a(s) L_b(t) / area, and the least energy for their traces.
"""

from dataclasses import dataclass

import numpy as np

from msfem.arrays import Array, Vector
from msfem.engines.direct import CellPoints, Condensed, Moments, matrix_batches
from msfem.problem.medium import Tensor
from msfem.spaces.axis import Axis, bubble_mask, local_values
from msfem.spaces.grid import Grid


@dataclass(frozen=True, eq=False)
class PatchBasis:
    """The correctors of a patch on its fine grid, indexed [basis function, x, y]."""

    grid: Grid
    correctors: Array
    """The correctors of the potentials."""
    streams: Array
    """The stream functions whose curls correct the fluxes."""


def patch_basis(moments: Moments, order: int) -> PatchBasis:
    coefficient, inverse = moments.tensors
    grid, bubbles = moments.grid, bubble_mask(order)
    (x, dx), (y, dy) = (shape_polynomials(axis, order) for axis in grid)
    plain = np.einsum("im,jn->ijmn", x, y).reshape(grid.size, -1)
    tests = [
        _legendre_loads(points, slopes) for points, slopes in ((moments.x, dx), (moments.y, dy))
    ]
    loads = np.zeros((grid.x.cells * grid.y.cells, (grid.degree + 1) ** 2, len(bubbles)))
    loads[..., bubbles] = _by_cell(grid, tests[0][:, :-1], tests[1][:, :-1])
    potentials = _relaxed(grid, coefficient, plain * ~bubbles, loads)
    # Scaled like the polynomials that they replace, so that the correctors stay small.
    responses = potentials[:, bubbles]
    sizes = np.abs(plain[:, bubbles]).max(axis=0) / np.abs(responses).max(axis=0)
    potentials[:, bubbles] *= np.copysign(sizes, np.sum(plain[:, bubbles] * responses, 0))

    loads = np.zeros((*loads.shape[:2], len(bubbles) + order**2))
    loads[..., len(bubbles) :] = _stream_loads(moments, inverse, x[:, 1:], dy)
    traces = np.pad(plain * ~bubbles, ((0, 0), (0, order**2)))
    streams = _relaxed(grid, inverse.rotated(), traces.copy(), loads)
    correctors = potentials - plain, streams - traces
    return PatchBasis(
        grid, *((c.T * ~grid.on_boundary).reshape(-1, *grid.shape).copy() for c in correctors)
    )


def shape_polynomials(axis: Axis, order: int) -> Vector:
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
    forces = cells.assembled(cells.forces(loads) - cells.internal_forces(fields))
    fields += cells.factorised(grid.on_boundary).solve(forces * ~grid.on_boundary[:, None])
    return cells.completed(fields, loads)
