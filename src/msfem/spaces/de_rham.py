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


class Kind(Enum):
    NODAL = "nodal"
    INTEGRAL = "integral"
    LEGENDRE = "orthonormal"


class Basis(NamedTuple):
    kinds: tuple[Kind, ...]
    degrees: Degrees

    @classmethod
    def of(cls, kind: Kind, degrees: Degrees) -> "Basis":
        return cls(len(degrees) * (kind,), degrees)

    def but(self, axis: int, kind: Kind) -> "Basis":
        return Basis((*self.kinds[:axis], kind, *self.kinds[axis + 1 :]), self.degrees)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(p + (kind != Kind.INTEGRAL) for kind, p in zip(*self, strict=True))

    def difference(self, axis: int) -> Array:
        """The matrix from its coefficients to those of a derivative."""
        factors: list[Array] = [np.eye(size) for size in self.shape]
        factors[axis] = np.diff(factors[axis], axis=0)
        return _product(factors)


def potential_basis(degrees: Degrees) -> Basis:
    return Basis.of(Kind.NODAL, degrees)


def gradient_basis(degrees: Degrees, axis: int) -> Basis:
    return potential_basis(degrees).but(axis, Kind.INTEGRAL)


def flux_basis(degrees: Degrees, axis: int) -> Basis:
    return Basis.of(Kind.INTEGRAL, degrees).but(axis, Kind.NODAL)


class Map(NamedTuple):
    """A matrix to be applied in doubles."""

    matrix: Array
    rounding: float
    """Times the norm of what it multiplies, this bounds the error."""

    @classmethod
    def of(cls, matrix: Array) -> "Map":
        """Each entry is right to 8 roundings."""
        return cls(matrix, (matrix.shape[1] + 12) * EPS * float(np.linalg.norm(matrix)))

    def after(self, differences: Array) -> "Map":
        size = float(np.linalg.norm(np.abs(self.matrix) @ np.abs(differences)))
        return Map(self.matrix @ differences, (differences.shape[1] + 20) * EPS * size)


@lru_cache(maxsize=256)
def sampling(basis: Basis, counts: Degrees) -> Map:
    """To the values at Gauss points, times the roots of their weights.

    Sums of their products are then means over the cube, as far as the rule is exact.
    """
    return Map.of(_product(list(map(_at_gauss_points, *basis, counts))))


@lru_cache(maxsize=64)
def sub_cell_integrals(orthonormal: Degrees, degrees: Degrees) -> Map:
    """From orthonormal coefficients, to the `integral` ones of their projection."""
    return Map.of(_product(list(map(_between_nodes, orthonormal, degrees))))


def values_at(basis: Basis, coefficients: Array, shares: Sequence[Array]) -> Array:
    """At one point in each cell. It is not for proofs."""
    values = coefficients.reshape(*basis.shape, -1)
    for kind, degree, t in zip(*basis, shares, strict=True):
        powers = _monomials(kind, degree).astype(float)
        values = np.einsum("i...c,ic->...c", values, np.polynomial.polynomial.polyval(t, powers.T))
    return values


def _product(factors: Sequence[Array]) -> Array:
    return reduce(np.kron, factors)


@cache
def _monomials(kind: Kind, degree: int) -> Array:
    """In decimals, indexed [function, power]. The nodes are the doubles themselves."""
    nodes = [Decimal(t) for t in lobatto(degree)]
    with localcontext(DIGITS):
        lines = ([np.array([-t, 1]) / (own - t) for t in nodes if t != own] for own in nodes)
        rows = np.array([reduce(np.convolve, factors) for factors in lines])
        if kind == Kind.NODAL:
            return rows
        return -np.cumsum(rows * np.arange(degree + 1).astype(object), axis=0)[:-1, 1:]


@cache
def _at_gauss_points(kind: Kind, degree: int, count: int) -> Array:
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
    with localcontext(DIGITS):
        x = np.array([2 * Decimal(t) - 1 for t in lobatto(degree)])
        rows = np.vstack([0 * x, exact_legendre(x, orthonormal + 2)])
        primitives = (rows[2:] - rows[:-2]).T / (2 * _norms(orthonormal))
        return np.diff(primitives, axis=0).astype(float) * (np.arange(orthonormal + 1) < degree)


def _norms(degree: int) -> Array:
    return np.array([Decimal(2 * k + 1).sqrt() for k in range(degree + 1)])
