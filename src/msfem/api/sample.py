"""A grid, an image or a volume, as the problems whose goals are its effective conductivities."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from msfem.arrays import EPS, Array
from msfem.inputs.document import Entry
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.grid import GridData, read_array, read_grid
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.problem_file import problem_from
from msfem.problem.errors import ProblemError
from msfem.problem.fields import Table
from msfem.problem.medium import Medium
from msfem.problem.model import Problem
from msfem.problem.volume import AnyProblem, Crossing, Volume
from msfem.proof.ball import Ball

_SIDES = {"x": ("left", "right"), "y": ("bottom", "top")}
_BY_AXIS = ("PERMX", "PERMY", "PERMZ"), ("kx", "ky", "kz")


@dataclass(frozen=True, eq=False)
class Sample:
    """A medium, with its flow in each direction that is wanted."""

    problems: Mapping[str, AnyProblem]
    cells: Volume
    widths_from: str = ""
    """What gave the sizes of the cells. If nothing did, they are squares or cubes."""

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
        try:
            chosen = GridOptions(**options, whole=True)
            grids = (
                _read(path, chosen) if path else [read_array(np.asanyarray(medium), chosen, True)]
            )
        except GridError as error:
            message = error.spelled(spell)
            raise ProblemError(
                message if message.startswith(label) else f"{label}: {message}"
            ) from None
        grid, axes = grids[0], "xyz"[: grids[0].values.ndim]
        names = _directions(direction, axes, f"{label}: {spell('direction')}")
        widths, source = grid.widths, grid.widths_from if cell_size is None else spell("cell_size")
        if cell_size is None and grid.doubt:
            raise ProblemError(
                f"{label}: {grid.doubt}; give the cells' sizes with {spell('cell_size')}"
            )
        if cell_size is not None or not widths:
            widths = _even_widths(cell_size, grid.values.shape, f"{label}: {spell('cell_size')}")
        cells = Volume(label, tuple(g.values for g in grids) * (len(axes) // len(grids)), widths)
        if len(axes) == 2:
            return cls(_planar(cells, replace(grid, widths=widths), names), cells, source)
        whole = Crossing(cells.checked(), 0, data_files=grid.files)
        return cls({name: replace(whole, axis=axes.index(name)) for name in names}, cells, source)

    def arithmetic_mean(self, axis: int) -> Ball:
        """Of the values along an axis."""
        mean = self.cells.mean(self.cells.values[axis])
        return Ball(mean, EPS * (140 + 2 * sum(self.cells.shape)) * mean)

    @property
    def means(self) -> tuple[float, float]:
        """The harmonic and the arithmetic one: the least and the largest, if the axes differ."""
        cells = self.cells
        resistance = (
            max(cells.mean(1 / v) for v in cells.distinct) if cells.conducts.all() else np.inf
        )
        return 1 / resistance, max(map(cells.mean, cells.distinct))

    @property
    def conducting_value(self) -> float | None:
        """If the cells that conduct all have the same."""
        values = np.concatenate([values[self.cells.conducts] for values in self.cells.distinct])
        return float(values[0]) if values.size and not np.ptp(values) else None


def _read(path: Path, options: GridOptions) -> list[GridData]:
    """One grid or, of a file that has them, one for each axis."""
    try:
        return [read_grid(path, options, True)]
    except GridError as error:
        if error.option != "keyword" or options.keyword is not None:
            raise
        for names in _BY_AXIS:
            if grids := _read_each(path, options, names):
                return grids
        raise


def _read_each(path: Path, options: GridOptions, names: Sequence[str]) -> list[GridData]:
    """None at all, unless each axis of the plane or the volume has its own."""
    grids: dict[int, GridData] = {}
    normal = ["ijk".index(name) for name in options.slice or ()]
    for axis, name in enumerate(names):
        if axis in normal or any(axis not in grid.axes for grid in grids.values()):
            continue
        try:
            grids[axis] = read_grid(path, replace(options, keyword=name), True)
        except GridError as error:
            if error.option != "keyword":
                raise
    axes = next((grid.axes for grid in grids.values()), ())
    if not axes or not grids.keys() >= set(axes):
        return []
    first, *others = found = [grids[axis] for axis in axes]
    if any(grid.values.shape != first.values.shape for grid in others):
        raise GridError(f"{', '.join(names[axis] for axis in axes)} differ in shape")
    return [first] if all(np.array_equal(g.values, first.values) for g in others) else found


def _even_widths(
    given: float | Sequence[float] | None, shape: Sequence[int], label: str
) -> tuple[Array, ...]:
    sizes = np.ravel(1.0 if given is None else given)
    if len(sizes) not in (1, len(shape)) or not np.all((sizes > 0) & np.isfinite(sizes)):
        count = "two" if len(shape) == 2 else "three"
        raise ProblemError(f"{label}: expected one or {count} positive numbers")
    return tuple(map(np.full, shape, sizes * np.ones(len(shape))))


def _directions(given: str | Sequence[str] | None, axes: str, label: str) -> list[str]:
    words = given if isinstance(given, list | tuple) else axes if given is None else [given]
    names = {name.strip().lower() for word in words for name in str(word).split(",")}
    if not names or not names <= set(axes):
        more = "; the medium is two-dimensional" * ("z" in names - set(axes))
        raise ProblemError(f"{label}: expected {', '.join(axes)} or {','.join(axes)}{more}")
    return sorted(names)


def _planar(cells: Volume, grid: GridData, names: Sequence[str]) -> dict[str, Problem]:
    lengths = [float(w.sum() if np.ptp(w) else w[0] * len(w)) for w in cells.widths]
    x, y = (grid.lines(axis, Fraction(0), Fraction(repr(lengths[axis]))) for axis in (0, 1))
    flows = {name: _flow(cells.label, lengths, name) for name in names}
    tables = [Table(x[1:-1], y[1:-1], values) for values in cells.distinct]
    shared = Medium(cells.label, flows[names[0]].domain, tables[0], tables[-1]).checked()
    return {name: replace(f, medium=shared, data_files=grid.files) for name, f in flows.items()}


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
