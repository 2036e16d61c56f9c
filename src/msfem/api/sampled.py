"""A result's fields on a grid that suits a picture, and that grid as a VTK file."""

from pathlib import Path
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from msfem.api.result import Certification
from msfem.api.volume_output import write_volume
from msfem.api.vtk import write_vtk
from msfem.arrays import Array
from msfem.problem.geometry import Cells
from msfem.problem.medium import Tensor
from msfem.problem.model import Problem
from msfem.spaces.grid import distinct, merged

_CELLS = 400  # a side, about: a round number would fall in step with many periods
_MAX_CELLS = 2048


def picture_lines(problem: Problem, axis: int) -> Array:
    """They follow the jumps of the data, so that no pixel or thin box is lost."""
    ends, data = problem.domain.extent(axis), (problem.medium, problem.loads.source)
    jumps = distinct(np.concatenate([datum.jumps(axis) for datum in data]), *ends)
    if len(jumps) > _MAX_CELLS + 1:
        return np.linspace(*ends, _MAX_CELLS + 1)
    return jumps if len(jumps) > _CELLS / 2 else merged(jumps, np.linspace(*ends, _CELLS - 2))


def coefficient_on(problem: Problem, x: Array, y: Array) -> Tensor:
    cx, cy, *_ = (cells := Cells.between(x, y)).centres
    tensor = problem.medium.sample(Cells(cx, cx, cy, cy).centres)
    return tensor.map(lambda values: np.broadcast_to(values, cells.shape))


class Sampled(NamedTuple):
    """Arrays are indexed [x, y], with values at the centres of the cells between the lines."""

    x: Array
    y: Array
    coefficient: Tensor
    potential: Array
    flux_x: Array
    flux_y: Array


_known: "WeakKeyDictionary[Certification, Sampled]" = WeakKeyDictionary()


def sampled(result: Certification, problem: Problem) -> Sampled:
    """The fields may cost as much as the solve, and serve both the picture and the file."""
    if result not in _known:
        x, y = (picture_lines(problem, axis) for axis in (0, 1))
        u, qx, qy = result._fields_at(*Cells.between(x, y).centres[:2])
        _known[result] = Sampled(x, y, coefficient_on(problem, x, y), u, qx, qy)
    return _known[result]


def write_fields(path: Path, result: Certification) -> None:
    if not isinstance(problem := result._problem, Problem):
        write_volume(path, result, problem)
        return
    x, y, (xx, yy, xy), potential, flux_x, flux_y = sampled(result, problem)
    scalars = {"u": potential} | ({"A": xx} if yy is xx else {"A_xx": xx, "A_yy": yy})
    scalars |= {} if xy is None else {"A_xy": xy}
    write_vtk(path, [x, y, np.zeros(1)], np.array([flux_x, flux_y, 0 * flux_x]), scalars, "double")
