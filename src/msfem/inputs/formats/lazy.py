"""Arrays that are read a box at a time, since the whole may not fit in the memory."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.inputs.formats.errors import by, reserve
from msfem.inputs.formats.mapped import copy_if_mapped

Index = tuple[slice, ...]
"""A box of an array: for each axis, a slice with a start and a stop, and no step."""

PIECE_CELLS = 2**22


def extents(box: Index) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in box)


def whole_of(shape: Sequence[int]) -> Index:
    return tuple(slice(0, count) for count in shape)


class Slab(NamedTuple):
    """The stored numbers of a box, with masks of the same shape for those that mean nothing."""

    numbers: Array
    missing: Array | None = None
    """The cells that should have a value and lack one, such as transparent or masked ones."""
    absent: Array | None = None
    """The cells that the file declares inactive, or marks as no data."""

    @classmethod
    def of(cls, array: Array) -> "Slab":
        """Return the slab of an array, whose masked cells are missing."""
        mask = getattr(array, "_mask", None)
        return cls(np.asarray(array), mask if np.any(mask) else None)

    def map(self, function: Callable[[Array], Array]) -> "Slab":
        """Apply a function, such as a change of shape, to the numbers and to each mask."""
        masks = (None if mask is None else function(mask) for mask in self[1:])
        return Slab(function(self.numbers), *masks)

    def part(self, box: Index) -> "Slab":
        return self.map(lambda array: array[box])

    @property
    def blank(self) -> Array:
        """The cells that are missing or absent."""
        blank = np.zeros(self.numbers.shape, bool)
        for mask in self[1:]:
            if mask is not None:
                blank |= mask
        return blank


@dataclass(frozen=True, eq=False)
class LazyArray:
    """An array whose shape and type are known, and whose numbers are read when they are wanted."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Index], Slab]
    chunks: tuple[int, ...] = ()
    """The shape of the blocks that must be decoded whole, if there are any."""
    order: tuple[int, ...] = ()
    """The axes from the slowest in the file to the fastest, unless that is their own order."""
    scale: float = 1.0
    offset: float = 0.0
    """A stored number n stands for `scale` n + `offset`."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "chunks", self.chunks or (1,) * len(self.shape))
        object.__setattr__(self, "order", self.order or tuple(range(len(self.shape))))

    @classmethod
    def of(cls, array: Array, absent: Array | None = None) -> "LazyArray":
        """Return a view of a NumPy array, which may be masked or mapped from a file."""

        def read(box: Index) -> Slab:
            slab = Slab.of(array[box])
            inactive = None if absent is None else absent[box]
            return Slab(copy_if_mapped(slab.numbers), slab.missing, inactive)

        order = np.argsort(-np.abs(array.strides), kind="stable")
        return cls(array.shape, array.dtype, read, order=tuple(order.tolist()))

    @property
    def is_scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def calibrated(self, slab: Slab) -> Array:
        """Return the doubles that a slab's numbers stand for, with NaN in its blank cells."""
        numbers = slab.numbers.astype(float)
        if self.is_scaled:
            numbers = numbers * self.scale + self.offset
        numbers[slab.blank] = np.nan
        return numbers

    def then(self, function: Callable[[Slab], Slab], dtype: np.dtype | None = None) -> "LazyArray":
        """Return the array that a function makes of each slab, cell by cell."""
        kind = self.dtype if dtype is None else dtype
        return replace(self, dtype=kind, read=lambda box: function(self.read(box)))

    def transposed(self, axes: Sequence[int | None]) -> "LazyArray":
        """Return the array with its axes in a new order.

        None makes a new axis of one entry. An axis that is left out must have only one.
        """
        places = {axis: place for place, axis in enumerate(axes) if axis is not None}
        dropped = [axis for axis in range(len(self.shape)) if axis not in places]

        def read(box: Index) -> Slab:
            own = [box[places[a]] if a in places else slice(0, 1) for a in range(len(self.shape))]
            slab = self.read(tuple(own))
            return slab.map(lambda a: a.transpose(*places, *dropped).reshape(extents(box)))

        added = [place for place, axis in enumerate(axes) if axis is None]
        return replace(
            self,
            shape=tuple(1 if axis is None else self.shape[axis] for axis in axes),
            read=read,
            chunks=tuple(1 if axis is None else self.chunks[axis] for axis in axes),
            order=(*added, *(places[axis] for axis in self.order if axis in places)),
        )

    def pieces(self, box: Index) -> Iterator[tuple[Index, Slab]]:
        """Read a box in the file's own order, and yield each piece of it with its own box."""
        for piece in split(box, PIECE_CELLS, self.order, self.chunks):
            limits.checkpoint()
            yield piece, self.read(piece)

    def whole(self) -> Array:
        """Return all that a small array, such as a coordinate, stands for."""
        reserve(32 * math.prod(self.shape), f"{by(self.shape)} numbers")
        slab = self.read(whole_of(self.shape))
        return self.calibrated(slab) if self.is_scaled or slab.blank.any() else slab.numbers


def split(
    box: Index, most: int, order: Sequence[int], chunks: Sequence[int] | None = None
) -> Iterator[Index]:
    """Cut a box between its chunks, into boxes of about `most` cells. `order` is slowest first."""
    chunks = chunks or (1,) * len(box)
    sizes = list(map(min, chunks, extents(box)))
    spans = [[span] for span in box]
    for axis in reversed(order):
        start, stop = box[axis].start, box[axis].stop
        step = chunks[axis] * max(1, most // math.prod(sizes))
        sizes[axis] = min(step, stop - start)
        if step < stop - start:
            edges = [start, *range(start + step - start % step, stop, step), stop]
            spans[axis] = list(itertools.starmap(slice, itertools.pairwise(edges)))
    for chosen in itertools.product(*(spans[axis] for axis in order)):
        yield tuple(chosen[order.index(axis)] for axis in range(len(box)))


def stacked(layers: Sequence[LazyArray]) -> LazyArray:
    """Join arrays of the shape (1, ny, nx) along their first axis."""
    if len({(layer.scale, layer.offset) for layer in layers}) > 1:
        layers = [_unscaled(layer) for layer in layers]
    dtype = np.result_type(*{layer.dtype for layer in layers})

    def read(box: Index) -> Slab:
        shape = extents(box)
        reserve(math.prod(shape) * (dtype.itemsize + 2), f"{by(shape[::-1])} cells")
        numbers = np.empty(shape, dtype)
        masks = np.zeros((2, *shape), bool)
        for k, layer in enumerate(layers[box[0]]):
            limits.checkpoint()
            slab = layer.read((slice(0, 1), *box[1:]))
            numbers[k] = slab.numbers[0]
            for mask, own in zip(masks, slab[1:], strict=True):
                if own is not None:
                    mask[k] = own[0]
        return Slab(numbers, *(mask if mask.any() else None for mask in masks))

    first = layers[0]
    return replace(first, shape=(len(layers), *first.shape[1:]), dtype=dtype, read=read, order=())


def _unscaled(array: LazyArray) -> LazyArray:
    doubles = array.then(
        lambda slab: slab._replace(numbers=array.calibrated(slab)), np.dtype(float)
    )
    return replace(doubles, scale=1.0, offset=0.0)


def folded(flat: LazyArray, shape: Sequence[int]) -> LazyArray:
    """Return a flat list, in which x runs fastest, as a [k, j, i] array of (nx, ny, nz) cells."""
    nx, ny, nz = shape
    line = flat.transposed([int(np.argmax(flat.shape))])

    def layer(k: int) -> LazyArray:
        def read(box: Index) -> Slab:
            start, stop = ((k * ny + row) * nx for row in (box[1].start, box[1].stop))
            rows = line.read((slice(start, stop),))
            return rows.map(lambda array: array.reshape(1, -1, nx)[..., box[2]])

        return replace(line, shape=(1, ny, nx), read=read, chunks=(), order=())

    return stacked([layer(k) for k in range(nz)])
