"""What a sample's cells tell with no solve: its means, its phases and its porosity."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod

from msfem import limits
from msfem.api.sample import Sample
from msfem.engines import voxels
from msfem.problem.labelled import extremes
from msfem.proof.ball import Ball

_FEW_PHASES = 6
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
        least = min(float(extremes(values).min()) for values in cells.distinct)
        most = max(float(extremes(values).max()) for values in cells.distinct)
        phases = cells.phases(_FEW_PHASES)
        if not cells.has_insulator:
            return cls(*sample.means, least, most, phases)
        goals = {name for problem in sample.problems.values() for name in problem.goals}
        axes = {name: k for k, name in enumerate("xyz") if {name, 2 * name} & goals}
        connected = dict(zip(axes, _connected_shares(sample, list(axes.values())), strict=True))
        axis_means = None
        if sample.is_diagonal_data:
            axis_means = {name: sample.arithmetic_mean(k) for name, k in axes.items()}
        conducting = [value for value in phases if value > 0]
        conducting_value = conducting[0] if len(conducting) == 1 and sample.is_cell_data else None
        porosity = cells.mean(cells.values[0], lambda values: values > 0)
        return cls(
            *sample.means, least, most, phases, porosity, connected, axis_means, conducting_value
        )


def _connected_shares(sample: Sample, axes: list[int]) -> list[float]:
    """For each axis, the share of the cells that are joined to both its ends, or round a period."""
    cells, problem = sample.cells, next(iter(sample.problems.values()))
    if problem.dimension == 3 and voxels.suits(problem):
        from msfem.engines.voxels.services import connected_shares

        return connected_shares(problem, axes)
    limits.reserve(_CELL_BYTES * prod(cells.shape))
    return [cells.mean(cells.joining(axis, sample.boundary == "periodic")) for axis in axes]
