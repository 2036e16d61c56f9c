"""A volume that is kept as its labels, with a table of their values, and by each rank in part."""

import hashlib
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from msfem.arrays import Array, in_slabs
from msfem.ranks import ALONE, Ranks

_FEW_LABELS = 8  # up to so many, comparing with each is faster than a histogram


class LabelledVolume:
    """The values `table[labels]`, indexed [x, y, z]. With no table, the labels are the values.

    `read(start, stop)` gives the labels of some layers. Each of the `ranks` holds those of its own
    slab, and of the layers that touch it, across the ends too. Others are read when wanted.
    """

    ndim = 3

    def __init__(
        self,
        shape: tuple[int, ...],
        table: Array | None,
        read: Callable[[int, int], Array],
        ranks: Ranks = ALONE,
    ) -> None:
        self.shape, self.table, self.ranks = shape, table, ranks
        self.layers = own = ranks.share(shape[2])
        """The layers of this rank's slab."""
        near = range(max(own.start - 1, 0), min(own.stop + 1, shape[2]))
        spans = [near, *(range(z, z + 1) for z in (0, shape[2] - 1) if z not in near)]
        self._held = {span: read(span.start, span.stop) for span in spans}
        self._read = read if ranks.size > 1 else None
        if ranks.size > 1:  # all ranks must take part in these, so none may be left for later
            _ = self.digest, self.counts, self.extremes

    def labels(self, layers: range) -> Array:
        """The labels of some layers."""
        for span, labels in self._held.items():
            if span.start <= layers.start and layers.stop <= span.stop:
                return labels[..., layers.start - span.start : layers.stop - span.start]
        assert self._read
        labels = self._read(layers.start, layers.stop)
        if len(layers) == self.shape[2]:
            self._held = {layers: labels}
        return labels

    def values_of(self, labels: Array) -> Array:
        """The values of some labels, in the same order in the memory."""
        return labels.astype(float) if self.table is None else self.table.take(labels.T).T

    def own_slabs(self) -> Iterator[tuple[range, Array]]:
        """This rank's layers, a few at a time, with their labels."""
        for layers in in_slabs(self.layers, self.shape[0] * self.shape[1]):
            yield layers, self.labels(layers)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return self.values_of(self.labels(range(self.shape[2])))

    @cached_property
    def counts(self) -> Array | None:
        """How many cells have each label of the table."""
        if self.table is None:
            return None
        counts = np.zeros(len(self.table), int)
        for _, labels in self.own_slabs():
            if len(counts) <= _FEW_LABELS:
                counts += [np.count_nonzero(labels == label) for label in range(len(counts))]
            else:
                counts += np.bincount(labels.ravel("K"), minlength=len(counts))
        return np.asarray(self.ranks.total(counts))

    @cached_property
    def extremes(self) -> Array:
        """Some of the values, among which are the least, the least positive and the largest."""
        if self.table is not None and self.counts is not None:
            return self.table[self.counts > 0]
        own = self.labels(self.layers)
        least_positive = own.min(where=own > 0, initial=own.max())
        return self.ranks.gathered(np.array([own.min(), least_positive, own.max()], float))

    @cached_property
    def digest(self) -> bytes:
        """A hash of the values. It does not depend on the number of ranks."""
        of_layers = [
            hashlib.sha256(np.ascontiguousarray(layer).data).digest()
            for layer in self.labels(self.layers).T
        ]
        every = self.ranks.gathered(np.frombuffer(b"".join(of_layers), np.uint8))
        kind = self.labels(self.layers).dtype.str.encode()
        table = b"" if self.table is None else self.table.tobytes()
        return hashlib.sha256(kind + every.tobytes() + table).digest()


def extremes(values: "Array | LabelledVolume") -> Array:
    """An array with the same least, least positive and largest value. It is small for a volume."""
    return values.extremes if isinstance(values, LabelledVolume) else values


def are_equal(first: "Array | LabelledVolume", second: "Array | LabelledVolume") -> bool:
    """Whether two grids are known to have the same values."""
    if isinstance(first, LabelledVolume) and isinstance(second, LabelledVolume):
        return first.digest == second.digest
    return isinstance(first, np.ndarray) and np.array_equal(first, second)
