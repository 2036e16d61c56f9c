"""The jumps of a pair along the edge between two of its pieces, from their traces alone."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array
from msfem.problem.geometry import Side
from msfem.proof.grids.fields import Fields
from msfem.proof.grids.sampled import rounding_units
from msfem.spaces.axis import Axis
from msfem.spaces.rules import Rule


class Jump(NamedTuple):
    """Upper bounds of the jumps of a pair along one edge between two pieces."""

    normal: int
    """The axis across the edge."""
    length: float
    potential: float
    """The largest jump of the potential."""
    slope: float
    """The largest jump of its derivative along the edge."""
    flux: float
    """The L² norm of the normal flux's jump."""


class _EdgeRule(NamedTuple):
    """The map from the `Fields.traces` of some parts, end to end, to their sums at Gauss points.

    The rule's cells lie between the lines of all the parts.
    """

    rule: Rule
    columns: Array
    """The coefficients that live on each cell, indexed [field, cell, term]."""
    values: Array
    """Their shape functions, indexed [field, cell, point, term]."""
    rounding: Array
    """The rounding of each term, relative to its coefficient."""


def jump_between(ours: Sequence[Fields], theirs: Sequence[Fields], side: Side) -> Jump:
    """The jumps between the parts of a piece and those of its neighbour beyond a side."""
    parts = [(part, side) for part in ours] + [(part, side.opposite) for part in theirs]
    edge = _edge_rule(tuple(part.grid[side.along].identity for part, _ in parts))
    traces = [trace for part in ours for trace in part.traces(side)]
    traces += [-trace for part in theirs for trace in part.traces(side.opposite)]
    terms = np.concatenate(traces)[edge.columns]
    # Root mean squares of the jumps of û, of its slope and of q̂·n, on each cell of the rule.
    sizes = np.sqrt(np.matvec(edge.values, terms) ** 2 @ edge.rule.shares)
    sizes += np.vecdot(edge.rounding, np.abs(terms))
    # A polynomial of degree p is at most p + 1 times its root mean square.
    largest = len(edge.rule.shares) * sizes[:2].max(axis=1)
    for part, own_side in parts:
        if part.misfits:  # the w that mends the Dirichlet data may jump too
            largest += [own_side.of(part.lifting[k]).max() for k in (0, 1 + side.along)]
    length = ours[0].grid.box.length(side.along)
    potential, slope = largest
    return Jump(side.axis, length, potential, slope, np.sqrt(sizes[2] ** 2 @ edge.rule.widths))


@lru_cache(maxsize=1024)
def _edge_rule(identities: tuple[bytes, ...]) -> _EdgeRule:
    """The rule for parts with these axes. A row of patches shares it, at every step of a loop."""
    axes = [Axis.with_identity(identity) for identity in identities]
    if len({(axis.lines[0], axis.lines[-1]) for axis in axes}) > 1:
        raise ValueError("the pieces of a pair do not meet along a whole edge")
    lines = np.unique(np.concatenate([axis.lines for axis in axes]))
    cells, count = len(lines) - 1, max(axis.degree for axis in axes) + 1
    rule = Rule(lines, slice(0, cells), count)
    shape = 3, cells, sum(axis.degree + 1 for axis in axes)
    columns, rounding = np.zeros(shape, dtype=int), np.zeros(shape)
    values = np.zeros((3, cells, count, shape[2]))
    first_column = first_term = 0
    for axis in axes:
        for field, size in enumerate((axis.size, axis.size - 1, axis.size - 1)):
            own, shapes = axis.basis(rule.start, rule.offset, size)
            terms = slice(first_term, first_term + own.shape[1])
            columns[field, :, terms] = first_column + own[::count]
            values[field, :, :, terms] = shapes.reshape(cells, count, -1)
            # The sum runs over the terms of all the parts.
            units = rounding_units(axis.degree, size, size == axis.size) + shape[2]
            rounding[field, :, terms] = EPS * units[own[::count]]
            first_column += size
        first_term += axis.degree + 1
    return _EdgeRule(rule, columns, values, rounding)
