"""All that solves and bounds need of a patch: integrals of products of its basis functions."""

from collections.abc import Sequence
from functools import cache
from operator import itemgetter

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from msfem.arrays import Array, Vector
from msfem.engines.direct import Moments
from msfem.engines.patches.basis import curls, patch_basis, polynomial_integrals
from msfem.problem.errors import check_magnitude
from msfem.problem.fields import Table
from msfem.problem.medium import Medium, Tensor
from msfem.proof.quadrature import doubt
from msfem.spaces.axis import continuous_values, gauss, legendre_values
from msfem.spaces.grid import Grid

_EVEN_DOUBT = 1e-7  # below this, the largest doubt of any cell serves for all


@cache
def record_type(order: int) -> np.dtype:
    """A *doubt* D allows for quadrature: xᵀGy may be off by the root of xᵀDx · yᵀDy."""
    potentials, fluxes = (order + 1) ** 2, (order + 1) ** 2 + order**2
    shapes = {
        "stiffness": (potentials, potentials),  # ∫ A∇u·∇v
        "stiffness_doubt": (potentials, potentials),
        "compliance": (fluxes, fluxes),  # ∫ A⁻¹q·r
        "compliance_doubt": (fluxes, fluxes),
        "work": (fluxes, potentials),  # ∫ q·∇v
        "means": (order**2, potentials),
        "diagonal": (2,),  # the means of A_xx and A_yy
        "least": (),  # a proved lower bound of A
        "unknowns": (),
    }
    return np.dtype([(name, float, shape) for name, shape in shapes.items()])


def patch_record(medium: Medium, grid: Grid, order: int, effort: int) -> Array:
    moments, record = Moments(medium, grid, effort), np.zeros((), record_type(order))
    quadrature = moments.quadrature
    bounds = medium.bounds(quadrature.cells)
    check_magnitude(medium.label, bounds.least.min())
    doubts = np.broadcast_to(doubt(quadrature, bounds), quadrature.cells.shape)
    rules = [moments.tensors, *([moments.tensor_errors] if medium.has_formula else [])]
    is_even = doubts.max() < _EVEN_DOUBT and all(t.has_positive_diagonal for t in moments.tensors)
    if not is_even:
        factor = Table(quadrature.x[1:-1], quadrature.y[1:-1], doubts)
        rules.append([tensor.above() for tensor in moments.weighted_tensors(factor=factor)])
    coefficients, inverses = zip(*rules, strict=True)
    basis = patch_basis(moments, order)
    for name, fields, weights in (
        ("stiffness", curls(grid, basis.potentials), [c.rotated() for c in coefficients]),
        ("compliance", basis.fluxes, inverses),
    ):
        grams = _grams(grid, fields, weights)
        record[name] = grams[0]
        record[f"{name}_doubt"] = doubts.max() * grams[0] if is_even else grams[-1]
        if medium.has_formula:
            record[f"{name}_doubt"] += _modulus(grams[1], grams[0])
    # By parts, ∫ q·∇v depends only on the traces and on the work of div q.
    work, means = polynomial_integrals(order)
    record["means"], record["work"] = basis.means, work
    record["means"][:, 0] = means[:, 0]
    record["work"][-(order**2) :] += means - record["means"]
    record["diagonal"] = np.array([w.sum() for w in coefficients[0][:2]]) / grid.box.measure
    record["least"], record["unknowns"] = bounds.least.min(), grid.size
    return record


def _grams(grid: Grid, fields: Vector, weights: Sequence[Tensor]) -> Array:
    """∫ T q·r of Raviart-Thomas fields, for each T, a column of cells at a time."""
    p, count = grid.degree, len(fields[0])
    t = gauss(2 * p + 1)[0]
    continuous, broken = continuous_values(t, p), legendre_values(t, p)
    windows = sliding_window_view(fields[1], p + 1, axis=2)[:, :, ::p]
    grams = np.zeros((len(weights), count, count))
    for column in range(grid.x.cells):
        start, rows = column * p, slice(column * len(t), (column + 1) * len(t))
        x = (continuous @ fields[0][:, start : start + p + 1]).reshape(-1, p) @ broken.T
        y = windows[:, start : start + p].reshape(-1, p + 1) @ continuous.T
        x, y = x.reshape(count, -1), (broken @ y.reshape(count, p, -1)).reshape(count, -1)
        for gram, tensor in zip(grams, weights, strict=True):
            qx, qy = tensor.map(itemgetter(rows)).map(np.ravel).times((x, y))
            gram += qx @ x.T + qy @ y.T
    return (grams + grams.mT) / 2


def _modulus(matrix: Array, gram: Array) -> Array:
    """A positive semidefinite D with −D ≤ matrix ≤ D, in the scale of each basis function."""
    sizes = np.sqrt(np.abs(np.diag(gram)))
    scale = np.outer(sizes, sizes)
    values, vectors = np.linalg.eigh(np.divide(matrix, scale, out=0 * scale, where=scale > 0))
    return (vectors * np.abs(values)) @ vectors.T * scale
