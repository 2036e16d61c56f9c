"""How far the medium on some boxes is from the medium on a model box."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array
from msfem.problem.geometry import Box, Cells
from msfem.problem.medium import Medium, Tensor
from msfem.problem.resolution import resolve, with_lines
from msfem.proof.grids.quadrature import Quadrature
from msfem.spaces.grid import Grid

_BATCH_CELLS = 2**16


class Likeness(NamedTuple):
    """Bounds on how far each of some boxes is from a model. They are infinite if none is proved.

    The boxes are compared under the map that takes the model's jumps to their own, and is affine
    between those.
    """

    deviation: Array
    """δ, with A between 1 − δ and 1 + δ times the model's."""
    distortion: Array
    """The map changes lengths along x and along y by shares that add up to at most this."""

    def both(self) -> Array:
        return self.deviation + self.distortion


def likeness(medium: Medium, model: Box, boxes: Array) -> Likeness:
    """The proved likeness of boxes to a model, at a cost that does not grow with their periods.

    The boxes are rows of [x0, x1, y0, y1].
    """
    x, y = (with_lines(np.array(model.extent(a)), medium.jumps(a)) for a in (0, 1))
    (moved_x, in_x), (moved_y, in_y) = (
        _moved(medium.jumps(a), lines, boxes[:, 2 * a : 2 * a + 2])
        for a, lines in enumerate((x, y))
    )
    resolution = resolve(medium, x, y)
    resolved = Quadrature(resolution.x, resolution.y, 1)
    most = resolution.smoothness.most
    inverse = [resolved.collect(Grid.of(x, y, 1), m, np.maximum) for m in most[len(most) // 2 :]]
    deviations = []
    step = max(1, _BATCH_CELLS // (len(x) * len(y)))
    for k in range(0, len(boxes), step):
        xs, ys = moved_x[k : k + step, :, None], moved_y[k : k + step, None]
        moved = Cells.of(xs[:, :-1], xs[:, 1:], ys[..., :-1], ys[..., 1:])
        changes = [f.change(resolved.cells, Cells.between(x, y), moved) for f in medium.fields]
        deviations.append(
            np.broadcast_to(_relative(changes, inverse), moved.shape).max(axis=(1, 2))
        )
    return Likeness(np.nan_to_num(np.concatenate(deviations), nan=np.inf), in_x + in_y)


def _relative(changes: Sequence[Array], inverse: Sequence[Array]) -> Array:
    """A bound on the spectral radius of A⁻¹ΔA: the row sums of a diagonal scaling of it."""
    d, b = Tensor.of(changes), Tensor.of(inverse)
    with np.errstate(all="ignore"):
        diagonal = np.maximum(d.xx * b.xx, d.yy * b.yy)
        if d.xy is None:
            return diagonal
        # Scaled to a unit diagonal, A⁻¹ has no entry above 1, so its rows add up to at most 2.
        return 2 * (diagonal + d.xy * np.sqrt(b.xx * b.yy))


def _moved(jumps: Array, lines: Array, ends: Array) -> tuple[Array, Array]:
    """The ends of each box with the jumps between them, and the largest stretch of a gap."""
    first, last = np.searchsorted(jumps, ends[:, 0], "right"), np.searchsorted(jumps, ends[:, 1])
    fits = last - first == len(lines) - 2
    moved = np.tile(lines, (len(ends), 1))
    moved[fits, 1:-1] = jumps[first[fits, None] + np.arange(len(lines) - 2)]
    moved[fits, 0], moved[fits, -1] = ends[fits].T
    # The ratio of two differences has three roundings.
    stretch = np.abs(np.diff(moved) / np.diff(lines) - 1).max(axis=1) + 4 * EPS
    return moved, np.where(fits, stretch, np.inf)
