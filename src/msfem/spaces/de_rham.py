"""Polynomials on cubes of any dimension, in bases whose gradient and curl are plain differences.

Along an axis a function is *nodal*, with a value at each of p + 1 Lobatto points, or has an
*integral* between each two of them. A potential is nodal along all axes, a component of its
gradient has integrals along its own, and one of a Raviart-Thomas flux is nodal along its own alone.
"""

from collections.abc import Sequence
from decimal import Decimal, localcontext
from enum import Enum
from functools import cache, lru_cache, reduce
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array
from msfem.spaces.axis import lobatto
from msfem.spaces.gauss import DIGITS, exact_legendre, exact_rule

Degrees = tuple[int, ...]
"""A polynomial degree, or a number of Gauss points, for each axis."""


class Kind(Enum):
    """What the coefficients along one axis are: values, integrals, or orthonormal modes."""

    NODAL = "nodal"
    INTEGRAL = "integral"
    LEGENDRE = "orthonormal"


class Basis(NamedTuple):
    """A tensor product basis on the unit cube, with a kind and a degree for each axis."""

    kinds: tuple[Kind, ...]
    degrees: Degrees

    @classmethod
    def of(cls, kind: Kind, degrees: Degrees) -> "Basis":
        """The basis of one kind along all axes."""
        return cls(len(degrees) * (kind,), degrees)

    def but(self, axis: int, kind: Kind) -> "Basis":
        """This basis, with another kind along one axis."""
        return Basis((*self.kinds[:axis], kind, *self.kinds[axis + 1 :]), self.degrees)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of coefficients along each axis."""
        return tuple(p if kind == Kind.INTEGRAL else p + 1 for kind, p in zip(*self, strict=True))

    def difference(self, axis: int) -> Array:
        """The matrix from its coefficients to those of the derivative along a nodal axis."""
        factors: list[Array] = [np.eye(size) for size in self.shape]
        factors[axis] = np.diff(factors[axis], axis=0)
        return _product(factors)


def potential_basis(degrees: Degrees) -> Basis:
    """The basis of a continuous potential."""
    return Basis.of(Kind.NODAL, degrees)


def gradient_basis(degrees: Degrees, axis: int) -> Basis:
    """The basis of a potential's slope along an axis."""
    return potential_basis(degrees).but(axis, Kind.INTEGRAL)


def flux_basis(degrees: Degrees, axis: int) -> Basis:
    """The basis of a Raviart-Thomas flux's component along an axis. Its coefficients are flows."""
    return Basis.of(Kind.INTEGRAL, degrees).but(axis, Kind.NODAL)


class Map(NamedTuple):
    """A matrix to be applied in doubles, and a bound on the error of that."""

    matrix: Array
    rounding: float
    """Times the Euclidean norm of a vector, this bounds the norm of its product's error."""

    @classmethod
    def of(cls, matrix: Array) -> "Map":
        """The map of a matrix whose entries are right to 8 roundings.

        A row of n entries takes n more. So the product is off by (n + 8)ε/2 times |M||v|, whose
        norm is at most the Frobenius norm of M times that of v. The constant is over twice that,
        which leaves room for a rounded vector and for a dozen sums of such products.
        """
        return cls(matrix, (matrix.shape[1] + 12) * EPS * float(np.linalg.norm(matrix)))


@lru_cache(maxsize=256)
def sampling(basis: Basis, counts: Degrees) -> Map:
    """The map from coefficients to values at Gauss points, times the roots of their weights.

    Sums of the products of such values are means over the cube, as far as the rule is exact.
    """
    return Map.of(_product(list(map(_at_gauss_points, *basis, counts))))


@lru_cache(maxsize=64)
def sub_cell_integrals(orthonormal: Degrees, degrees: Degrees) -> Map:
    """The map from orthonormal coefficients to integrals over the sub-cells of some `degrees`.

    It leaves out the modes from those degrees on, so it gives the divergence that a flux can match.
    """
    return Map.of(_product(list(map(_between_nodes, orthonormal, degrees))))


def values_at(basis: Basis, coefficients: Array, shares: Sequence[Array]) -> Array:
    """A polynomial's value at the coordinates `shares` in each cell. It is not for proofs."""
    values = coefficients.reshape(*basis.shape, -1)
    for kind, degree, t in zip(*basis, shares, strict=True):
        powers = _monomials(kind, degree).astype(float)
        values = np.einsum("i...c,ic->...c", values, np.polynomial.polynomial.polyval(t, powers.T))
    return values


def _product(factors: Sequence[Array]) -> Array:
    return reduce(np.kron, factors)


@cache
def _monomials(kind: Kind, degree: int) -> Array:
    """A basis on [0, 1] in powers of t, as decimals indexed [function, power].

    The nodes are the doubles of the Lobatto points themselves.
    """
    nodes = [Decimal(t) for t in lobatto(degree)]
    with localcontext(DIGITS):
        polynomials = []
        for own in nodes:
            factors = [np.array([-t, 1]) / (own - t) for t in nodes if t != own]
            polynomials.append(reduce(np.convolve, factors))
        lagrange = np.array(polynomials)
        if kind == Kind.NODAL:
            return lagrange
        # Minus the slope of the sum of the first k has the integral 1 on gap k, and 0 on the rest.
        return -np.cumsum(lagrange * np.arange(degree + 1).astype(object), axis=0)[:-1, 1:]


@cache
def _at_gauss_points(kind: Kind, degree: int, count: int) -> Array:
    """The matrix of `sampling` along one axis. Each entry is rounded once."""
    points, weights = exact_rule(count)
    with localcontext(DIGITS):
        if kind == Kind.LEGENDRE:
            values = exact_legendre(points, degree + 1).T * _norms(degree)
        else:
            powers, t = _monomials(kind, degree), (points + 1) / 2
            values = np.array([t**k for k in range(powers.shape[1])]).T @ powers.T
        return (values * np.sqrt(weights)[:, None]).astype(float)


@cache
def _between_nodes(orthonormal: int, degree: int) -> Array:
    """The matrix of `sub_cell_integrals` along one axis. Each entry is rounded once."""
    with localcontext(DIGITS):
        x = np.array([2 * Decimal(t) - 1 for t in lobatto(degree)])
        rows = np.vstack([0 * x, exact_legendre(x, orthonormal + 2)])
        primitives = (rows[2:] - rows[:-2]).T / (2 * _norms(orthonormal))
        integrals = np.diff(primitives, axis=0).astype(float)
    integrals[:, degree:] = 0.0
    return integrals


def _norms(degree: int) -> Array:
    """The factors √(2k + 1) that make Legendre's polynomials orthonormal on [0, 1]."""
    return np.array([Decimal(2 * k + 1).sqrt() for k in range(degree + 1)])
