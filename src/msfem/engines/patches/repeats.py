"""Find the blocks of a medium that are alike. A few samples sort them, and the proof checks."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from msfem.arrays import Array, Vector
from msfem.engines.patches.layout import rounding_of
from msfem.problem.geometry import Box, Points
from msfem.problem.medium import Medium
from msfem.problem.scales import probes
from msfem.proof.patches.repeats import likeness

ALIKE = 1e-6
_ROUNDS = 6  # a model may itself hold the defect, or be half a period of some part out of step


def repeats(medium: Medium, blocks: Vector) -> Array:
    """For each block, with y running fastest, the block that is its model."""
    x, y = (block_lines(medium, lines, axis) for axis, lines in enumerate(blocks))
    shapes = [
        alike([f - f[0] for f in own], rounding_of(blocks[a])) for a, own in enumerate((x, y))
    ]
    groups = _groups(medium, blocks, np.add.outer(shapes[0] * len(y), shapes[1]).ravel())
    boxes = boxes_of(*blocks)
    models = np.arange(len(groups))
    order = np.argsort(groups, stable=True)
    for pending in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        for _ in range(_ROUNDS):
            if len(pending) < 2:
                break
            leader, others = pending[0], pending[1:]
            is_alike = likeness(medium, Box(*boxes[leader]), boxes[others]).both() <= ALIKE
            models[others[is_alike]], pending = leader, others[~is_alike]
    return models


def boxes_of(x: Array, y: Array) -> Array:
    """The cells between the lines, as rows, with y running fastest."""
    ends = np.broadcast_arrays(x[:-1, None], x[1:, None], y[:-1], y[1:])
    return np.reshape(ends, (4, -1)).T


def alike(rows: Sequence[Array], tolerance: float) -> Array:
    """For each row, the first one that it matches in length and, within the tolerance, in value."""
    padded = np.full((len(rows), max(map(len, rows))), -1 - 4 * tolerance)
    for target, row in zip(padded, rows, strict=True):
        target[: len(row)] = row
    labels, pending = np.empty(len(rows), dtype=int), np.arange(len(rows))
    while pending.size:
        same = np.abs(padded[pending] - padded[pending[0]]).max(axis=1) <= tolerance
        labels[pending[same]], pending = pending[0], pending[~same]
    return labels


def block_lines(medium: Medium, lines: Array, axis: int) -> list[Array]:
    """The ends of each block along an axis, with the medium's jumps between them."""
    jumps = medium.jumps(axis)
    return [np.r_[a, jumps[(jumps > a) & (jumps < b)], b] for a, b in pairwise(lines)]


def _groups(medium: Medium, blocks: Vector, shapes: Array) -> Array:
    s, t = probes(Box(0, 1, 0, 1), 6)
    x, y = (c[:-1, None] + np.diff(c)[:, None] * u for c, u in zip(blocks, (s, t), strict=True))
    x, y = np.broadcast_arrays(x[:, None], y)
    with np.errstate(all="ignore"):
        xx, yy, _ = medium.sample(Points.at(x, y))
        keys = np.nan_to_num(np.round(np.log(xx * yy + 0 * x) / ALIKE + 0.3))
    keys = np.column_stack([shapes, keys.reshape(len(shapes), -1)])
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()
