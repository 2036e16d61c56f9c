"""The tables of the hierarchical bases, and the kernels that apply them, against their formulas."""

from itertools import product

import numpy as np
import pytest
from numpy.polynomial import Legendre, Polynomial, legendre

from msfem.spaces.voxels import INSIDE
from msfem.spaces.voxels.hierarchical import CORNERS, MAX_DEGREE, mean_tables, modes, tables
from msfem.spaces.voxels.lanes import LANES, LanedField, SparseTable, add_products

DEGREES = pytest.mark.parametrize(
    ("degree", "dimension"), [(0, 3), (1, 3), (4, 3), (MAX_DEGREE, 2)]
)


def function(k):
    """1 − t, t, and then the integrals of the orthonormal Legendre polynomials."""
    if k < 2:
        return Polynomial([1 - k, 2 * k - 1])
    return (np.sqrt(2 * k - 1) * Legendre.basis(k - 1, [0, 1])).integ(lbnd=0)


def sampled(factors, count, place=INSIDE):
    """A product's values at the Gauss points of the cube or of a side, times the weights' roots."""
    x, weights = legendre.leggauss(count)
    along = [factor((x + 1) / 2) * np.sqrt(weights / 2) for factor in factors]
    if place != INSIDE:
        along[place // 2] = np.array([factors[place // 2](place % 2)])
    return np.einsum("i,j,k->ijk", *along).ravel()


def gradient(functions):
    return [
        [function(k).deriv() if own == axis else function(k) for own, k in enumerate(functions)]
        for axis in range(3)
    ]


def curl(mode):
    """Component i is ε_ijk ∂_j ψ_k."""
    factors = [
        Polynomial(1) if a == mode.axis else function(k) for a, k in enumerate(mode.functions)
    ]
    components = 3 * [3 * [Polynomial(0)]]
    for i in {0, 1, 2} - {mode.axis}:
        j = 3 - i - mode.axis
        sign = np.linalg.det(np.eye(3)[[i, j, mode.axis]])
        components[i] = [sign * own.deriv() if a == j else own for a, own in enumerate(factors)]
    return components


def through_face(side):
    components = 3 * [3 * [Polynomial(0)]]
    components[side // 2] = [
        function(side % 2) if a == side // 2 else Polynomial(1) for a in range(3)
    ]
    return components


def potentials(degree, dimension):
    return [*CORNERS, *(mode.functions for mode in modes(degree, dimension, False))]


@DEGREES
def test_tables_of_conduction_have_the_products_of_the_stated_basis(degree, dimension):
    own = tables(degree, dimension, None)
    fields = [
        *map(gradient, potentials(degree, dimension)),
        *map(through_face, range(6)),
        *map(curl, modes(degree, dimension, True)),
    ]
    for axis in range(3):
        rows = np.hstack([own.gradient, own.flux])[own.components == axis]
        values = np.array([sampled(field[axis], degree + 2) for field in fields])
        assert np.allclose(rows.T @ rows, values @ values.T, rtol=0, atol=1e-13)
        means = values[: own.gradient.shape[1]] @ sampled(3 * [Polynomial(1)], degree + 2)
        assert np.allclose(mean_tables(degree, dimension, None, axis).gradient, means, atol=1e-13)


@pytest.mark.parametrize("place", range(INSIDE + 1))
def test_tables_of_a_transfer_have_the_traces_and_what_each_curl_lets_out(place):
    own, one = tables(3, 3, place), sampled(3 * [Polynomial(1)], 5, place)
    traces = [sampled(list(map(function, functions)), 5, place) for functions in potentials(3, 3)]
    inward = 0 if place == INSIDE else 1 - 2 * (place % 2)
    leaving = [inward * sampled(curl(mode)[place // 2 % 3], 5, place) for mode in modes(3, 3, True)]
    rows, values = np.hstack([own.gradient, own.flux]), np.array([*traces, one, *leaving])
    assert np.allclose(rows.T @ rows, values @ values.T, rtol=0, atol=1e-13)
    assert np.allclose(mean_tables(3, 3, place).gradient, np.array(traces) @ one, atol=1e-13)


def test_no_function_exceeds_one():
    t = np.linspace(0, 1, 1001)
    assert all(np.abs(function(k)(t)).max() <= 1 for k in range(MAX_DEGREE + 1))


@pytest.mark.parametrize("count", [1, LANES, LANES + 7])
def test_laned_products_are_those_of_dense_matrices(count):
    rng, rows, cases, size = np.random.default_rng(count), 7, 2, 200
    components, weights = rng.integers(3, size=rows, dtype=np.uint32), rng.uniform(1, 9, (90, 3))
    members, units = np.sort(rng.permutation(90)[:count]), np.array([0.25, 8.0])
    batches, laned, coefficients, values = -(-count // LANES), [], [], []
    for low, high in ((8, 5), (6, 3)):
        matrix = rng.normal(size=(rows, low + high)) * (rng.random((rows, low + high)) < 0.6)
        given, corrections = rng.normal(size=(cases, 90, low)), rng.normal(size=(cases, size))
        corrections[:, :LANES] = 0
        corrections = corrections.astype(np.float32)
        numbers = np.zeros((batches * LANES, high), np.uint32)
        numbers[:count] = rng.integers(size, size=(count, high))
        in_lanes = numbers.reshape(batches, LANES, high).transpose(0, 2, 1).copy()
        laned.append(LanedField(SparseTable.of(matrix), given, in_lanes, corrections, units))
        added = units[:, None, None] * corrections[:, numbers[:count]]
        coefficients.append(np.concatenate([given[:, members], added], axis=2))
        values.append(coefficients[-1] @ matrix.T)
    products, sizes = np.zeros((3, cases, cases, LANES)), np.zeros((2, cases, LANES))
    residuals, errors = np.zeros((cases, 90, 4)), np.zeros((cases, 90))
    pairs = np.array(list(product(range(cases), repeat=2)))
    add_products(
        *laned,
        components,
        weights,
        members,
        pairs,
        products,
        sizes,
        np.ones(cases),
        residuals,
        errors,
    )

    (g, sigma), w = values, weights[members][:, components]
    plain = [
        np.einsum("ivr,jvr->ij", a, b) for a, b in ((w * g, g), (sigma / w, sigma), (g, sigma))
    ]
    assert np.allclose(products.sum(axis=3), plain)
    largest = weights[members].max(axis=1), 1 / weights[members].min(axis=1)
    norms = [(own**2).sum(axis=2) @ most for own, most in zip(coefficients, largest, strict=True)]
    assert np.allclose(sizes.sum(axis=2), norms)
    assert np.allclose(residuals[:, members], (sigma - w * g)[..., :4])
    assert np.allclose(errors[:, members], ((sigma - w * g) ** 2 / w).sum(axis=2))
