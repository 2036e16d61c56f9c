"""The effective conductivities of a grid or an image."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from msfem.api.certify import MAX_STEPS, solve_in_turn
from msfem.api.result import Certification
from msfem.inputs.document import Entry
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.grid import read_array, read_grid
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.problem_file import problem_from
from msfem.problem.errors import ProblemError
from msfem.problem.fields import Table
from msfem.problem.medium import Medium
from msfem.problem.model import Problem
from msfem.proof.certificate import Interval

BOUNDARY_CONDITIONS = (
    "each is the mean flux under a unit mean gradient, with u fixed on the two sides that the flow "
    "crosses, and no flow through the other two"
)
_SIDES = ("left", "right"), ("bottom", "top")


@dataclass(frozen=True, eq=False)
class Sample:
    """A medium, with its flow in x and its flow in y."""

    problems: Mapping[str, Problem]
    values: Table
    harmonic_mean: float
    arithmetic_mean: float

    @classmethod
    def read(
        cls,
        medium: str | PathLike[str] | ArrayLike,
        cell_size: float | Sequence[float] | None,
        options: Mapping[str, Any],
        spell: Callable[[str], str] = str,
    ) -> "Sample":
        """`spell` writes the name of an option as the user gives it."""
        path = Path(medium) if isinstance(medium, str | PathLike) else None
        label = str(path or "medium")
        try:
            chosen = GridOptions(**options)
            grid = (
                read_grid(path, chosen, True)
                if path
                else read_array(np.asanyarray(medium), chosen, True)
            )
        except GridError as error:
            message = error.spelled(spell)
            raise ProblemError(
                message if message.startswith(label) else f"{label}: {message}"
            ) from None
        if cell_size is None and grid.widths:
            lengths = [float(widths.sum()) for widths in grid.widths]
        else:
            sizes = np.ravel(1.0 if cell_size is None else cell_size)
            if len(sizes) not in (1, 2) or not np.all((sizes > 0) & np.isfinite(sizes)):
                raise ProblemError(
                    f"{label}: {spell('cell_size')}: expected one or two positive numbers"
                )
            grid, lengths = replace(grid, widths=None), (sizes * grid.values.shape).tolist()
        x, y = (grid.lines(axis, Fraction(0), Fraction(repr(lengths[axis]))) for axis in (0, 1))
        flows = [_flow(label, lengths, axis) for axis in (0, 1)]
        values = Table(x[1:-1], y[1:-1], grid.values)
        shared = Medium(label, flows[0].domain, values, values).checked()
        problems = {
            n: replace(f, medium=shared, data_files=grid.files)
            for n, f in zip("xy", flows, strict=True)
        }
        resistivity, conductivity = (
            np.diff(x) @ v @ np.diff(y) / np.prod(lengths) for v in (1 / grid.values, grid.values)
        )
        return cls(problems, values, float(1 / resistivity), float(conductivity))


def _flow(label: str, lengths: Sequence[float], axis: int) -> Problem:
    (start, stop), walls, name = _SIDES[axis], _SIDES[1 - axis], "xy"[axis]
    keys = {
        "domain": [0, lengths[0], 0, lengths[1]],
        "coefficient": 1,
        "boundary": {start: {"dirichlet": 0}, stop: {"dirichlet": lengths[axis]}}
        | {wall: {"neumann": 0} for wall in walls},
        "goals": {name: {"kind": "flux", "direction": name}},
    }
    return problem_from(Entry.of(label, keys), {})


@dataclass(frozen=True, eq=False)
class Upscaling:
    """What `upscale` found. The intervals hold whether or not it converged."""

    goals: Mapping[str, Interval]
    """The effective conductivities, named `x` and `y`."""
    converged: bool
    harmonic_mean: float
    arithmetic_mean: float
    flows: Mapping[str, Certification] = field(repr=False)
    """The solves behind them, under the same names."""


def upscale(
    medium: str | PathLike[str] | ArrayLike,
    *,
    cell_size: float | Sequence[float] | None = None,
    tolerance: float | None = None,
    jobs: int | None = None,
    max_time: float | None = None,
    max_memory: float | None = None,
    **grid_options: Any,
) -> Upscaling:
    """Intervals for the effective conductivity in x and in y, of a file or a [row, column] array.

    Each is the mean flux under a unit mean gradient, with u fixed on the two sides that the flow
    crosses, and no flow through the other two. `cell_size` is one length or (dx, dy); by default
    it is the file's, or else cells are square. `grid_options` are those of a grid in a problem
    file, such as `phases` and `slice`. The limits are those of `certify`.
    """
    started, sample = time.monotonic(), Sample.read(medium, cell_size, grid_options)
    problems, results = list(sample.problems.values()), list[Certification]()
    solve_in_turn(
        problems, results, tolerance, MAX_STEPS, None, jobs, max_time, max_memory, started
    )
    flows = dict(zip(sample.problems, results, strict=True))
    goals = {name: flow.goals[name] for name, flow in flows.items()}
    converged = all(flow.converged for flow in flows.values())
    return Upscaling(goals, converged, sample.harmonic_mean, sample.arithmetic_mean, flows)
