"""Patches that cut their moments out of the whole grid's, for studies with thousands of them.

Integrating the data once is far quicker than a patch at a time. No bound is made from these.
"""

from functools import cached_property

import numpy as np

from msfem.arrays import Array
from msfem.engines.direct import Moments
from msfem.paper.offline.patch import Patch
from msfem.problem.datum import Datum
from msfem.problem.geometry import Box
from msfem.problem.line_map import IDENTITY, LineMap
from msfem.problem.medium import Tensor
from msfem.spaces.grid import Grid


class Windows:
    """The weights of the medium and of the sources on a whole grid."""

    def __init__(self, whole: Moments) -> None:
        self.whole = whole
        self._sources: dict[Datum, Array] = {}

    def source(self, load: Datum, line_map: LineMap) -> Array:
        if load not in self._sources:
            self._sources[load] = self.whole.scalar(load, self.whole.grid.box, line_map)
        return self._sources[load]


class _Window(Moments):
    """The moments on a grid that is a rectangle of the whole one's cells."""

    def __init__(self, windows: Windows, grid: Grid) -> None:
        whole = windows.whole
        super().__init__(whole.medium, grid, whole.quadrature_level)
        self._windows = windows
        ends = (np.searchsorted(whole.grid[a].lines, grid.box.extent(a)) for a in (0, 1))
        self._points = tuple(slice(*(self.x.count * cells)) for cells in ends)

    @cached_property
    def tensors(self) -> list[Tensor]:
        return [t.map(lambda entry: entry[self._points]) for t in self._windows.whole.tensors]

    def scalar(self, load: Datum, box: Box, line_map: LineMap = IDENTITY) -> Array:
        if box != self.grid.box:
            return super().scalar(load, box, line_map)
        return self._windows.source(load, line_map)[self._points]


class WindowPatch(Patch):
    """A patch like another, whose grids are parts of the whole one."""

    def __init__(self, like: Patch, windows: Windows) -> None:
        super().__init__(like.hierarchy, like.store, like.index, like.level)
        self._windows = windows
        self.moments = _Window(windows, self.grid)

    def moments_around(self, sample: Grid) -> Moments:
        return _Window(self._windows, sample)
