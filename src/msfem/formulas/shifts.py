"""How far a formula on one block is from itself on another, however many periods they hold."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array
from msfem.formulas.operations import Operation
from msfem.formulas.ranges import Range


class Shifted(NamedTuple):
    """The ranges of one node g of a formula: of g(x) on a model, of g(x′), and of g(x′) − g(x)."""

    model: Range
    moved: Range
    change: Range

    @classmethod
    def coordinate(cls, model: Range, moved: Range) -> "Shifted":
        """A coordinate under the affine map between two cells. Each end may be off by 4 units."""
        rounding = Range.within(4 * EPS * (model.most + moved.most))
        change = Range.between(moved.lo - model.lo, moved.hi - model.hi).plus(rounding)
        return cls(model.outwards(4 * EPS), moved.outwards(4 * EPS), change)


def shifted(operation: Operation, arguments: Sequence[Shifted], model: Range) -> Shifted:
    """An operation's result, by the mean value theorem. `model` is its range on the model."""
    changes = [a.change for a in arguments]
    if operation.period:
        changes = [_reduced(changes[0], operation.period)]
    slopes = operation.slopes(*(a.model.hull(a.moved) for a in arguments))
    slopes = tuple(slope.outwards(0.0) for slope in slopes)
    terms = [s.times(c).outwards(32 * EPS) for s, c in zip(slopes, changes, strict=True)]
    moved = operation.on_ranges(*(a.moved for a in arguments)).outwards(operation.rounding)
    change = _meet(moved.minus(model).outwards(EPS), reduce(Range.plus, terms).outwards(EPS))
    return Shifted(model, _meet(moved, model.plus(change).outwards(EPS)), change)


def _reduced(change: Range, period: float) -> Range:
    """The change less the nearest whole number of periods."""
    whole: Array = period * np.round((change.lo + change.hi) / (2 * period))
    return change.minus(Range(whole, whole).outwards(2 * EPS)).outwards(EPS)


def _meet(a: Range, better: Range) -> Range:
    """The intersection of two ranges. It is unknown only where `a` is."""
    return Range(
        np.where(better.lo > a.lo, better.lo, a.lo), np.where(better.hi < a.hi, better.hi, a.hi)
    )
