"""Gauss rules on [0, 1], worked out in decimals so that each number is right to one rounding."""

from decimal import Context, Decimal, localcontext
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from msfem.arrays import Array

DIGITS = Context(prec=45)


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """The points and the weights of the rule with `count` points."""
    points, weights = exact_rule(count)
    with localcontext(DIGITS):
        return ((points + 1) / 2).astype(float), weights.astype(float)


@cache
def projection(count: int, finer: int) -> Array:
    """The matrix from a function at the points of the `finer` rule to one at `count` points.

    Both rules then give it the same products with all polynomials of a degree below `count`.
    """
    points, _ = exact_rule(count)
    sources, weights = exact_rule(finer)
    with localcontext(DIGITS):
        norms = np.array([2 * k + 1 for k in range(count)], dtype=object)
        dual = exact_legendre(sources, count) * weights
        return ((exact_legendre(points, count).T * norms) @ dual).astype(float)


@cache
def exact_rule(count: int) -> tuple[Array, Array]:
    """The rule in decimals, with its points on [−1, 1] and weights that add up to 1.

    One step of Newton's method doubles the digits of NumPy's points.
    """
    x = np.array([Decimal(root) for root in legendre.leggauss(count)[0]])
    with localcontext(DIGITS):
        before, last = exact_legendre(x, count + 1)[-2:]
        x = x - last * (x * x - 1) / (count * (x * last - before))
        return x, (1 - x * x) / (count * exact_legendre(x, count)[-1]) ** 2


def exact_legendre(x: Array, count: int) -> Array:
    """The Legendre polynomials on [−1, 1] in the points' own type, indexed [polynomial, point]."""
    rows = [0 * x + 1, x]
    for k in range(1, count - 1):
        rows.append(((2 * k + 1) * x * rows[k] - k * rows[k - 1]) / (k + 1))
    return np.array(rows[:count])
