"""The effective conductivities of a grid or an image, and what follows from them."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from msfem import limits
from msfem.api.certify import check_positive, run_within
from msfem.api.flows import BOUNDARIES
from msfem.api.keywords import with_known_keywords
from msfem.api.progress import notebook_progress
from msfem.api.result import Certification
from msfem.api.routes import services
from msfem.api.sample import CellSize, Sample
from msfem.api.schedule import Outcome, Schedule
from msfem.api.statistics import Statistics
from msfem.api.tables import as_html, interval_rows
from msfem.arrays import EPS
from msfem.inputs.formats.options import OPTION_NAMES
from msfem.limits import LimitReached, Limits
from msfem.problem.model import Problem
from msfem.proof.ball import Ball
from msfem.proof.certificate import Interval, quotient

log = logging.getLogger("msfem")


@dataclass(frozen=True, eq=False)
class Upscaling:
    """What `upscale` found. The intervals hold whether or not it converged.

    A direction for which the limits left no interval is missing from the mappings.
    All from `porosity` to `formation_factor` are None for a medium with no insulator.
    """

    goals: Mapping[str, Interval]
    """The effective conductivities, named `x`, `y` and `z`, or a tensor's `xx`, `xy` and so on."""
    converged: bool
    harmonic_mean: float
    arithmetic_mean: float
    flows: Mapping[str, Certification] = field(repr=False)
    """The solves behind them, under the same names."""
    boundary_conditions: str
    porosity: float | None = None
    connected_porosity: Mapping[str, float] | None = None
    tortuosity: Mapping[str, Interval | None] | None = None
    """The arithmetic mean over the effective value, or None where that is exactly zero."""
    formation_factor: Mapping[str, Interval | None] | None = None
    """Likewise for the conducting value, if there is just one."""
    two_point: Mapping[str, float] | None = None
    """What the two-point scheme gives, if it was asked for."""
    reason: str = ""
    """Why the run stopped, in words."""

    @property
    def _factors(self) -> dict[str, Mapping[str, Interval | None]]:
        """The tortuosities and the formation factors, by title, if some direction has one."""
        titled = {"tortuosity": self.tortuosity, "formation factor": self.formation_factor}
        return {title: each for title, each in titled.items() if each and any(each.values())}

    @property
    def _means(self) -> list[list[str]]:
        """A row of a table for each mean and each porosity."""
        means = {"harmonic mean": self.harmonic_mean, "arithmetic mean": self.arithmetic_mean}
        if self.porosity is not None:
            means["porosity"] = self.porosity
        for name, share in (self.connected_porosity or {}).items():
            means[f"connected porosity in {name}"] = share
        return [[name, f"{value:.6g}"] for name, value in means.items()]

    def _repr_html_(self) -> str:
        intervals = {"effective": self.goals, **self._factors}
        tables = [interval_rows(title, each) for title, each in intervals.items()]
        schemes = [[f"two-point in {k}", f"{v:.6g}"] for k, v in (self.two_point or {}).items()]
        tables.append([["", "value"], *self._means, *schemes])
        return as_html(tables, self.converged, self.reason)


class UpscalingRun:
    """The work of `upscale`. What it has found can be read at any time."""

    def __init__(self, schedule: Schedule, tolerance: float | None, compare: bool) -> None:
        self._schedule, self._tolerance, self._compare = schedule, tolerance, compare
        self.sample: Sample | None = None
        self.statistics: Statistics | None = None
        self._two_point: Mapping[str, float] = {}
        self._compared: tuple[str, ...] = ()
        self._why_not_compared = ""

    def compute(self, sample: Sample) -> None:
        """Do all the work. The statistics are cheap, and come first: every report needs them."""
        self.sample = sample
        self.statistics = Statistics.of(sample)
        # The fewer cells carry flow, the sooner a direction has its interval.
        connected = self.statistics.connected_porosity or {}
        names = list(sample.problems)
        if limits.current().deadline < np.inf:
            names.sort(key=lambda name: connected.get(name, 1.0))
        problems = {name: sample.problems[name] for name in names}
        if self._tolerance:
            problems = {k: replace(p, tolerance=self._tolerance) for k, p in problems.items()}
        self._schedule.solve(problems, self._compare_all)

    def _compare_all(self) -> None:
        if not self._compare:
            return
        for name, result in self._schedule.outcome().results.items():
            try:
                self._schedule.with_room(partial(self._compare_one, name, result._problem))
            except LimitReached as error:
                self._why_not_compared = str(error)

    def _compare_one(self, name: str, problem: Problem) -> None:
        self._two_point = {**self._two_point, **services(problem).two_point_conductivities(problem)}
        self._compared = (*self._compared, name)

    def upscaling(self, outcome: Outcome, cut_short: str) -> Upscaling | None:
        """The result so far, or None if the run was `cut_short` before it had the statistics."""
        sample, statistics = self.sample, self.statistics
        if not (sample and statistics):
            return None
        results, why_missing = outcome
        flows = {name: result for result in results.values() for name in result.goals}
        goals = {name: flow.goals[name] for name, flow in flows.items()}
        unmet = [result.reason for result in results.values() if not result.converged]
        reason = why_missing or (unmet or [result.reason for result in results.values()])[0]
        if self._compare and (left := [name for name in results if name not in self._compared]):
            cause = self._why_not_compared or cut_short
            log.warning("the two-point value in %s is left out: %s", ", ".join(left), cause)
        upscaling = Upscaling(
            goals,
            not (why_missing or unmet),
            statistics.harmonic_mean,
            statistics.arithmetic_mean,
            flows,
            BOUNDARIES[sample.boundary],
            two_point=dict(sorted(self._two_point.items())) or None,
            reason=reason,
        )
        return _with_porosity(upscaling, statistics, sample.boundary)


def blocked_directions(upscaling: Upscaling, boundary: str) -> list[str]:
    """The directions in which no path crosses, so that the effective value is exactly zero.

    Linear values on all sides also drive a flow through cells that join no two opposite ends.
    """
    unconnected = [
        name for name, share in (upscaling.connected_porosity or {}).items() if not share
    ]
    if boundary == "linear":
        return [name for name in unconnected if upscaling.goals[2 * name].upper <= 0]
    return unconnected


def _with_porosity(upscaling: Upscaling, statistics: Statistics, boundary: str) -> Upscaling:
    if statistics.connected_porosity is None:
        return upscaling
    along = {name[0]: interval for name, interval in upscaling.goals.items() if len(set(name)) == 1}
    connected = {name: statistics.connected_porosity[name] for name in along}
    upscaling = replace(upscaling, porosity=statistics.porosity, connected_porosity=connected)
    blocked = blocked_directions(upscaling, boundary)

    def over_goals(top: Callable[[str], Ball]) -> dict[str, Interval | None]:
        return {
            name: None if name in blocked else quotient(top(name), interval)
            for name, interval in along.items()
        }

    if means := statistics.axis_means:
        upscaling = replace(upscaling, tortuosity=over_goals(lambda name: means[name]))
    if value := statistics.conducting_value:
        conducting = Ball(value, 128 * EPS * value)
        upscaling = replace(upscaling, formation_factor=over_goals(lambda _: conducting))
    return upscaling


@with_known_keywords(OPTION_NAMES)
def upscale(
    medium: str | PathLike[str] | ArrayLike | Mapping[str, ArrayLike],
    *,
    cell_size: CellSize = None,
    direction: str | Sequence[str] | None = None,
    boundary: str = "fixed",
    compare: bool = False,
    tolerance: float | None = None,
    jobs: int | None = None,
    max_time: float | None = None,
    max_memory: float | None = None,
    **grid_options: Any,
) -> Upscaling:
    """Intervals for the effective conductivity along each axis, of a file or an array.

    A plain array is indexed [row, column] or [z, y, x]. An xarray's names and coordinates are
    honoured, as are masks, and {"kx": ..., "ky": ..., "kz": ...} gives each axis its own array.
    Cells that are zero insulate.

    Each value is the mean flux under a unit mean gradient, with u fixed on the two sides that the
    flow crosses, and no flow through the others. A `boundary` that is "periodic" or "linear" gives
    the whole tensor instead. `cell_size` is one length or, for each axis, a length or one for each
    of its cells; by default it is the file's, or else cells are square. `direction` picks some of
    "x", "y" and "z", and `compare` adds what the two-point scheme gives. `grid_options` are those
    of a grid in a problem file, such as `phases` and `slice`. The limits are those of `certify`,
    and cover the reading too. `LimitReached` is raised only if no direction has an interval.

    >>> import msfem
    >>> result = msfem.upscale([[1.0, 9.0], [9.0, 1.0]])
    >>> result.goals["x"].lower <= 3 <= result.goals["x"].upper
    True
    """
    check_positive(tolerance=tolerance, jobs=jobs, max_time=max_time, max_memory=max_memory)
    given, schedule = Limits.of(jobs, max_time, max_memory), Schedule()
    run = UpscalingRun(schedule, tolerance, compare)

    def work() -> None:
        run.compute(Sample.read(medium, cell_size, direction, grid_options, boundary, compare))

    with notebook_progress():
        cut_short = run_within(given, work)
    outcome = schedule.outcome(cut_short)
    upscaling = run.upscaling(outcome, cut_short)
    if not (upscaling and upscaling.goals):
        raise LimitReached(outcome.why_missing)
    return upscaling
