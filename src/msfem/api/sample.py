"""A grid or an image, as the problems whose goals are its effective conductivities."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from msfem.arrays import EPS
from msfem.inputs.document import Entry
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.grid import read_array, read_grid
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.problem_file import problem_from
from msfem.problem.errors import ProblemError
from msfem.problem.fields import Table
from msfem.problem.geometry import Box
from msfem.problem.medium import Medium
from msfem.problem.model import Problem
from msfem.proof.ball import Ball

_SIDES = {"x": ("left", "right"), "y": ("bottom", "top")}


@dataclass(frozen=True, eq=False)
class Sample:
    """A medium, with its flow in each direction that is wanted."""

    problems: Mapping[str, Problem]
    values: Table

    @classmethod
    def read(
        cls,
        medium: str | PathLike[str] | ArrayLike,
        cell_size: float | Sequence[float] | None,
        direction: str | Sequence[str] | None,
        options: Mapping[str, Any],
        spell: Callable[[str], str] = str,
    ) -> "Sample":
        """`spell` writes the name of an option as the user gives it."""
        path = Path(medium) if isinstance(medium, str | PathLike) else None
        label = str(path or "medium")
        names = _directions(direction, f"{label}: {spell('direction')}")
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
        flows = {name: _flow(label, lengths, name) for name in names}
        values = Table(x[1:-1], y[1:-1], grid.values)
        shared = Medium(label, flows[names[0]].domain, values, values).checked()
        problems = {n: replace(f, medium=shared, data_files=grid.files) for n, f in flows.items()}
        return cls(problems, values)

    @property
    def medium(self) -> Medium:
        return next(iter(self.problems.values())).medium

    @property
    def domain(self) -> Box:
        return self.medium.region

    @cached_property
    def arithmetic_mean(self) -> Ball:
        """A width is a difference of lines, and so is off by a rounding of the whole length."""
        values = self.values.values
        x, y = self._shares()
        rounding = EPS * (values.sum(axis=0) @ y + x @ values.sum(axis=1) + EPS * values.sum())
        mean = x @ values @ y
        return Ball(float(mean), float(2 * rounding + EPS * (136 + sum(values.shape)) * mean))

    @property
    def harmonic_mean(self) -> float:
        x, y = self._shares()
        return 0.0 if self.medium.clusters else float(1 / (x @ (1 / self.values.values) @ y))

    @property
    def conducting_value(self) -> float | None:
        """If the cells that conduct all have the same."""
        values = self.values.values[self.values.values > 0]
        return float(values[0]) if values.size and not np.ptp(values) else None

    def _shares(self) -> list[np.ndarray]:
        ends = self.domain.x1, self.domain.y1
        return [np.diff(np.r_[0, self.values.jumps(a), ends[a]]) / ends[a] for a in (0, 1)]


def _directions(given: str | Sequence[str] | None, label: str) -> list[str]:
    words = given if isinstance(given, list | tuple) else _SIDES if given is None else [given]
    names = {name.strip().lower() for word in words for name in str(word).split(",")}
    if not names or not names <= set(_SIDES):
        more = "; the medium is two-dimensional" * ("z" in names)
        raise ProblemError(f"{label}: expected x, y or x,y{more}")
    return sorted(names)


def _flow(label: str, lengths: Sequence[float], name: str) -> Problem:
    start, stop = _SIDES[name]
    keys = {
        "domain": [0, lengths[0], 0, lengths[1]],
        "coefficient": 1,
        "boundary": {wall: {"neumann": 0} for sides in _SIDES.values() for wall in sides}
        | {start: {"dirichlet": 0}, stop: {"dirichlet": lengths["xy".index(name)]}},
        "goals": {name: {"kind": "flux", "direction": name}},
    }
    return problem_from(Entry.of(label, keys), {})
