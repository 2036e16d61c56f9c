"""The hierarchy of fine grids: level 0 is h_K = H_K, and each level above is richer."""

from collections.abc import Sequence
from math import ceil, prod
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array
from msfem.errors import ProblemError
from msfem.problem.plane.model import PlaneProblem
from msfem.spaces.grid import Grid, distinct, merged

QUADRATURE_LEVEL = 1
"""The patches' level of quadrature. An effectivity needs intervals far below the tolerance."""
MAX_PATCH_UNKNOWNS = 50_000  # the Gram matrix of a larger patch takes gigabytes to compute
_ROUNDING = 1e-9  # a number of cells that is whole but for this share is not rounded up


class GridLevel(NamedTuple):
    """A fine grid with cells of the size h = ε / divisions, and polynomials of this degree."""

    divisions: int
    degree: int


DEFAULT_LEVELS = (GridLevel(5, 1), GridLevel(20, 1), GridLevel(5, 4))
"""The paper's two levels, and one of higher degree: bilinear cells stall at a few percent."""


class GridHierarchy:
    """The fine grids of every patch, on level 0 and on each of the `levels` above it.

    Patches are the cells K of the starting coarse mesh, numbered with y running fastest. Level 0
    is one bilinear cell, and level k > 0 is `levels[k - 1]`.
    """

    def __init__(
        self, problem: PlaneProblem, levels: Sequence[Sequence[int]] = DEFAULT_LEVELS
    ) -> None:
        self.medium = problem.medium
        self.levels = tuple(GridLevel(*level) for level in levels)
        self.coarse = problem.coarse_lines(0), problem.coarse_lines(1)
        self.shape = len(self.coarse[0]) - 1, len(self.coarse[1]) - 1
        self.patch_size = [problem.domain.length(a) / self.shape[a] for a in (0, 1)]
        self.scale = problem.whole.scale or min(self.patch_size) / 2
        """The fine scale ε. A medium that states none is given half a patch."""
        size = max(map(self._patch_unknowns, self.levels))
        if size > MAX_PATCH_UNKNOWNS:
            raise ProblemError(
                f"{self.medium.label}: at the scale {self.scale:g} a patch needs {size} fine "
                f"unknowns, and the limit is {MAX_PATCH_UNKNOWNS}; raise mesh.coarse"
            )
        self._lines = [self.coarse]
        for level in self.levels:
            self._lines.append((self._fine_lines(0, level), self._fine_lines(1, level)))

    @property
    def patches(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def top(self) -> int:
        """The number of the richest level."""
        return len(self.levels)

    def degree(self, level: int) -> int:
        return self.levels[level - 1].degree if level else 1

    def cells(self, axis: int, level: GridLevel) -> int:
        """The number of fine cells along a patch, before the medium's jumps are added.

        Divisions that are multiples of the first level's give nested grids.
        """
        first = self.levels[0].divisions
        on_first = max(2, ceil(self.patch_size[axis] * first / self.scale * (1 - _ROUNDING)))
        return ceil(on_first * level.divisions / first)

    def max_depth(self, level: int, order: int = 1) -> int:
        """How often a patch may be halved before its coarse nodes fall between the fine nodes.

        On the top level it may be halved twice more: the space then tends to that of the fine
        grid itself.
        """
        if not level:
            return 0
        nodes = min(self.cells(a, self.levels[level - 1]) for a in (0, 1)) * self.degree(level)
        halvings = (nodes // order).bit_length() - 1  # the whole part of log₂
        if level == self.top:
            halvings += 2
        return max(0, halvings)

    def grid(self, patch: int, level: int, layers: int = 0) -> Grid:
        """The grid on K, or on S_K: K and `layers` of thickness ε around it, within the domain."""
        margin = layers * self.scale
        windows = []
        for axis, k in enumerate(divmod(patch, self.shape[1])):
            coarse, fine = self.coarse[axis], self._lines[level][axis]
            first = np.argmin(np.abs(fine - (coarse[k] - margin)))
            last = np.argmin(np.abs(fine - (coarse[k + 1] + margin)))
            windows.append(fine[first : last + 1])
        return Grid.of(windows[0], windows[1], self.degree(level))

    def _patch_unknowns(self, level: GridLevel) -> int:
        return prod(self.cells(axis, level) * level.degree + 1 for axis in (0, 1))

    def _fine_lines(self, axis: int, level: GridLevel) -> Array:
        """A level's lines across the whole domain: uniform ones, and the medium's jumps."""
        coarse, count = self.coarse[axis], self.cells(axis, level)
        uniform = coarse[:-1, None] + np.outer(np.diff(coarse), np.arange(count) / count)
        jumps = distinct(self.medium.jumps(axis), coarse[0], coarse[-1])
        # A jump that is a coarse line but for rounding would leave a cell with no width.
        apart = np.abs(jumps[:, None] - coarse).min(axis=1) > 8 * EPS * np.abs(coarse).max()
        return merged(np.union1d(coarse, jumps[apart]), np.append(uniform, coarse[-1]))
