"""The effective conductivities of a grid or an image, and what follows from them."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

from numpy.typing import ArrayLike

from msfem.api.certify import MAX_STEPS, computing, solve_in_turn
from msfem.api.flows import BOUNDARIES
from msfem.api.result import Certification
from msfem.api.routes import two_point
from msfem.api.sample import Sample
from msfem.arrays import EPS
from msfem.limits import Limits
from msfem.proof.ball import Ball
from msfem.proof.certificate import Interval, quotient


@dataclass(frozen=True, eq=False)
class Upscaling:
    """What `upscale` found. The intervals hold whether or not it converged.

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
    """The arithmetic mean over the effective value, or None where no path crosses."""
    formation_factor: Mapping[str, Interval | None] | None = None
    """Likewise for the conducting value, if there is just one."""
    two_point: Mapping[str, float] | None = None
    """What the two-point scheme gives, if it was asked for."""

    @classmethod
    def of(cls, sample: Sample, results: Sequence[Certification], compare: bool) -> "Upscaling":
        """A limit may have left the last directions with no result."""
        flows = {name: result for result in results for name in result.goals}
        goals = {name: flow.goals[name] for name, flow in flows.items()}
        converged = all(flow.converged for flow in results) and len(results) == len(sample.problems)
        found, cells = (
            cls(goals, converged, *sample.means, flows, BOUNDARIES[sample.boundary]),
            sample.cells,
        )
        if compare:
            with computing(Limits.of(None, None, None)):
                scheme = {k: v for result in results for k, v in two_point(result._problem).items()}
            found = replace(found, two_point=scheme)
        if cells.conducts.all():
            return found
        along = {name[0]: interval for name, interval in goals.items() if len(set(name)) == 1}
        is_periodic = sample.boundary == "periodic"
        connected = {
            name: cells.mean(cells.joining("xyz".index(name), is_periodic)) for name in along
        }

        def over_goals(top: Callable[[int], Ball]) -> dict[str, Interval | None]:
            return {
                name: quotient(top("xyz".index(name)), interval) if connected[name] else None
                for name, interval in along.items()
            }

        value = sample.conducting_value or 0.0
        return replace(
            found,
            porosity=cells.mean(cells.conducts),
            connected_porosity=connected,
            tortuosity=over_goals(sample.arithmetic_mean) if sample.is_diagonal_data else None,
            formation_factor=over_goals(lambda _: Ball(value, 128 * EPS * value))
            if value
            else None,
        )


def upscale(
    medium: str | PathLike[str] | ArrayLike,
    *,
    cell_size: float | Sequence[float] | None = None,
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

    An array is indexed [row, column] or [z, y, x], and cells that are zero insulate. Each value is
    the mean flux under a unit mean gradient, with u fixed on the two sides that the flow crosses,
    and no flow through the others. A `boundary` that is "periodic" or "linear" gives the whole
    tensor instead. `cell_size` is one length, or one for each axis; by default it
    is the file's, or else cells are square. `direction` picks some of "x", "y" and "z", and
    `compare` adds what the two-point scheme gives. `grid_options` are those of a grid in a problem
    file, such as `phases` and `slice`. The limits are those of `certify`.

    >>> import msfem
    >>> found = msfem.upscale([[1.0, 9.0], [9.0, 1.0]])
    >>> found.goals["x"].lower <= 3 <= found.goals["x"].upper
    True
    """
    started, sample = (
        time.monotonic(),
        Sample.read(medium, cell_size, direction, grid_options, boundary, compare),
    )
    problems, results = list(sample.problems.values()), list[Certification]()
    solve_in_turn(
        problems, results, tolerance, MAX_STEPS, None, jobs, max_time, max_memory, started
    )
    return Upscaling.of(sample, results, compare)
