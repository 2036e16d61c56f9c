"""Read the boundary conditions of a problem file."""

import numpy as np

from msfem.arrays import EPS, Array
from msfem.inputs.document import Entry
from msfem.inputs.field_entries import FieldReader
from msfem.problem.fields import ZERO, Field
from msfem.problem.formula import Formula
from msfem.problem.geometry import Box, Cells, Side
from msfem.problem.loads import Load, Loads

SIDES = {side.name.lower(): side for side in Side}


def with_boundary(source: Load, entry: Entry | None, fields: FieldReader) -> Loads:
    if entry is None:
        return Loads(source, {})
    dirichlet: dict[Side, Field] = dict.fromkeys(Side, ZERO)
    tractions = {}
    for name, condition in entry.keyed(optional=SIDES).items():
        side, kinds = SIDES[name], condition.keyed(optional=["dirichlet", "neumann"])
        if len(kinds) != 1:
            raise condition.error("expected either {dirichlet: value} or {neumann: value}")
        ((kind, value),) = kinds.items()
        load = Load.surveyed(value.label, fields.domain.side(side), fields.formula(value))
        if kind == "neumann":
            tractions[side] = load
            del dirichlet[side]
        elif isinstance(load.field, Formula) and not load.field.is_affine_in("xy"[side.along]):
            raise value.error(
                f"Dirichlet data must be affine in {'xy'[side.along]} along this side: "
                "other data cannot be met exactly, so no interval could be guaranteed"
            )
        else:
            dirichlet[side] = load.field
    if not dirichlet:
        raise entry.error("no Dirichlet side, so u is not determined; give at least one")
    corners, rounding = _corner_values(entry, fields.domain, dirichlet)
    datum = float(np.clip(0.0, np.nanmin(corners), np.nanmax(corners)))
    shifted = np.nan_to_num(corners - datum)
    return Loads(source, tractions, corners=shifted, corner_rounding=rounding, datum=datum)


def _corner_values(entry: Entry, domain: Box, dirichlet: dict[Side, Field]) -> tuple[Array, float]:
    """The data at the four corners, NaN at those on no Dirichlet side, and its rounding error."""
    x, y = np.array(domain.extent(0))[:, None], np.array(domain.extent(1))[None, :]
    dx, dy = EPS * np.abs(x), EPS * np.abs(y)
    corners, slack = np.full((2, 2), np.nan), np.zeros((2, 2))
    for side, field in dirichlet.items():
        values = side.of(np.broadcast_to(field.sample(Cells(x, x, y, y).centres), (2, 2)))
        lo, hi, _ = field.enclose(Cells(x - dx, x + dx, y - dy, y + dy))
        rounding = side.of(np.broadcast_to(np.nan_to_num(hi - lo), (2, 2))) + EPS * np.abs(values)
        known = side.of(corners)
        for end in np.flatnonzero(np.abs(values - known) > rounding + side.of(slack)):
            raise entry.error(
                f"the Dirichlet data jumps from {known[end]:.15g} to {values[end]:.15g} at a "
                f"corner of the {side.name.lower()} side, so the solution has no finite energy"
            )
        # Where two sides agree up to rounding, keep the value that is better known.
        known[:] = np.where(np.isnan(known) | (rounding < side.of(slack)), values, known)
        side.of(slack)[:] = np.maximum(side.of(slack), rounding)
    return corners, float(slack.max())
