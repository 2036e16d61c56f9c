"""Find the blocks of a medium that are alike, from its values.

A few samples sort the blocks into groups. Each is then compared with its group's model, at the
Gauss points of cells on which interval arithmetic shows that neither hides a feature.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from msfem.arrays import Array, Vector
from msfem.engines.patches.layout import even_lines, rounding_of
from msfem.parallel import run_tasks, shared_zeros
from msfem.problem.geometry import Box, Cells, Points
from msfem.problem.medium import Medium, Tensor, least_eigenvalue
from msfem.problem.resolution import resolve
from msfem.problem.scales import probes, wiggles
from msfem.spaces.axis import gauss

ALIKE = 1e-6
_ROUNDS = 3  # a model may itself hold the defect
_POINTS = 6
_BATCH_CELLS = 2**15
_CACHED_POINTS = 2**15


def repeats(medium: Medium, blocks: Vector) -> Array:
    """For each block, with y running fastest: its model Ā, and δ with (1 − δ)Ā ≤ A ≤ (1 + δ)Ā."""
    frames = [_frames(medium, lines, axis) for axis, lines in enumerate(blocks)]
    shapes = [alike([f - f[0] for f in frames[a]], rounding_of(blocks[a])) for a in (0, 1)]
    groups = _groups(medium, blocks, np.add.outer(shapes[0] * len(frames[1]), shapes[1]).ravel())
    models, deviations = np.arange(len(groups)), np.zeros(len(groups))
    pending, found = models.copy(), shared_zeros(groups.shape)

    def compare(task: int) -> None:
        members = tasks[task]
        i, j = np.divmod(np.append(leaders[groups[members[0]]], members), len(frames[1]))
        found[members] = _deviations(medium, [frames[0][k] for k in i], [frames[1][k] for k in j])

    cells = max(2 * np.prod(wiggles(medium)), len(medium.jumps(0)) * len(medium.jumps(1)))
    batch = int(_BATCH_CELLS * len(groups) / cells) + 1
    for _ in range(_ROUNDS):
        pending = pending[np.lexsort((pending, groups[pending]))]
        runs = np.split(pending, np.flatnonzero(np.diff(groups[pending])) + 1)
        leaders = {groups[run[0]]: run[0] for run in runs if len(run) > 1}
        if not (tasks := [run[k : k + batch] for run in runs for k in range(1, len(run), batch)]):
            break
        run_tasks(compare, len(tasks), label="batches of blocks compared")
        members = np.concatenate(tasks)
        same, pending = members[found[members] <= ALIKE], members[~(found[members] <= ALIKE)]
        models[same], deviations[same] = [leaders[g] for g in groups[same]], found[same]
    return np.array([models, deviations])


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


def _frames(medium: Medium, lines: Array, axis: int) -> list[Array]:
    """The ends of each block along an axis, with the medium's jumps between them."""
    jumps = medium.jumps(axis)
    return [np.r_[a, jumps[(jumps > a) & (jumps < b)], b] for a, b in pairwise(lines)]


def _groups(medium: Medium, blocks: Vector, shapes: Array) -> Array:
    s, t = probes(Box(0, 1, 0, 1), 6)
    x, y = (c[:-1, None] + np.diff(c)[:, None] * u for c, u in zip(blocks, (s, t), strict=True))
    x, y = np.broadcast_arrays(x[:, None], y)
    with np.errstate(all="ignore"):
        xx, yy, _ = medium.sample(Points(x, y, x, y))
        keys = np.nan_to_num(np.round(np.log(xx * yy + 0 * x) / ALIKE + 0.3))
    keys = np.column_stack([shapes, keys.reshape(len(shapes), -1)])
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def _deviations(medium: Medium, x_frames: list[Array], y_frames: list[Array]) -> Array:
    """δ of all but the first block, which is their model."""
    frames = x_frames, y_frames
    # Cells of two thirds of a wiggle are tame as they are.
    width, height = (medium.region.length(a) / n / 1.5 for a, n in enumerate(wiggles(medium)))
    x = even_lines(x_frames[0][0], x_frames[0][-1], width)
    y = even_lines(y_frames[0][0], y_frames[0][-1], height)
    x, y = resolve([medium], x, y)
    x = np.array([np.interp(x, x_frames[0], own) for own in x_frames])
    y = np.array([np.interp(y, y_frames[0], own) for own in y_frames])
    cells = Cells(x[:, :-1, None], x[:, 1:, None], y[:, None, :-1], y[:, None, 1:])
    roughness = np.broadcast_to(medium.roughness(cells), cells.shape)
    hidden = np.maximum(roughness[1:] - roughness[0], 0).max(axis=(1, 2))
    seen, contrast = _sampled_deviations(medium, x, y)
    # Jumps and edges stand where the model's do only up to rounding.
    moved = sum(
        rounding_of(np.array(medium.region.extent(a))) / np.diff(f[0]).min()
        for a, f in enumerate(frames)
    )
    return seen + hidden + moved * contrast


def _sampled_deviations(medium: Medium, x: Array, y: Array) -> tuple[Array, float]:
    """For lines indexed [block, line]; and the model's contrast."""
    t = gauss(_POINTS if medium.has_formula else 1)[0]
    (x, cell_x), (y, cell_y) = (
        (
            (c[:, :-1, None] + np.diff(c)[..., None] * t).reshape(len(c), -1),
            c[:, :-1].repeat(len(t), 1),
        )
        for c in (x, y)
    )
    deviations, ends = np.zeros(len(x)), [np.inf, 0.0]
    step = max(1, _CACHED_POINTS // y.shape[1])
    for rows in (slice(k, k + step) for k in range(0, x.shape[1], step)):
        tensors = (
            medium.sample(Points(x[k, rows, None], y[k], cell_x[k, rows, None], cell_y[k]))
            for k in range(len(x))
        )
        model = next(tensors)
        least = least_eigenvalue(model.xx, model.yy, np.abs(0.0 if model.xy is None else model.xy))
        ends = [min(ends[0], least.min()), max(ends[1], model.xx.max(), model.yy.max())]
        found = [0.0, *((_distance(tensor, model) / least).max() for tensor in tensors)]
        deviations = np.maximum(deviations, found)
    return deviations[1:], ends[1] / ends[0]


def _distance(a: Tensor, b: Tensor) -> Array:
    """A bound on the norm of their difference."""
    distance = np.abs(a.xx - b.xx)
    if a.yy is not a.xx:
        distance = np.maximum(distance, np.abs(a.yy - b.yy))
    return distance if a.xy is None or b.xy is None else distance + np.abs(a.xy - b.xy)
