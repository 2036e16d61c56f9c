"""A grid of cell values, from any known file or from an array, read a slab at a time."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from math import prod
from pathlib import Path

import numpy as np

from msfem import ranks
from msfem.arrays import Array
from msfem.inputs.formats.catalogue import open_file
from msfem.inputs.formats.errors import GridError, SeveralArrays, notice, reserve_cells, within
from msfem.inputs.formats.lazy import Index, LazyArray, extents
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster
from msfem.inputs.formats.readings import Extremes, batches, chosen_reading
from msfem.inputs.formats.values import Labeller
from msfem.problem.labelled import LabelledVolume

_BY_AXIS = ("permx", "permy", "permz"), ("kx", "ky", "kz"), ("kxx", "kyy", "kzz")
_SKEW = re.compile(r"k_?(xy|yx|xz|zx|yz|zy)")
_NO_OPTIONS = GridOptions()
_LABELLED_CELLS = 2_000


class GridData:
    """A grid whose shape, axes and sizes are known, and whose cells are read when they are wanted.

    Its arrays are indexed [x, y] or [x, y, z], with x to the right, and y and z upwards. A cell's
    value is `table[label]` or, if there is no table, its label itself.
    """

    def __init__(self, raster: Raster, options: GridOptions, path: Path | None) -> None:
        self._raster, self._options, self._path = raster, options, path
        self._place = str(path or "")
        self.geometry = raster.geometry
        self.shape = raster.window.shape
        self.axes = raster.window.axes
        """Which of the file's i, j and k, counted from 0, each axis is."""
        self.falls = self._falls()
        """For each axis, whether the file lists its cells against it."""
        self.widths, self.widths_from = self._widths()
        """The size of each cell along each axis, if the file states them, and what states them."""

    def _falls(self) -> tuple[bool, ...]:
        geometry, origin = self.geometry, self._options.origin
        if origin:
            rows_fall = origin == "upper"
        elif self.axes[1] == 1:
            rows_fall = geometry.origin == "upper"
        else:  # the rows of a vertical section are layers
            rows_fall = geometry.is_downwards
        columns_fall = geometry.is_leftwards if self.axes[0] == 0 else False
        return (columns_fall, rows_fall, geometry.is_downwards)[: len(self.axes)]

    def _widths(self) -> tuple[tuple[Array, ...] | None, str]:
        geometry = self.geometry
        if (stored := geometry.widths(self._raster.window)) is None:
            return None, ""
        widths = self.upwards(stored)
        is_layer = geometry.counts_squares and self.axes == (0, 1)
        if is_layer and np.allclose(widths[0][0], widths[1], 1e-12, 0):
            source = f"{geometry.source}, in units of {widths[0][0]:g}"
            return tuple(map(np.ones_like, widths)), source
        return widths, geometry.source

    def upwards(self, widths: Sequence[Array]) -> tuple[Array, ...]:
        """Turn widths along each axis from the file's order to the grid's."""
        return tuple(w[::-1] if falls else w for w, falls in zip(widths, self.falls, strict=True))

    @property
    def why_not_square(self) -> str:
        """Why squares or cubes must not stand in for widths that are unknown, or "" if they may."""
        return "" if self.widths else self.geometry.why_not_square or self.geometry.why_not_cubes

    @property
    def files(self) -> tuple[Path, ...]:
        """Every file, or folder of chunks, that the grid is read from."""
        own = [self._path] if self._path and self._path.is_file() else []
        return tuple(dict.fromkeys([*own, *self.geometry.files]))

    @cached_property
    def _cells(self) -> LazyArray:
        return chosen_reading(self._raster, self._options, self._place)

    @cached_property
    def _labeller(self) -> Labeller:
        with within(self._place):
            return Labeller(self._cells, self._options)

    @property
    def table(self) -> Array | None:
        """The value of each label, rising. It serves all slabs, so no cell need have each value.

        It is None if there are no `phases`, and the stored numbers are not integers of 16 bits or
        fewer.
        """
        with np.errstate(all="ignore"):
            return self._labeller.table

    def slab(self, start: int, stop: int) -> Array:
        """Read the labels from one index up to another along the last axis, and no others.

        What only all cells can tell, such as that a threshold separates none, is left unchecked.
        """
        if not 0 <= start < stop <= self.shape[-1]:
            raise IndexError(f"{start}:{stop} is no part of {self.shape[-1]} layers")
        if self.falls[-1]:
            start, stop = self.shape[-1] - stop, self.shape[-1] - start
        box, last = list(self._raster.window.slices), 2 - self.axes[-1]
        box[last] = slice(box[last].start + start, box[last].start + stop)
        return self._read(tuple(box))

    @cached_property
    def labels(self) -> Array:
        """All the labels, with x fastest in the memory."""
        return self.slab(0, self.shape[-1])

    @cached_property
    def values(self) -> Array:
        """All the values, as finite doubles."""
        labels, table = self.labels, self.table
        if labels.dtype != float or len(self.shape) == 2:
            with within(self._place):
                reserve_cells(self.shape, 8 if len(self.shape) == 3 else 16)
        values = labels.astype(float, copy=False) if table is None else table[labels.T].T
        return values if len(self.shape) == 3 else np.ascontiguousarray(values)

    def cells(self) -> Array | LabelledVolume:
        """All the values. A volume of some size stays as labels, and each rank reads a slab."""
        if len(self.shape) < 3 or prod(self.shape) < _LABELLED_CELLS:
            return self.values
        sharing = ranks.current() if ranks.current().size <= self.shape[2] else ranks.ALONE
        if self.table is None and sharing.size == 1 and self.labels.dtype == float:
            return self.values
        read = self.slab if sharing.size > 1 else lambda start, stop: self.labels
        return LabelledVolume(self.shape, self.table, read, sharing)

    @np.errstate(all="ignore")
    def _read(self, box: Index) -> Array:
        """Return the labels of a box of the file."""
        labeller = self._labeller
        shape = [extents(box)[2 - axis] for axis in self.axes]
        with within(self._place):
            reserve_cells(shape, labeller.dtype.itemsize)
            labels = np.empty(shape, labeller.dtype, order="F")
            as_stored = np.flip(labels, tuple(np.flatnonzero(self.falls))).T
            if len(shape) == 2:
                as_stored = np.expand_dims(as_stored, sum(self.axes) - 1)
            self._fill(as_stored, box)
        return labels

    def _fill(self, labels: Array, box: Index) -> None:
        """Read a box of the file into an array that is indexed as the file is."""
        cells, labeller, options = self._cells, self._labeller, self._options
        extremes = Extremes(cells, options)
        has_usable, absent = options.replace is None, 0
        for part, piece in cells.pieces(box):
            starts = (span.start - outer.start for span, outer in zip(part, box, strict=True))
            target = labels[tuple(slice(start, None) for start in starts)]
            for place, batch in batches(cells, piece):
                if (own := labeller.labels(batch)) is None:
                    raise labeller.refusal(self._raster, part, piece)
                target[place] = own
                extremes.see(batch)
                has_usable = has_usable or labeller.has_usable(batch)
            absent += 0 if piece.absent is None else int(np.count_nonzero(piece.absent))
        if box == self._raster.window.slices:
            extremes.check()
            if not has_usable:
                cause = "no cell has a usable value, so `replace` would fill them all"
                raise GridError(cause, "replace")
        if absent and options.is_coefficient and options.replace is None:
            kind = "inactive or marked as no data, and count as insulators"
            named = ": ".join(filter(None, [self._place, options.keyword]))
            notice(named, f"{absent} of {labels.size} cells are {kind}")

    @cached_property
    def _horizontal(self) -> "GridData":
        if (cells := self._raster.horizontal) is None:
            return self
        return GridData(
            replace(self._raster, cells=cells, horizontal=None), self._options, self._path
        )

    def along(self, axis: int) -> "GridData":
        """Return the grid as it acts along one of the file's i, j and k, counted from 0."""
        return self if axis == 2 else self._horizontal


@np.errstate(all="ignore")
def open_grid(source: object, options: GridOptions = _NO_OPTIONS) -> GridData:
    """Open a `Path` or an array. Bad input raises `GridError`, which starts with the path."""
    path = source if isinstance(source, Path) else None
    with within(path):
        if path:
            raster = open_file(path, options)
        else:
            from msfem.inputs.formats.objects import open_object

            raster = open_object(source, options)
    for text in raster.geometry.notices:
        notice(path, text)
    return GridData(raster, options, path)


def read_grid(
    path: str | Path, options: GridOptions = _NO_OPTIONS, is_coefficient: bool = False
) -> GridData:
    """Open a file, and read all of its values."""
    grid = open_grid(Path(path), replace(options, is_coefficient=is_coefficient))
    assert grid.values.size
    return grid


def open_coefficient(
    source: object, options: GridOptions, in_a_volume: bool = False
) -> list[GridData]:
    """Open the grid that acts along each axis. They are one object if the medium is isotropic.

    The axes are the grid's own or, if a plane is to stand `in_a_volume`, all three.
    """
    options = replace(options, is_coefficient=True)
    try:
        grid = open_grid(source, options)
    except SeveralArrays as error:
        if options.keyword is None and (grids := _each(source, options, error.names, in_a_volume)):
            return grids
        raise
    return [grid.along(axis) for axis in (range(3) if in_a_volume else grid.axes)]


def _each(
    source: object, options: GridOptions, paths: list[str], in_a_volume: bool
) -> list[GridData]:
    """Open an array for each axis, or none at all unless each axis has its own."""
    present = [path.rpartition("/")[2].casefold() for path in paths]
    for names in _BY_AXIS:
        named = [axis for axis, name in enumerate(names) if present.count(name) == 1]
        if len(named) < 2:
            continue
        first = open_grid(source, replace(options, keyword=names[named[0]]))
        axes = range(3) if in_a_volume else first.axes
        if not set(axes) <= set(named):
            continue
        grids = [
            first if axis == named[0] else open_grid(source, replace(options, keyword=names[axis]))
            for axis in axes
        ]
        with within(first._place):
            if any(grid.shape != first.shape for grid in grids):
                raise GridError(f"{', '.join(names[axis] for axis in axes)} differ in shape")
        if skew := list(filter(_SKEW.fullmatch, present)):
            notice(first._place, f"only the diagonal of the tensor is read, not {', '.join(skew)}")
        return [grid.along(axis) for grid, axis in zip(grids, axes, strict=True)]
    return []
