"""Cell data in any dimension, for its means and its porosity."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import fsum, prod

import numpy as np

from msfem.arrays import Array
from msfem.problem.clusters import Clusters
from msfem.problem.geometry import Side
from msfem.problem.labelled import LabelledVolume, extremes

_BATCH_CELLS = 2**20


@dataclass(frozen=True, eq=False)
class Volume:
    """The values of A on a grid of cells, and the cells' widths, each right to one rounding."""

    label: str
    values: tuple[Array | LabelledVolume, ...]
    """A along each axis, indexed [x, y] or [x, y, z]. All are one array if A is scalar."""
    widths: tuple[Array, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values[0].shape

    @property
    def distinct(self) -> list[Array | LabelledVolume]:
        """The `values`, with each array once."""
        return list({id(values): values for values in self.values}.values())

    @property
    def lengths(self) -> list[float]:
        return [float(widths.sum()) for widths in self.widths]

    @property
    def has_insulator(self) -> bool:
        return not np.all(extremes(self.values[0]) > 0)

    def mean(
        self, values: Array | LabelledVolume, function: Callable[[Array], Array] = np.asarray
    ) -> float:
        """The mean of a function of one value for each cell, weighted by the cells' sizes."""
        shares = [widths / widths.sum() for widths in self.widths]
        if not isinstance(values, LabelledVolume):
            return _weighted(function(values), shares)
        if values.table is not None and values.counts is not None and not any(map(np.ptp, shares)):
            is_used = values.counts > 0
            terms = function(values.table[is_used]) * (values.counts[is_used] / prod(self.shape))
            return fsum(terms.tolist())
        of_slabs = [
            _weighted(function(values.values_of(labels)), [*shares[:2], shares[2][layers]])
            for layers, labels in values.own_slabs()
        ]
        return fsum(values.ranks.gathered(np.array(of_slabs)).tolist())

    def phases(self, most: int) -> dict[float, float]:
        """Each value's share of the cells, or nothing if there are more than so many values."""
        counts: Counter[float] = Counter()
        for values in self.distinct:
            for value, count in _counted(values, most).tolist():
                counts[value] += int(count)
        return (
            {value: counts[value] / counts.total() for value in sorted(counts)}
            if len(counts) <= most
            else {}
        )

    def joining(self, axis: int, is_periodic: bool = False) -> Array:
        """The cells that shared faces join to both ends of an axis, or round its period."""
        conducts = np.asarray(self.values[0]) > 0
        clusters = Clusters.of(conducts, range(len(self.shape)) if is_periodic else ())
        if is_periodic:
            return clusters.winds[:, axis][clusters.labels]
        return clusters.joining([Side(axis, 0), Side(axis, 1)])[clusters.labels]


def _weighted(values: Array, shares: Sequence[Array]) -> float:
    for along in reversed(shares):
        values = np.einsum("...k,k", values, along)
    return float(values)


def _counted(values: Array | LabelledVolume, most: int) -> Array:
    """Rows of a value and of a count of its cells. They stop at more than `most` values."""
    if isinstance(values, LabelledVolume):
        if values.table is not None and values.counts is not None:
            return np.column_stack([values.table, values.counts])[values.counts > 0]
        return values.ranks.gathered(_counted(values.labels(values.layers), most))
    rows = np.empty((0, 2))
    for batch in np.nditer(values, ["external_loop", "buffered"], buffersize=_BATCH_CELLS):
        rows = np.vstack([rows, np.column_stack(np.unique(batch, return_counts=True))[: most + 1]])
        if len(set(rows[:, 0].tolist())) > most:
            break
    return rows
