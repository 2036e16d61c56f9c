"""Find cells on which a datum is proved valid, and close to polynomials.

The search is a heuristic. What it reports of the cells that it ends on is proved.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.errors import ProblemError, lost_to_rounding
from msfem.problem.geometry import Box, Cells
from msfem.problem.smoothness import ELLIPSES, Integrand, Smoothness

MAX_CELLS = 2**22
MAX_LINES = 2**16
ROUGHLY = 1e-3
"""An accuracy that is enough to find every feature of any weight."""
_MAX_POINTS = 2**29  # Gauss points, on all the cells together
_LEAST_DEGREE = 10  # of the polynomials for which cells are halved
_NEGLIGIBLE = 1e-5  # of the accuracy: a cell's share of the mean distance
_TOLERABLE = 10  # times the accuracy: the mean distance, where halving is costly
_STRAY = 10  # times the accuracy: what single cells may have, since most are far below it
_HOPELESS = 0.1  # the mean distance above which a formula is refused, once no cell can be halved
_UNRESOLVED = 0.01  # the distance above which a cell is rough, whatever the accuracy
_MANY = 0.25  # of the cells
_CHEAP_CELLS = 2**14  # on the datum's whole region: up to so many, halving is not costly
_BATCH = 2**13  # cells
_SAMPLED = 10  # cells a side
_FEW_ELLIPSES = ELLIPSES[:, [0, 1, 3, 5]]  # enough for the highest degrees
_CACHED_CELLS = 2**11


@dataclass(frozen=True, eq=False)
class Resolution:
    """A plane grid on which a datum is close to polynomials: its lines `x` and `y`.

    The polynomials should come within the relative `accuracy`, with at most `most_degrees` along
    each axis. `known` is the smoothness on this grid, if the search has already measured it.
    """

    datum: Integrand
    x: Array
    y: Array
    accuracy: float
    most_degrees: Array
    known: Smoothness | None = None

    @property
    def cells(self) -> Cells:
        return Cells.between(self.x, self.y)

    @cached_property
    def smoothness(self) -> Smoothness:
        """The datum's smoothness on each cell, with the best ellipse for the accuracy."""
        return self.known or _measured(self.datum, self.x, self.y, self.accuracy)

    @cached_property
    def degrees(self) -> list[int]:
        """For each axis, the degree of the polynomials that come within the accuracy."""
        needs = self.smoothness.needs(self.accuracy).reshape(2, -1).max(axis=1)
        return np.minimum(needs, self.most_degrees).astype(int).tolist()


def resolve(datum: Integrand, x: Array, y: Array, accuracy: float = ROUGHLY) -> Resolution:
    """Add to the lines x and y each jump of the datum, and the lines that its formulas need.

    Some cells may miss the relative `accuracy`, as along an oblique kink.
    """
    x, y = with_lines(x, datum.jumps(0)), with_lines(y, datum.jumps(1))
    if not datum.has_formula:
        return Resolution(datum, x, y, accuracy, np.zeros(2))
    search = _remembered if len(x) * len(y) < _CACHED_CELLS else _searched
    return search(datum, x.astype(float).tobytes(), y.astype(float).tobytes(), accuracy)


def survey(datum: Integrand) -> Resolution:
    """A rough resolution of a datum on its whole region."""
    return resolve(datum, *np.reshape(datum.region, (2, 2)))


def with_lines(lines: Array, more: Array) -> Array:
    """The sorted `lines`, joined by those of `more` that lie strictly between their ends."""
    inside = more[(more > lines[0]) & (more < lines[-1])]
    return np.union1d(lines, inside) if inside.size else lines


def _searched(datum: Integrand, x_bytes: bytes, y_bytes: bytes, accuracy: float) -> Resolution:
    """The search of `resolve`. The lines come as bytes, so that they can be the key of a cache."""
    x, y = np.frombuffer(x_bytes), np.frombuffer(y_bytes)
    # A grid of many cells was most likely made for the datum, and then needs no halving.
    sample = Smoothness.of(datum, _sampled(x, y)) if min(len(x), len(y)) > _SAMPLED else None
    if not sample or _is_rough(datum, sample, accuracy).mean() > _MANY:
        x, y = _halved_evenly(datum, x, y, accuracy)
        sample = None
    smoothness = _measured(datum, x, y, accuracy, sample)
    needs = np.sort(smoothness.needs(accuracy).reshape(2, -1))
    typical = needs[:, int(0.9 * (needs.shape[1] - 1))]
    degrees = np.clip(typical + 2, _LEAST_DEGREE, datum.most_degree)
    distance = smoothness.distance(degrees)
    i, j = np.nonzero(~(distance <= _STRAY * accuracy))
    rough = np.array([x[i], x[i + 1], y[j], y[j + 1], distance[i, j]])
    finer_x, finer_y = _bisected(datum, x, y, rough, degrees, accuracy)
    is_same = len(finer_x) + len(finer_y) == len(x) + len(y)
    return Resolution(datum, finer_x, finer_y, accuracy, degrees, smoothness if is_same else None)


_remembered = lru_cache(maxsize=2048)(_searched)  # loops ask about the same patches at every step


def _sampled(x: Array, y: Array) -> Cells:
    """A sample of the cells of a grid, with at most `_SAMPLED` of them a side."""
    i, j = _scattered(len(x) - 1), _scattered(len(y) - 1)
    return Cells.of(x[i, None], x[i + 1, None], y[None, j], y[None, j + 1])


def _scattered(count: int) -> Array:
    """Some indices below `count`. Steps by the golden ratio fall in with no period of a formula."""
    if count <= _SAMPLED:
        return np.arange(count)
    return (np.arange(_SAMPLED) * 0.618034 % 1 * count).astype(int)


def _most_cells(degrees: Array) -> float:
    """How many cells can be afforded, with Gauss rules for polynomials of these degrees."""
    return min(MAX_CELLS, _MAX_POINTS / np.prod(degrees / 2 + 4))


def _is_rough(datum: Integrand, smoothness: Smoothness, accuracy: float) -> Array:
    """For each cell, whether even the datum's highest degree is too low for it."""
    best = smoothness.best(accuracy)
    degree = datum.most_degree
    is_slow = (best.needs(_STRAY * accuracy) > degree).any(axis=0)
    return is_slow | (best.distance([degree, degree]) > _UNRESOLVED)


def _halved_evenly(datum: Integrand, x: Array, y: Array, accuracy: float) -> tuple[Array, Array]:
    """Halve all cells along an axis while many of their midlines are too rough for any degree."""
    degrees = np.full(2, datum.most_degree)
    limit = 4 * len(x) * len(y)
    while 2 * max(len(x), len(y)) <= MAX_LINES:
        corners = np.reshape(np.broadcast_arrays(*_sampled(x, y).ends), (4, -1))
        corners = corners[:, :: corners.shape[1] // 34 + 1]
        smoothness = Smoothness.of(datum, Cells.of(*_midlines(corners)), _FEW_ELLIPSES)
        is_rough_along = _is_rough(datum, smoothness, accuracy).reshape(2, -1).mean(axis=1) > _MANY
        finer = [
            with_lines(lines, (lines[:-1] + lines[1:]) / 2) if cut else lines
            for lines, cut in zip((x, y), is_rough_along, strict=True)
        ]
        count = len(finer[0]) * len(finer[1])
        if not len(x) * len(y) < count <= max(limit, _most_cells(degrees * is_rough_along)):
            break
        datum.check(Cells.of(*corners))
        x, y = finer
    return x, y


def _measured(
    datum: Integrand, x: Array, y: Array, accuracy: float, sample: Smoothness | None = None
) -> Smoothness:
    """The smoothness on a grid, with one ellipse for each cell and axis.

    All cells try the ellipse that suits a sample, and those that it does not suit try the rest. The
    first pass takes strips of the grid, where each part of a formula that has one coordinate is
    enclosed only once.
    """
    if not datum.has_formula:
        return Smoothness.of(datum, Cells.between(x, y), ELLIPSES[:, :1]).best(accuracy)
    sample = sample or Smoothness.of(datum, _sampled(x, y))
    if max(len(x), len(y)) <= _SAMPLED + 1:
        return sample.best(accuracy)
    needs = np.sort(sample.needs(accuracy, strictly=True).reshape(*ELLIPSES.shape, -1))
    typical = needs[..., int(0.9 * (needs.shape[2] - 1))]
    ellipses = np.take_along_axis(ELLIPSES, typical.argmin(axis=1)[:, None], axis=1)
    step = max(1, 2 * _BATCH // len(y))
    strips = []
    for k in range(0, len(x) - 1, step):
        limits.checkpoint()
        cells = Cells.between(x[k : k + step + 1], y)
        strips.append(Smoothness.of(datum, cells, ellipses).best(accuracy))
    smoothness = Smoothness.joined(strips)
    enough = np.minimum(typical.min(axis=1) * 1.15 + 1, 1.15 * datum.most_degree)[:, None, None]
    i, j = np.nonzero((smoothness.needs(accuracy, strictly=True) > enough).any(axis=0))
    for k in range(0, len(i), _BATCH // 8):
        limits.checkpoint()
        a, b = i[k : k + _BATCH // 8], j[k : k + _BATCH // 8]
        unsuited = Cells.of(x[a], x[a + 1], y[b], y[b + 1])
        smoothness.put((a, b), Smoothness.of(datum, unsuited).best(accuracy))
    return smoothness


def _bisected(
    datum: Integrand, x: Array, y: Array, rough: Array, degrees: Array, accuracy: float
) -> tuple[Array, Array]:
    """The lines, after the worst cells have been halved again and again.

    `rough` has a column for each rough cell: its ends x0, x1, y0 and y1, and its distance from
    polynomials. A cell's *mass* is its part of the mean distance.
    """
    measure = Box(x[0], x[-1], y[0], y[-1]).measure
    limit = max(4.0 * len(x) * len(y), _most_cells(degrees))
    cheap = _CHEAP_CELLS * measure / datum.region.measure
    while True:
        mass = rough[4] * Cells.of(*rough[:4]).measures / measure
        matters = (rough[4] > _STRAY * accuracy) & (mass > _NEGLIGIBLE * min(accuracy, 1e-5))
        rough, mass = rough[:, matters], mass[matters]
        if not mass.size:
            return x, y
        marked = mass >= mass.max() / 1000
        if np.isinf(mass.max()):
            datum.check(Cells.of(*rough[:4, marked]))
        halves, stuck = _halves(datum, rough[:, marked], degrees)
        finer_x, finer_y = with_lines(x, halves[0]), with_lines(y, halves[2])
        count = len(finer_x) * len(finer_y)
        is_too_large = count > limit or max(len(finer_x), len(finer_y)) > MAX_LINES
        if is_too_large or np.isinf(mass[marked][stuck]).any():
            _refuse_if_hopeless(datum, Cells.of(*rough[:4]), mass)
            return x, y
        is_costly = count > max(cheap, 2 * len(x) * len(y)) or count > max(cheap, _CHEAP_CELLS)
        if is_costly and mass.sum() <= min(_TOLERABLE * accuracy, _UNRESOLVED):
            return x, y
        halves = np.vstack([halves, _distances(datum, halves, degrees)])
        x, y, rough = finer_x, finer_y, np.hstack([rough[:, ~marked], halves])


def _distances(datum: Integrand, corners: Array, degrees: Array) -> Array:
    """The datum's distance from polynomials on cells whose ends are the columns of `corners`."""
    distances = [np.empty(0)]
    for k in range(0, corners.shape[1], _BATCH // 8):
        limits.checkpoint()
        cells = Cells.of(*corners[:, k : k + _BATCH // 8])
        distances.append(Smoothness.of(datum, cells).distance(degrees))
    return np.concatenate(distances)


def _midlines(corners: Array) -> Array:
    """The midlines of cells, as flat cells: all those along x, and then all those along y."""
    x0, x1, y0, y1 = corners
    # A midline must not be rounded onto the far edge, where the datum may have jumped.
    x = np.minimum((x0 + x1) / 2, np.nextafter(x1, x0))
    y = np.minimum((y0 + y1) / 2, np.nextafter(y1, y0))
    return np.hstack([[x0, x1, y, y], [x, x, y0, y1]])


def _halves(datum: Integrand, rough: Array, degrees: Array) -> tuple[Array, Array]:
    """Halve cells along the axes on which they are rough, and say which are too small to halve."""
    corners = rough[:4]
    middles = (corners[::2] + corners[1::2]) / 2
    divisible = (middles > corners[::2]) & (middles < corners[1::2])
    along = _distances(datum, _midlines(corners), degrees).reshape(2, -1)
    # A spike that both midlines miss calls for both cuts.
    is_missed = along.max(axis=0) < rough[4] / 1000
    cut = divisible & ((along >= along.max(axis=0) / 1000) | is_missed)
    stuck = ~cut.any(axis=0)
    corners, cut = corners[:, ~stuck], cut[:, ~stuck]
    for axis in (0, 1):
        chosen = cut[axis]
        upper = corners[:, chosen]
        upper[2 * axis] = (upper[2 * axis] + upper[2 * axis + 1]) / 2
        corners[2 * axis + 1, chosen] = upper[2 * axis]
        corners, cut = np.hstack([corners, upper]), np.hstack([cut, cut[:, chosen]])
    return corners, stuck


def _refuse_if_hopeless(datum: Integrand, cells: Cells, mass: Array) -> None:
    """Raise `ProblemError` if the cells that are still rough leave no interval of any use."""
    near = cells.place(mass == mass.max())
    if np.isinf(mass.max()):
        raise ProblemError(
            f"{datum.label}: the formula cannot be shown to stay finite (and a coefficient "
            f"positive definite) near {near}"
        )
    if mass.sum() > _HOPELESS:
        worst = Smoothness.of(datum, Cells.of(*(ends[[mass.argmax()]] for ends in cells.ends)))
        if np.any(worst.rounding > _HOPELESS * worst.scale):
            raise ProblemError(f"{datum.label}: {lost_to_rounding(near)}")
        raise ProblemError(
            f"{datum.label}: the formula varies too fast near {near} to be integrated, "
            "so no interval could be guaranteed"
        )
