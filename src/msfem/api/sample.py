"""A grid, an image or a volume, as the problems whose goals are its effective conductivities."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from msfem import limits
from msfem.api.flows import BOUNDARIES, flows
from msfem.arrays import EPS, Array
from msfem.errors import ProblemError, suggestion
from msfem.formulas.constants import Exact
from msfem.inputs.document import Entry
from msfem.inputs.field_entries import cell_edges
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.grid import GridData, open_coefficient
from msfem.inputs.formats.lengths import as_doubles
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.problem_file import medium_from
from msfem.problem.fields import ZERO, Field, Table
from msfem.problem.geometry import Cells
from msfem.problem.labelled import LabelledVolume, are_equal
from msfem.problem.lines import AxisLines, StatedLines
from msfem.problem.medium import Medium
from msfem.problem.model import Problem
from msfem.problem.volume import Volume
from msfem.proof.ball import Ball

_SAMPLES = 1010  # lines a side: a round number would fall in step with many periods
_CHECK_BYTES = 36  # for each pixel, while a plane medium is checked

CellSize = float | Sequence[float | ArrayLike] | Array | None
"""One length, or for each axis a length or one for each of its cells."""


@dataclass(frozen=True, eq=False)
class Sample:
    """A medium, with its flow in each direction that is wanted."""

    problems: Mapping[str, Problem]
    cells: Volume
    widths_from: str
    """What gave the sizes of the cells. If nothing did, they are squares or cubes."""
    boundary: str
    unit: str = ""
    """The unit of length, if the file states one."""
    layout: str = ""
    """The array that was read and the order of its axes, if the file states them."""

    @classmethod
    def read(
        cls,
        source: object,
        cell_size: CellSize,
        direction: str | Sequence[str] | None,
        options: Mapping[str, Any],
        boundary: str = "fixed",
        compare: bool = False,
        spell: Callable[[str], str] = str,
    ) -> "Sample":
        """The sample in a file or an array. `spell` writes an option's name as the user does."""
        path = Path(source) if isinstance(source, str | PathLike) else None
        label, tolerance = str(path or "medium"), Problem.tolerance
        unit = layout = ""
        if boundary not in BOUNDARIES:
            raise ProblemError(
                f"{label}: {spell('boundary')}: {suggestion(str(boundary), BOUNDARIES)}"
            )
        if path and path.suffix.lower() in (".yaml", ".yml"):
            for name, value in {**options, "cell_size": cell_size}.items():
                if value is not None:
                    raise ProblemError(
                        f"{label}: {spell(name)}: a problem file states its own medium"
                    )
            medium, fields, tolerance = medium_from(Entry.root(path))
            stated, files = fields.stated, (path, *fields.files)
            cells, origin = _as_cells(medium, stated), "the problem file"
        else:
            grids, values = _read_grids(label, path or source, options, spell)
            grid, option = grids[0], spell("cell_size")
            cells = Volume(label, values, _widths(grid, cell_size, label, option))
            (medium, stated), files = _as_medium(cells), grid.files
            origin = grid.widths_from if cell_size is None else option
            unit = grid.geometry.unit if cell_size is None else ""
            layout = ", ".join(filter(None, dict.fromkeys(g.geometry.layout for g in grids)))
        if compare and (medium.has_formula or medium.xy != ZERO):
            raise ProblemError(
                f"{label}: {spell('compare')}: the two-point scheme needs cell data with no xy"
            )
        axes = _directions(direction, "xyz"[: len(cells.shape)], f"{label}: {spell('direction')}")
        by_direction = flows(medium, stated, ["xyz".index(name) for name in axes], boundary)
        problems = {
            name: replace(p, data_files=files, tolerance=tolerance)
            for name, p in by_direction.items()
        }
        return cls(problems, cells, origin, boundary, unit, layout)

    @property
    def is_cell_data(self) -> bool:
        return not next(iter(self.problems.values())).medium.has_formula

    @property
    def is_diagonal_data(self) -> bool:
        return self.is_cell_data and next(iter(self.problems.values())).medium.xy == ZERO

    def arithmetic_mean(self, axis: int) -> Ball:
        """An enclosure of the mean of the values along an axis, for cell data.

        A value is off by 128ε. Each axis rounds its widths, their shares and its products, which is
        4ε, and adds its n terms twice: for the length and for the mean.
        """
        mean = self.cells.mean(self.cells.values[axis])
        return Ball(mean, EPS * (140 + 2 * sum(self.cells.shape)) * mean)

    @property
    def means(self) -> tuple[float, float]:
        """The harmonic and the arithmetic mean: the least and the largest, if the axes differ."""
        cells = self.cells
        arithmetic = max(map(cells.mean, cells.distinct))
        if cells.has_insulator:
            return 0.0, arithmetic
        return 1 / max(cells.mean(values, np.reciprocal) for values in cells.distinct), arithmetic


def _read_grids(
    label: str, source: object, options: Mapping[str, Any], spell: Callable[[str], str]
) -> tuple[list[GridData], tuple[Array | LabelledVolume, ...]]:
    """The grid along each axis of a file or an array, and its cells."""
    try:
        grids = open_coefficient(source, GridOptions(**options, whole=True))
        read = {grid: grid.cells() for grid in dict.fromkeys(grids)}
    except GridError as error:
        message = error.spelled(spell)
        raise ProblemError(
            message if message.startswith(label) else f"{label}: {message}"
        ) from None
    first, *others = read.values()
    if all(are_equal(first, other) for other in others):
        return grids[:1] * len(grids), (first,) * len(grids)
    return grids, tuple(read[grid] for grid in grids)


def _widths(grid: GridData, given: CellSize, label: str, option: str) -> tuple[Array, ...]:
    """The cells' widths along each axis: those `given`, in the file's order, or else the file's."""
    if given is None and grid.why_not_square:
        raise ProblemError(f"{label}: {grid.why_not_square}; give the cells' sizes with {option}")
    if given is None:
        return grid.widths or tuple(map(np.ones, grid.shape))
    count = "two" if len(grid.shape) == 2 else "three"
    refusal = ProblemError(f"{label}: {option}: expected one or {count} positive numbers")
    try:
        listed = given if isinstance(given, list | tuple) else np.atleast_1d(np.asarray(given))
        sizes = [as_doubles(np.asarray(size)) for size in listed]
    except (TypeError, ValueError):
        raise refusal from None
    sizes *= len(grid.shape) if len(sizes) == 1 else 1
    if len(sizes) != len(grid.shape) or not all(np.all((s > 0) & (s < np.inf)) for s in sizes):
        raise refusal
    for name, size, cells in zip("xyz", sizes, grid.shape, strict=False):
        if size.shape not in ((), (1,), (cells,)):
            cause = f"there are {cells} cells along {name}, but {size.size} sizes"
            raise ProblemError(f"{label}: {option}: {cause}")
    return grid.upwards(list(map(np.full, grid.shape, sizes)))


def _directions(given: str | Sequence[str] | None, axes: str, label: str) -> list[str]:
    """The names of the `axes` that are `given`, by default all."""
    if given is None:
        return list(axes)
    words = given if isinstance(given, list | tuple) else [given]
    names = {name.strip().lower() for word in words for name in str(word).split(",")}
    if not names or not names <= set(axes):
        more = "; the medium is two-dimensional" if "z" in names - set(axes) else ""
        raise ProblemError(f"{label}: expected {', '.join(axes)} or {','.join(axes)}{more}")
    return sorted(names)


def _as_medium(cells: Volume) -> tuple[Medium, StatedLines]:
    if len(cells.shape) == 2:
        limits.reserve(_CHECK_BYTES * prod(cells.shape))
    edges = list(map(cell_edges, cells.widths))
    lengths = [multiples[-1] * unit for multiples, unit in edges]
    if not all(1e-15 <= length <= 1e15 for length in lengths):
        raise ProblemError(
            f"{cells.label}: each side must be between 1e-15 and 1e15 long; change the units"
        )
    stated = StatedLines(AxisLines(Exact.of(0), Exact(length, length)) for length in lengths)
    lines = [axis.place_cells(own) for axis, (own, _) in zip(stated, edges, strict=True)]
    stated.check(cells.label)
    tables = {id(values): Table.between(lines, values) for values in cells.distinct}
    xx, yy, *zz = (tables[id(values)] for values in cells.values)
    return Medium(cells.label, stated.domain, xx, yy, ZERO, *zz).checked(), stated


def _as_cells(medium: Medium, stated: StatedLines) -> Volume:
    """A medium's values on cells. A formula is only sampled. A full tensor gives eigenvalues."""
    lines = medium.lines()
    if medium.has_formula:
        lines = [np.union1d(along, np.linspace(along[0], along[-1], _SAMPLES)) for along in lines]
    cells = Cells.between(*lines)
    sampled = {id(field): _on_cells(field, cells) for field in medium.diagonal}
    values = tuple(sampled[id(field)] for field in medium.diagonal)
    if medium.xy != ZERO:
        xx, yy = map(np.asarray, values)
        values = _eigenvalues(xx, yy, medium.xy.sample(cells.centres))
    widths = (axis.widths(along) for axis, along in zip(stated, lines, strict=True))
    return Volume(medium.label, values, tuple(widths))


def _on_cells(field: Field, cells: Cells) -> Array | LabelledVolume:
    if isinstance(field, Table) and field.values.shape == cells.shape:
        return field.values
    return np.broadcast_to(field.sample(cells.centres), cells.shape)


def _eigenvalues(xx: Array, yy: Array, xy: Array) -> tuple[Array, Array]:
    """A tensor's eigenvalues. The lesser is from the determinant: a difference could cancel."""
    greater = (xx + yy) / 2 + np.hypot((xx - yy) / 2, xy)
    lesser = np.divide(xx * yy - xy**2, greater, out=np.zeros(greater.shape), where=greater > 0)
    return lesser, greater
