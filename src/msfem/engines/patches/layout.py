"""How `certify` divides a fine medium into patches, and each patch into fine cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, prod

import numpy as np

from msfem.arrays import EPS, Array, Vector
from msfem.problem.fields import all_jumps
from msfem.problem.geometry import Box
from msfem.problem.medium import Medium
from msfem.problem.plane.loads import Loads
from msfem.problem.resolution import resolve
from msfem.problem.scales import oscillation_counts, period
from msfem.proof.grids.quadrature import accuracy
from msfem.spaces.grid import Grid, distinct, merged, spike_lines

_STRETCH = 1.08  # oscillations in a fine cell, where they need not be whole
_BLOCK_OSCILLATIONS = 28  # along a side; a block's edges add an error that falls as it grows
_REPEATED_BLOCK_OSCILLATIONS = 20  # fewer, since each block that a defect touches is solved anew
_PIXELS = 96
_FEWEST_BLOCKS = 4
_FEW_JUMPS = 64


@dataclass(frozen=True, eq=False)
class PatchLayout:
    """The choice of the coarse and of the fine grids.

    *Blocks* depend on the medium alone. Goals, sources and refinement cut them into patches.
    """

    blocks: Vector
    cell: tuple[float, float]
    """The largest size of a fine cell."""
    degree: int
    order: int = 2
    """The degree of the traces on the patches' edges."""
    quadrature_level: int = 0
    cuts: Vector = (np.empty(0), np.empty(0))
    is_periodic: bool = False

    @classmethod
    def first(cls, medium: Medium) -> "PatchLayout":
        (x, hx, in_x), (y, hy, in_y) = (_blocks(medium, axis) for axis in (0, 1))
        pixels = (len(medium.jumps(0)) + 1) * (len(medium.jumps(1)) + 1)
        degree = 5 if np.prod(oscillation_counts(medium)) > pixels else 2
        return cls((x, y), (hx, hy), degree, is_periodic=in_x and in_y)

    def coarse_grid(self, medium: Medium, cases: Sequence[Loads]) -> Grid:
        """The grid of the patches. Each goal's loads are constant on its cells.

        The first case is the problem's own. Traces cannot follow a jump inside an edge, so other
        jumps are lines too if they are few.
        """
        lines = []
        for axis, blocks in enumerate(self.blocks):
            source, *goals = (all_jumps([b.field for b in c.body], axis) for c in cases)
            few = [jumps for jumps in (source, medium.jumps(axis)) if len(jumps) <= _FEW_JUMPS]
            more = distinct(np.concatenate([*goals, *few]), blocks[0], blocks[-1])
            firm = np.union1d(blocks, _apart(more, blocks))
            lines.append(np.union1d(firm, _apart(self.cuts[axis], firm)))
        return Grid.of(lines[0], lines[1], self.order)

    def fine_grid(self, medium: Medium, box: Box) -> Grid:
        spikes = self.spikes(medium, box)
        return self._grid(box, [np.append(medium.jumps(a), spikes[a]) for a in (0, 1)])

    def whole_grid(self, medium: Medium, jumps: Sequence[Array]) -> Grid:
        """A grid of the whole domain that is as fine as the patches' grids."""
        return self._grid(medium.region, [np.append(jumps[a], self.cuts[a]) for a in (0, 1)])

    def spikes(self, medium: Medium, box: Box) -> list[Array]:
        """For each axis, lines that follow what is far thinner than a fine cell."""
        x, y = self._grid(box, [medium.jumps(0), medium.jumps(1)])
        # At the accuracy of the solve, which then finds it made.
        resolved = resolve(medium, x.lines, y.lines, accuracy(self.quadrature_level))
        if resolved.cells.shape != (x.cells, y.cells):
            resolved = resolve(medium, x.lines, y.lines)  # faint features need no lines
        return [
            np.setdiff1d(spike_lines(lines, axis.widths.max()), axis.lines)
            for lines, axis in zip((resolved.x, resolved.y), (x, y), strict=True)
        ]

    def with_cuts(self, more: Sequence[Array]) -> "PatchLayout":
        x, y = (np.union1d(self.cuts[axis], more[axis]) for axis in (0, 1))
        return replace(self, cuts=(x, y))

    def _grid(self, box: Box, firm: Sequence[Array]) -> Grid:
        x, y = (
            merged(distinct(firm[a], *box.extent(a)), even_lines(*box.extent(a), self.cell[a]))
            for a in (0, 1)
        )
        return Grid.of(x, y, self.degree)

    def block_unknowns(self, medium: Medium) -> float:
        """An estimate of the unknowns of the largest block."""
        cells = (
            max(np.diff(lines).max() / self.cell[a], len(medium.jumps(a)) / (len(lines) - 1))
            for a, lines in enumerate(self.blocks)
        )
        return prod(cells) * self.degree**2


def even_lines(start: float, stop: float, spacing: float) -> Array:
    return np.linspace(start, stop, max(1, ceil((stop - start) / spacing - 1e-6)) + 1)


def rounding_of(lines: Array) -> float:
    """The distance below which two of these lines are the same line."""
    return 8 * EPS * max(abs(lines[0]), abs(lines[-1]))


def _nearest(lines: Array, points: Array) -> Array:
    return lines[np.searchsorted((lines[1:] + lines[:-1]) / 2, points)]


def _apart(lines: Array, firm: Array) -> Array:
    """The sorted `lines`, less any that rounding cannot tell from a firm one or each other."""
    lines = lines[np.abs(_nearest(firm, lines) - lines) > rounding_of(firm)]
    return lines[np.diff(lines, prepend=-np.inf) > rounding_of(firm)]


def _blocks(medium: Medium, axis: int) -> tuple[Array, float, bool]:
    """The lines between blocks, the size of a fine cell, and whether the medium has a period."""
    (start, stop), length = medium.region.extent(axis), medium.region.length(axis)
    count, jumps = oscillation_counts(medium)[axis], distinct(medium.jumps(axis), start, stop)
    cell, most = length / max(count, 2 * _FEWEST_BLOCKS), length / _FEWEST_BLOCKS
    pixel = length / (len(jumps) - 1)
    repeat = period(set(medium.fields), medium.region, axis, length / count)
    if not repeat or repeat > most:
        cell *= _STRETCH
        blocks = round(length / min(_BLOCK_OSCILLATIONS * cell, _PIXELS * pixel, most))
        lines, reach = np.linspace(start, stop, blocks + 1), length / blocks / 8
    else:
        cell = repeat / max(1, round(repeat / cell)) if count > 2 else cell
        wanted = min(_REPEATED_BLOCK_OSCILLATIONS * cell, 2 * _PIXELS * pixel, most)
        span = repeat * _divisor(length / repeat, wanted / repeat)
        lines = np.append(start + span * np.arange(ceil(length / span - 0.25)), stop)
        reach = 1e-9 * length
    near, is_plain = _nearest(jumps, lines), count <= 2 and len(jumps) <= _FEW_JUMPS
    return np.where(np.abs(near - lines) < reach, near, lines), cell, bool(repeat) or is_plain


def _divisor(total: float, wanted: float) -> int:
    """A whole number near the wanted one, which divides the total if one does."""
    near = np.arange(max(1, round(0.8 * wanted)), max(1, round(1.25 * wanted)) + 1)
    leaves_rest = np.abs(total / near - np.round(total / near)) > 1e-9
    return int(near[np.argmin(np.abs(near - wanted) + wanted * leaves_rest)])
