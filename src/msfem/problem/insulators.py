"""The cells and boxes on which a field is zero. A formula never counts as zero."""

from dataclasses import replace

import numpy as np

from msfem.arrays import Array
from msfem.problem.fields import ZERO, Constant, Field, Mosaic, Table
from msfem.problem.geometry import Cells
from msfem.problem.labelled import LabelledVolume, extremes


def may_vanish(field: Field) -> bool:
    """Whether the field has a zero among its constants or its cells' values."""
    if isinstance(field, Mosaic):
        return any(map(may_vanish, field.parts))
    return not extremes(field.values).all() if isinstance(field, Table) else field == ZERO


def positive_range(field: Field) -> tuple[float, float]:
    """The least value of cell data that is not zero, and the largest. Both may be too wide."""
    if isinstance(field, Mosaic):
        lows, highs = zip(*map(positive_range, field.parts), strict=True)
        return min(lows), max(highs)
    assert isinstance(field, Table | Constant)
    values = extremes(field.values) if isinstance(field, Table) else np.array(field.value)
    return float(values.min(where=values > 0, initial=np.inf)), float(values.max())


def filled(field: Field, value: float = 1.0, rest: float | None = None) -> Field:
    """The field with `value` in place of its zeros and, if it is given, `rest` everywhere else."""
    if isinstance(field, Mosaic):
        return replace(field, parts=tuple(filled(part, value, rest) for part in field.parts))
    if isinstance(field, Table):
        values = np.asarray(field.values)
        return replace(field, values=np.where(values == 0, value, values if rest is None else rest))
    if field == ZERO:
        return Constant(value)
    return field if rest is None else Constant(rest)


def is_zero(field: Field, cells: Cells) -> Array:
    """Whether the field is zero on each cell."""
    if isinstance(field, Table):
        table = field.values.table if isinstance(field.values, LabelledVolume) else None
        stored = field.stored_at(cells.centres)
        zeros = [0] if table is None else np.flatnonzero(table == 0).tolist()
        vanishes = stored == zeros[0] if len(zeros) == 1 else np.isin(stored, zeros)
        return np.broadcast_to(vanishes, cells.shape)
    if not field.formulas:
        return np.broadcast_to(field.sample(cells.centres) == 0, cells.shape)
    return np.broadcast_to(filled(field, 1.0, 0.0).sample(cells.centres) > 0, cells.shape)
