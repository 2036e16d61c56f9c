"""A result's fields at the centres of a rectilinear grid, in two or three dimensions.

The figures and the VTK files are both made from these samples. A grid is given by its lines along
each axis. No bound rests on them.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from msfem.api.result import Certification
from msfem.arrays import Array
from msfem.problem.fields import Field
from msfem.problem.geometry import Cells, Points
from msfem.problem.model import Problem
from msfem.spaces.grid import distinct, merged

_PICTURE_LINES = 398  # a round number of cells would fall in step with many periods
_ENOUGH_JUMPS = 200  # along a side of a picture: with more, no even lines are added
_MAX_PICTURE_CELLS = 2048
_MIN_VOLUME_CELLS = 32  # along a side, where the data has few jumps
_SINGLE = np.finfo(np.float32)


class SampledFields(NamedTuple):
    """The fields at the centres of a grid's cells. Each is indexed [x, y] or [x, y, z]."""

    lines: Sequence[Array]
    potential: Array
    flux: Array
    """The flux A∇u, with one more index in front, for the component."""
    coefficient: dict[str, Array]
    """The entries of A by their names, with A_xx first. A scalar has the one entry "A"."""

    @property
    def speed(self) -> Array:
        """The size of the flux, masked on insulators."""
        first_entry = next(iter(self.coefficient.values()))
        return np.ma.masked_where(first_entry == 0, reduce(np.hypot, self.flux))

    @property
    def x(self) -> Array:
        return self.lines[0]

    @property
    def y(self) -> Array:
        return self.lines[1]

    @property
    def flux_x(self) -> Array:
        return self.flux[0]

    @property
    def flux_y(self) -> Array:
        return self.flux[1]


def output_lines(problem: Problem) -> list[Array]:
    """Return the grid on which a problem's fields are written and drawn."""
    if problem.dimension == 2:
        return [picture_lines(problem, axis) for axis in (0, 1)]
    lines = problem.lines()
    if any(goal.kind == "effective" for goal in problem.goals.values()):
        return lines  # an upscaled volume keeps its own cells
    for axis, along in enumerate(lines):
        if len(along) <= _MIN_VOLUME_CELLS:
            lines[axis] = np.union1d(along, np.linspace(along[0], along[-1], _MIN_VOLUME_CELLS + 1))
    return lines


def picture_lines(problem: Problem, axis: int) -> Array:
    """Return lines that follow the jumps of the data, so that no pixel or thin box is lost."""
    ends = problem.domain.extent(axis)
    jumps = distinct(np.concatenate(problem.jumps(axis)), *ends)
    if len(jumps) > _MAX_PICTURE_CELLS + 1:
        return np.linspace(*ends, _MAX_PICTURE_CELLS + 1)
    if len(jumps) > _ENOUGH_JUMPS:
        return jumps
    return merged(jumps, np.linspace(*ends, _PICTURE_LINES))


# A plane's fields may cost as much as the solve, and serve both the figure and the file.
_planes: "WeakKeyDictionary[Certification, SampledFields]" = WeakKeyDictionary()


def sampled(result: Certification, problem: Problem) -> SampledFields:
    """Return the fields of a problem's result on the whole grid of `output_lines`."""
    if problem.dimension == 3:
        return _sample(result, output_lines(problem), by_layers=True)
    if result not in _planes:
        _planes[result] = _sample(result, output_lines(problem))
    return _planes[result]


def middle_section(result: Certification, normal: int) -> SampledFields:
    """Return a volume's fields in the one layer of cells that lies halfway along an axis."""
    lines = output_lines(result._problem)
    middle = (len(lines[normal]) - 1) // 2
    lines[normal] = lines[normal][middle : middle + 2]
    return _sample(result, lines)


def plane_of(field: Field, problem: Problem, x: Array, y: Array) -> Array:
    """Return a field of the data between the lines x and y. A volume is cut halfway along z."""
    if problem.dimension == 2:
        return _at_centres(field, [x, y])
    halfway = np.mean(problem.domain.extent(2))
    return _at_centres(field, [x, y, np.full(2, halfway)])[..., 0]


def fits_single(values: Array) -> bool:
    """Whether single precision keeps seven digits of each value: none overflows or underflows."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return bool(np.all((sizes >= _SINGLE.tiny) & (sizes <= _SINGLE.max)))


def _sample(result: Certification, lines: list[Array], by_layers: bool = False) -> SampledFields:
    centres = Cells.between(*lines).centres.coordinates
    solution = _solution_by_layers(result, *centres) if by_layers else result._fields_at(*centres)
    entries = _coefficient_entries(result._problem)
    coefficient = {name: _at_centres(field, lines) for name, field in entries.items()}
    return SampledFields(lines, solution[0], solution[1:], coefficient)


def _solution_by_layers(result: Certification, x: Array, y: Array, z: Array) -> Array:
    """Return u and the flux in a volume, in single precision unless a value is beyond its range.

    Going a layer at a time spares the memory of every point's coordinates and values in doubles.
    """
    solution: Array = np.zeros((4, x.size, y.size, z.size), np.float32, order="F")
    for k, height in enumerate(z.ravel()):
        layer = result._fields_at(x[..., 0], y[..., 0], height)
        if solution.dtype == np.float32 and not fits_single(layer):
            solution = solution.astype(float)
        solution[..., k] = layer
    return solution


def _coefficient_entries(problem: Problem) -> dict[str, Field]:
    medium = problem.medium
    if len(medium.fields) == 1:
        return {"A": medium.xx}
    entries = dict(zip(("A_xx", "A_yy", "A_zz"), medium.diagonal, strict=False))
    if medium.tensor.xy is not None:
        entries["A_xy"] = medium.xy
    return entries


def _at_centres(field: Field, lines: Sequence[Array]) -> Array:
    cells = Cells.between(*lines)
    return np.broadcast_to(field.sample(Points.at(*cells.centres.coordinates)), cells.shape)
