"""Find where two fixed regions share a face or more, and their values disagree.

No u of finite energy has both values. The cells around them may not show it, since one region can
hide the other. Where the search finds nothing, the later region holds.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.errors import ProblemError
from msfem.formulas.constants import Exact
from msfem.formulas.ranges import Range
from msfem.problem.datum import Datum
from msfem.problem.fields import Constant, Field
from msfem.problem.geometry import Box, Cells
from msfem.problem.model import FixedSet, disagreement

_PASSES = 60
_HALVED = 64  # in each pass: the parts on which the difference is least known


class _Seam(NamedTuple):
    """What lies at the far end of a periodic axis lies at its near end too."""

    axis: int
    near_end: float
    far_end: float


class _Contacts(NamedTuple):
    """Boxes that two regions share, indexed [axis, start or stop, box]."""

    ends: Array
    """The boxes as they lie in the later region."""
    earlier_ends: Array
    """And in the earlier one. The two differ across a periodic seam."""


def require_agreement(
    regions: Mapping[str, FixedSet],
    values: Mapping[str, Exact | Datum],
    domain: Box,
    periodic: Collection[int],
) -> None:
    """Raise `ProblemError` if boxes that share a face or more are proved to disagree."""
    for earlier, later, contacts in _contacts(regions, domain, periodic):
        first, second = _field(values[earlier]), _field(values[later])
        is_across = not np.array_equal(*contacts)
        if first.identity(True) == second.identity(True) and not (is_across and first.formulas):
            continue
        if place := _disagreement(first, second, contacts):
            meeting = f"'{earlier}' and '{later}' touch"
            if earlier == later:
                meeting = f"'{later}' reaches across the period"
            raise ProblemError(disagreement(regions[later].label, f"{meeting} at {place}"))


def _field(value: Exact | Datum) -> Field:
    return value.field if isinstance(value, Datum) else Constant(value.value)


def _contacts(
    regions: Mapping[str, FixedSet], domain: Box, periodic: Collection[int]
) -> Iterator[tuple[str, str, _Contacts]]:
    """Each box's contacts with the earlier boxes of each region. Across a seam, its own too."""
    names = [name for name, region in regions.items() for _ in region.boxes]
    boxes: Array = np.array([box for region in regions.values() for box in region.boxes])
    boxes = boxes.reshape(-1, len(domain.axes), 2)
    owners = np.unique(names, return_inverse=True)[1]
    seams = [_Seam(axis, *domain.extent(axis)[::step]) for axis in periodic for step in (1, -1)]
    for k, box in enumerate(boxes):
        for seam in (None, *seams):
            if seam:
                others = np.flatnonzero((boxes[: k + 1, seam.axis] == seam.far_end).any(axis=1))
                theirs = boxes[others]
                theirs[:, seam.axis] = seam.near_end
            else:
                others = np.flatnonzero(owners[:k] != owners[k])
                theirs = boxes[others]
            starts = np.maximum(theirs[..., 0], box[:, 0])
            stops = np.minimum(theirs[..., 1], box[:, 1])
            meets = (starts <= stops).all(axis=1) & ((starts == stops).sum(axis=1) < 2)
            for owner in np.unique(owners[others[meets]]):
                chosen = meets & (owners[others] == owner)
                ends = np.stack([starts[chosen].T, stops[chosen].T], axis=1)
                earlier_ends = ends.copy()
                if seam:
                    earlier_ends[seam.axis] = seam.far_end
                yield names[others[chosen][0]], names[k], _Contacts(ends, earlier_ends)


def _disagreement(earlier: Field, later: Field, contacts: _Contacts) -> str | None:
    """The place of a proved disagreement, if one is found by halving the contacts."""
    ends: Array = np.array(contacts)
    for _ in range(_PASSES if earlier.formulas or later.formulas else 1):
        centres = np.broadcast_to(ends.mean(axis=2, keepdims=True), ends.shape)
        at_centres = _difference(earlier, later, centres)
        is_apart = at_centres.least > 0
        if not (earlier.formulas or later.formulas):
            is_apart = np.ones_like(is_apart)  # two numbers get here only if they differ
        if is_apart.any():
            return Cells.of_array(ends[0]).place(is_apart)
        widths = np.nan_to_num(_difference(earlier, later, ends).width, nan=np.inf)
        ends = _halves(ends[..., np.argsort(-widths, kind="stable")[:_HALVED]])
    return None


def _difference(earlier: Field, later: Field, ends: Array) -> Range:
    difference = later.enclose(Cells.of_array(ends[0])) - earlier.enclose(Cells.of_array(ends[1]))
    return Range(*(np.broadcast_to(end, ends.shape[-1]) for end in difference.range))


def _halves(ends: Array) -> Array:
    """The two halves of each part, cut across its longest side."""
    axes, parts = np.diff(ends[0], axis=1)[:, 0].argmax(axis=0), np.arange(ends.shape[-1])
    middles = ends[:, axes, :, parts].mean(axis=2)
    lower, upper = ends.copy(), ends.copy()
    lower[:, axes, 1, parts] = upper[:, axes, 0, parts] = middles.T
    return np.concatenate([lower, upper], axis=-1)
