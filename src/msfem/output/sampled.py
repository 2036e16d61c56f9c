"""A result's fields on a grid that suits a picture, and that grid as a VTK file."""

from pathlib import Path
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from msfem.api.result import Certification
from msfem.arrays import Array
from msfem.output.volumes import write_volume
from msfem.output.vtk import write_vtk
from msfem.problem.fields import Field
from msfem.problem.geometry import Cells, Points
from msfem.problem.medium import ScalarTensor, Tensor
from msfem.problem.model import Problem
from msfem.spaces.grid import distinct, merged

_CELLS = 400  # a side, about: a round number would fall in step with many periods
_MAX_CELLS = 2048


def picture_lines(problem: Problem, axis: int) -> Array:
    """They follow the jumps of the data, so that no pixel or thin box is lost."""
    jumps = distinct(np.concatenate(problem.jumps(axis)), *(ends := problem.domain.extent(axis)))
    if len(jumps) > _MAX_CELLS + 1:
        return np.linspace(*ends, _MAX_CELLS + 1)
    return jumps if len(jumps) > _CELLS / 2 else merged(jumps, np.linspace(*ends, _CELLS - 2))


def plane_of(field: Field, problem: Problem, x: Array, y: Array) -> Array:
    """At the centres of the cells between the lines, and halfway along z."""
    heights = [np.mean(problem.domain[4:], keepdims=True)] if problem.domain[4:] else []
    centres = (*(cells := Cells.between(x, y)).centres.coordinates, *heights)
    return np.broadcast_to(field.sample(Points(centres, centres)), cells.shape)


def coefficient_on(problem: Problem, x: Array, y: Array) -> Tensor:
    return problem.medium.tensor.map(lambda field: plane_of(field, problem, x, y))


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
        u, qx, qy = result._fields_at(*Cells.between(x, y).centres.coordinates)
        _known[result] = Sampled(x, y, coefficient_on(problem, x, y), u, qx, qy)
    return _known[result]


def write_fields(path: Path, result: Certification) -> None:
    if len((problem := result._problem).domain.axes) > 2:
        write_volume(path, result)
        return
    x, y, (xx, yy, xy), potential, flux_x, flux_y = sampled(result, problem)
    is_scalar = isinstance(problem.medium.tensor, ScalarTensor)
    scalars = {"u": potential} | ({"A": xx} if is_scalar else {"A_xx": xx, "A_yy": yy})
    scalars |= {} if xy is None else {"A_xy": xy}
    flux = np.array([flux_x, flux_y, np.zeros_like(flux_x)])
    write_vtk(path, [x, y, np.zeros(1)], flux, scalars, "double")
