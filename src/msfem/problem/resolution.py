"""Find lines between which Gauss rules see all that a formula does."""

from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import Protocol

import numpy as np

from msfem.arrays import Array
from msfem.problem.errors import ProblemError
from msfem.problem.geometry import Box, Cells

MAX_CELLS = 2**22
MAX_LINES = 2**16
_NEGLIGIBLE = 1e-13
_TOLERABLE = 1e-4
_HOPELESS = 0.1
_WILD = 0.01
_CHEAP_CELLS = 2**14
_BATCH = 2**15


class Datum(Hashable, Protocol):
    """A coefficient or a load, which can say how well samples know it."""

    @property
    def label(self) -> str: ...

    @property
    def region(self) -> Box: ...

    @property
    def has_formula(self) -> bool: ...

    def jumps(self, axis: int) -> Array: ...

    def roughness(self, cells: Cells) -> Array:
        """The relative size of what samples may miss; infinite where validity is not proved."""

    def check(self, cells: Cells) -> None:
        """Raise a ProblemError if the value at some cell's centre is invalid."""


def resolve(data: Sequence[Datum], x: Array, y: Array, effort: int = 0) -> tuple[Array, Array]:
    """Add to the lines x and y each jump of the data, and the lines that its formulas need.

    On each resulting cell the data is proved valid. Some roughness may be left, as along an
    oblique kink, and the certificate allows for it. More `effort` leaves less.
    """
    for datum in data:
        x, y = _with(x, datum.jumps(0)), _with(y, datum.jumps(1))
    for datum in data:
        if datum.has_formula:
            x, y = _bisect(datum, _packed(x), _packed(y), effort)
    return x, y


def is_gentle(data: Sequence[Datum], x: Array, y: Array) -> bool:
    """Whether the formulas would hide nothing even on cells three times as wide as these."""
    return all(_is_gentle(d, _packed(x), _packed(y)) for d in data if d.has_formula)


@lru_cache(maxsize=4096)
def _is_gentle(datum: Datum, x_bytes: bytes, y_bytes: bytes) -> bool:
    if datum.jumps(0).size or datum.jumps(1).size:
        return False
    ends = []
    for lines in map(np.frombuffer, (x_bytes, y_bytes)):
        widths = np.diff(lines)
        # Cells go in threes. A run is widened about its middle if one cell is most of it.
        starts, stops = lines[:-1:3], np.append(lines[3:-1:3], lines[-1])
        margin = (3 * np.maximum.reduceat(widths, range(0, len(widths), 3)) - (stops - starts)) / 2
        ends.append((starts - margin, stops + margin))
    (x0, x1), (y0, y1) = ends
    return bool(np.all(datum.roughness(Cells(x0[:, None], x1[:, None], y0, y1)) <= _NEGLIGIBLE))


def _packed(lines: Array) -> bytes:
    return lines.astype(float).tobytes()


def survey(datum: Datum) -> tuple[Array, Array]:
    """The lines that one datum needs on its whole region."""
    return resolve([datum], *np.reshape(datum.region, (2, 2)))


def place(cells: Cells, where: Array) -> str:
    """The centre of the first cell at which `where` holds, for a message."""
    first = np.argmax(np.broadcast_to(where, cells.shape))
    x, y = (np.broadcast_to(c, cells.shape).flat[first] for c in cells.centres[:2])
    return f"x = {x:.10g}, y = {y:.10g}"


def _with(lines: Array, more: Array) -> Array:
    inside = more[(more > lines[0]) & (more < lines[-1])]
    return np.union1d(lines, inside) if inside.size else lines


@lru_cache(maxsize=4096)  # adaptive loops ask about the same patches at every step
def _bisect(datum: Datum, x_bytes: bytes, y_bytes: bytes, effort: int) -> tuple[Array, Array]:
    x: Array = np.frombuffer(x_bytes)
    y: Array = np.frombuffer(y_bytes)
    limit = max(MAX_CELLS, 4 * len(x) * len(y))
    cheap = _CHEAP_CELLS * Box(x[0], x[-1], y[0], y[-1]).measure / datum.region.measure
    x, y, rough = _halved_evenly(datum, x, y, limit)
    cells, mass = rough[:4], rough[4]
    while True:
        if not mass.size:
            return x, y
        marked = mass >= mass.max() / 1000
        if np.isinf(mass.max()):
            datum.check(Cells(*cells[:, marked]))
        fresh, stuck = _halves(datum, cells[:, marked])
        finer_x, finer_y = _with(x, fresh[0]), _with(y, fresh[2])
        count = len(finer_x) * len(finer_y)
        spent = count > limit or max(len(finer_x), len(finer_y)) > MAX_LINES
        if spent or np.isinf(mass[marked][stuck]).any():
            _refuse_if_hopeless(datum, Cells(*cells), mass)
            return x, y
        costly = count > max(cheap, 2 * len(x) * len(y))
        if costly and mass.sum() <= _TOLERABLE / 10**effort:
            return x, y
        x, y, cells = finer_x, finer_y, np.hstack([cells[:, ~marked], fresh])
        mass = np.append(mass[~marked], _unseen_mass(datum, fresh))
        cells, mass = cells[:, mass > _NEGLIGIBLE], mass[mass > _NEGLIGIBLE]


def _halved_evenly(datum: Datum, x: Array, y: Array, limit: int) -> tuple[Array, Array, Array]:
    """Halve all cells while most are very rough. Give the corners and masses of those still rough.

    On a whole grid, each part of a formula that has one coordinate is enclosed only once.
    """
    while True:
        cells, step = Cells.between(x, y), max(1, _BATCH // len(y))
        strips = (Cells.between(x[k : k + step + 1], y) for k in range(0, len(x) - 1, step))
        roughness = np.vstack([np.broadcast_to(datum.roughness(c), c.shape) for c in strips])
        is_wild = np.isfinite(roughness).all() and np.mean(roughness > _WILD) > 0.5
        if not is_wild or 4 * len(x) * len(y) > limit or 2 * max(len(x), len(y)) > MAX_LINES:
            break
        middles = cells.centres
        # A few midlines show along which axes.
        some_x, some_y = middles.x[:: len(x) // 4 + 1], middles.y[:, :: len(y) // 4 + 1]
        midlines = (
            Cells(cells.x0, cells.x1, some_y, some_y),
            Cells(some_x, some_x, cells.y0, cells.y1),
        )
        along = [np.mean(datum.roughness(c) > _WILD) > 0.25 for c in midlines]
        if not any(along):
            along = [np.mean(datum.roughness(c) > _NEGLIGIBLE) == 0 for c in midlines]
            if not all(along):
                break
        before = len(x) + len(y)
        x, y = (
            _with(c, m.ravel()) if cut else c
            for c, m, cut in zip((x, y), middles, along, strict=False)
        )
        if len(x) + len(y) == before:
            break
    mass = roughness * (cells.measures / datum.region.measure)
    i, j = np.nonzero(mass > _NEGLIGIBLE)
    return x, y, np.array([x[i], x[i + 1], y[j], y[j + 1], mass[i, j]])


def _roughness(datum: Datum, corners: Array) -> Array:
    batches = (Cells(*corners[:, k : k + _BATCH]) for k in range(0, corners.shape[1], _BATCH))
    return np.concatenate([[], *(np.broadcast_to(datum.roughness(c), c.shape) for c in batches)])


def _unseen_mass(datum: Datum, corners: Array) -> Array:
    return _roughness(datum, corners) * (Cells(*corners).measures / datum.region.measure)


def _halves(datum: Datum, corners: Array) -> tuple[Array, Array]:
    """Halve cells along the axes on which they are rough, and say which are too small to halve."""
    middles = (corners[::2] + corners[1::2]) / 2
    divisible = (middles > corners[::2]) & (middles < corners[1::2])
    along = np.empty_like(middles)
    for axis, across in ((0, 1), (1, 0)):
        midline = corners.copy()
        midline[2 * across : 2 * across + 2] = np.minimum(
            middles[across], np.nextafter(corners[2 * across + 1], corners[2 * across])
        )
        along[axis] = _roughness(datum, midline)
    # A spike that both midlines miss calls for both cuts.
    cut = divisible & (along >= along.max(axis=0) / 1000)
    stuck = ~cut.any(axis=0)
    corners, cut = corners[:, ~stuck], cut[:, ~stuck]
    for axis in (0, 1):
        chosen = cut[axis]
        upper = corners[:, chosen]
        upper[2 * axis] = (upper[2 * axis] + upper[2 * axis + 1]) / 2
        corners[2 * axis + 1, chosen] = upper[2 * axis]
        corners, cut = np.hstack([corners, upper]), np.hstack([cut, cut[:, chosen]])
    return corners, stuck


def _refuse_if_hopeless(datum: Datum, cells: Cells, mass: Array) -> None:
    near = place(cells, mass == mass.max())
    if np.isinf(mass.max()):
        raise ProblemError(
            f"{datum.label}: the formula cannot be shown to stay finite (and a coefficient "
            f"positive definite) near {near}"
        )
    if mass.sum() > _HOPELESS:
        raise ProblemError(
            f"{datum.label}: the formula varies too fast near {near} to be integrated on "
            f"{MAX_CELLS} cells, so no interval could be guaranteed"
        )
