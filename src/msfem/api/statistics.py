"""What a sample's cells tell with no solve: its means, its phases and its porosity."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from math import prod

import numpy as np

from msfem import limits
from msfem.api.sample import Sample
from msfem.problem.volume import Volume
from msfem.proof.ball import Ball

_FEW_PHASES = 6
_BATCH_CELLS = 2**20
_CELL_BYTES = 14  # the most at one time: the labels of the clusters, their indices and two masks


@dataclass(frozen=True)
class Statistics:
    """The means and the extremes of a sample's values, and what its insulators leave of it."""

    harmonic_mean: float
    arithmetic_mean: float
    least: float
    most: float
    phases: Mapping[float, float]
    """The share of the cells that has each value, if there are only a few values."""
    porosity: float | None = None
    """The conducting share. It is None for a medium with no insulator, as is all that follows."""
    connected_porosity: Mapping[str, float] | None = None
    axis_means: Mapping[str, Ball] | None = None
    """The arithmetic mean of the values along each axis, of cell data with no xy."""
    conducting_value: float | None = None

    @classmethod
    def of(cls, sample: Sample) -> "Statistics":
        cells = sample.cells
        limits.reserve(_CELL_BYTES * prod(cells.shape))
        least = min(float(values.min()) for values in cells.distinct)
        most = max(float(values.max()) for values in cells.distinct)
        phases = _phases(cells)
        if cells.conducts.all():
            return cls(*sample.means, least, most, phases)
        goals = {name for problem in sample.problems.values() for name in problem.goals}
        axes = {name: k for k, name in enumerate("xyz") if {name, 2 * name} & goals}
        is_periodic = sample.boundary == "periodic"
        connected = {name: cells.mean(cells.joining(k, is_periodic)) for name, k in axes.items()}
        axis_means = None
        if sample.is_diagonal_data:
            axis_means = {name: sample.arithmetic_mean(k) for name, k in axes.items()}
        conducting_value = None
        if sum(value > 0 for value in phases) == 1:
            limits.reserve(2 * 8 * len(cells.distinct) * int(cells.conducts.sum()))
            conducting_value = sample.conducting_value
        porosity = cells.mean(cells.conducts)
        return cls(
            *sample.means, least, most, phases, porosity, connected, axis_means, conducting_value
        )


def _phases(cells: Volume) -> dict[float, float]:
    """Each value's share of the cells, if they are few. Batches spare a copy of the volume."""
    counts: Counter[float] = Counter()
    for values in cells.distinct:
        for batch in np.nditer(values, ["external_loop", "buffered"], buffersize=_BATCH_CELLS):
            distinct, times = np.unique(batch, return_counts=True)
            if len(distinct) > _FEW_PHASES:
                return {}
            counts.update(dict(zip(distinct.tolist(), times.tolist(), strict=True)))
            if len(counts) > _FEW_PHASES:
                return {}
    return {value: counts[value] / counts.total() for value in sorted(counts)}
