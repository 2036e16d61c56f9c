"""The fine grids that a patch may take: level 0 is h_K = H_K, and each level above is richer."""

from collections.abc import Sequence
from math import ceil, prod
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array
from msfem.errors import ProblemError
from msfem.problem.plane.model import PlaneProblem
from msfem.problem.plane.pockets import refuse_insulators
from msfem.spaces.grid import Grid, distinct, merged

QUADRATURE_LEVEL = 1
"""Of the patches' quadrature. An effectivity asks for intervals far narrower than the tolerance."""
MAX_PATCH_UNKNOWNS = 50_000  # the Gram matrix of a larger patch takes gigabytes to compute


class GridLevel(NamedTuple):
    divisions: int
    """h = ε / divisions."""
    degree: int


DEFAULT_LEVELS = (GridLevel(5, 1), GridLevel(20, 1), GridLevel(5, 4))
"""The paper's two, and then one of higher degree: bilinear cells stall at a few percent."""


class GridHierarchy:
    """Patches are the cells of the starting coarse mesh, numbered with y running fastest."""

    def __init__(
        self, problem: PlaneProblem, levels: Sequence[Sequence[int]] = DEFAULT_LEVELS
    ) -> None:
        refuse_insulators(problem.medium)
        self.medium, self.levels = problem.medium, tuple(GridLevel(*level) for level in levels)
        self.coarse = problem.coarse_lines(0), problem.coarse_lines(1)
        self.shape = len(self.coarse[0]) - 1, len(self.coarse[1]) - 1
        self.patch_size = [problem.domain.length(a) / self.shape[a] for a in (0, 1)]
        self.scale = problem.whole.scale or min(self.patch_size) / 2
        """ε. A medium that states none is given half a patch."""
        size = max(prod(self.cells(a, r) * r.degree + 1 for a in (0, 1)) for r in self.levels)
        if size > MAX_PATCH_UNKNOWNS:
            raise ProblemError(
                f"{self.medium.label}: at the scale {self.scale:g} a patch needs {size} fine "
                f"unknowns, and the limit is {MAX_PATCH_UNKNOWNS}; raise mesh.coarse"
            )
        self._lines = [self.coarse, *((self._axis(0, r), self._axis(1, r)) for r in self.levels)]

    @property
    def patches(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def top(self) -> int:
        return len(self.levels)

    def degree(self, level: int) -> int:
        return self.levels[level - 1].degree if level else 1

    def cells(self, axis: int, level: GridLevel) -> int:
        """Along a patch, before the medium's jumps are added. Multiples give nested grids."""
        first = self.levels[0].divisions
        base = max(2, ceil(self.patch_size[axis] * first / self.scale * (1 - 1e-9)))
        return ceil(base * level.divisions / first)

    def max_depth(self, level: int, order: int = 1) -> int:
        """How often a patch may be halved before its coarse nodes fall between the fine nodes.

        On the top level they may: the space then tends to that of the fine grid itself.
        """
        if not level:
            return 0
        nodes = min(self.cells(a, self.levels[level - 1]) for a in (0, 1)) * self.degree(level)
        return max(0, (nodes // order).bit_length() + (1 if level == self.top else -1))

    def grid(self, patch: int, level: int, layers: int = 0) -> Grid:
        """The grid on K, or on S_K: K and `layers` of thickness ε around it, within the domain."""
        windows = []
        for coarse, lines, k in zip(
            self.coarse, self._lines[level], divmod(patch, self.shape[1]), strict=True
        ):
            ends = coarse[k] - layers * self.scale, coarse[k + 1] + layers * self.scale
            first, last = (np.argmin(np.abs(lines - end)) for end in ends)
            windows.append(lines[first : last + 1])
        return Grid.of(windows[0], windows[1], self.degree(level))

    def _axis(self, axis: int, level: GridLevel) -> Array:
        coarse, count = self.coarse[axis], self.cells(axis, level)
        uniform = coarse[:-1, None] + np.outer(np.diff(coarse), np.arange(count) / count)
        jumps = distinct(self.medium.jumps(axis), coarse[0], coarse[-1])
        apart = np.abs(jumps[:, None] - coarse).min(axis=1) > 8 * EPS * np.abs(coarse).max()
        return merged(np.union1d(coarse, jumps[apart]), np.append(uniform, coarse[-1]))
