"""The 2p + 1 Gauss points of each cell of an axis, at which `Moments` keeps its weights."""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.spaces.axis import Axis, continuous_values, legendre_values, local_slopes, local_values
from msfem.spaces.cell_map import CellMap
from msfem.spaces.gauss import gauss
from msfem.spaces.rules import Rule, dense

_BAND = 50


class Reduction(NamedTuple):
    """A banded matrix from a rule's points to the weights in `span`, in a few dense parts."""

    span: slice
    parts: list[tuple[slice, slice, Array]]

    def of(self, values: Array) -> Array:
        """The matrix times values, along their first index, which becomes the last."""
        sums = np.zeros((self.span.stop - self.span.start, values.shape[1]))
        for points, weights, block in self.parts:
            sums[weights] += block.T @ values[points]
        return sums.T


@cache
def _blocks(degree: int) -> list[Array]:
    """The continuous, broken and local bases, and the local slopes, at one cell's points."""
    t = gauss(2 * degree + 1)[0]
    return [f(t, degree) for f in (continuous_values, legendre_values, local_values, local_slopes)]


class CellPoints:
    """The Gauss points of one axis, and the matrices that evaluate polynomials there."""

    def __init__(self, axis: Axis) -> None:
        p = axis.degree
        self.axis = axis
        self.count = 2 * p + 1
        self.t, weights = gauss(self.count)
        self.weights = np.outer(axis.widths, weights).ravel()
        self.places = (axis.lines[:-1, None] + np.outer(axis.widths, self.t)).ravel()
        continuous, broken, values, slopes = _blocks(p)
        self.evaluation = {
            axis.size: CellMap(continuous, axis.cells, p),
            axis.size - 1: CellMap(broken, axis.cells, p),
        }
        """The matrices from continuous and from broken coefficients to values, by their count."""
        self.values = CellMap(values, axis.cells, p + 1)
        """The matrix from each cell's local coefficients to values."""
        self.slopes = CellMap(slopes, axis.cells, p + 1, 1 / axis.widths)

    def reduction(self, rule: Rule) -> Reduction:
        """The rule's weights times the Lagrange polynomials of these points."""
        axis, n = self.axis, self.count
        if axis.identity not in rule.reductions:
            cell = axis.cell_of(rule.start)
            t = (rule.start - axis.lines[cell] + rule.offset) / axis.widths[cell]
            dual = (legendre_values(self.t, n) * (2 * np.arange(n) + 1)).T * gauss(n)[1]
            lagrange = legendre_values(t, n) @ dual * rule.weights[:, None]
            columns = cell[:, None] * n + np.arange(n)
            bands = [slice(k, k + _BAND) for k in range(0, len(t), _BAND)]
            first = columns[0, 0]
            span = slice(first, columns[-1, -1] + 1)
            parts = [(band, *dense(columns[band] - first, lagrange[band])) for band in bands]
            rule.reductions[axis.identity] = Reduction(span, parts)
        return rule.reductions[axis.identity]

    @cached_property
    def projection(self) -> CellMap:
        """The transpose of the matrix from a datum's weights to its L² projection."""
        axis = self.axis
        block = _blocks(axis.degree)[1] * (2 * np.arange(axis.degree) + 1)
        return CellMap(block, axis.cells, axis.degree, 1 / axis.widths)

    def project(self, weights: Array) -> Array:
        """The broken coefficients, along the first index, of a datum's L² projection."""
        return self.projection.T @ weights
