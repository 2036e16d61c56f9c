"""A volume's fields at its cells' centres: in sections for a picture, and whole for ParaView."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from msfem.api.result import Certification
from msfem.arrays import Array
from msfem.output.vtk import fits_single, write_vtk
from msfem.problem.geometry import Points

_LEAST_CELLS = 32  # a side, where the data has few jumps


class Section(NamedTuple):
    """Through the middle of the volume, across the `normal` axis."""

    normal: int
    lines: list[Array]
    speed: Array
    """It is masked on insulators."""


def _grid(result: Certification) -> tuple[list[Array], list[Array]]:
    """Its lines, and the centres between them."""
    problem = result._problem
    lines = problem.lines()
    if all(goal.kind != "effective" for goal in problem.goals.values()):
        even = (np.linspace(along[0], along[-1], _LEAST_CELLS + 1) for along in lines)
        lines = [
            a if len(a) > _LEAST_CELLS else np.union1d(a, b)
            for a, b in zip(lines, even, strict=True)
        ]
    return lines, [(along[:-1] + along[1:]) / 2 for along in lines]


def sections(result: Certification) -> Iterator[Section]:
    lines, centres = _grid(result)
    for normal in range(3):
        points = np.ix_(*(c[[len(c) // 2]] if a == normal else c for a, c in enumerate(centres)))
        speed = np.linalg.norm(result.flux(*points), axis=0)
        insulates = np.broadcast_to(
            result._problem.medium.xx.sample(Points(points, points)) == 0, speed.shape
        )
        yield Section(
            normal,
            lines[:normal] + lines[normal + 1 :],
            np.ma.masked_where(insulates, speed).squeeze(normal),
        )


def write_volume(path: Path, result: Certification) -> None:
    """Write in single precision, or in double if any value lies beyond the range of single."""
    lines, (x, y, z) = _grid(result)
    fields: Array = np.zeros((4, len(x), len(y), len(z)), np.float32, order="F")
    for k, height in enumerate(z):
        layer = np.asarray(result._fields_at(x[:, None], y, height))
        if fields.dtype == np.float32 and not fits_single(layer):
            fields = fields.astype(float)
        fields[..., k] = layer
    medium, scalars, centres = (
        result._problem.medium,
        {"u": fields[0]},
        Points(*2 * [np.ix_(x, y, z)]),
    )
    names = ["A"] if len(medium.fields) == 1 else ["A_xx", "A_yy", "A_zz"]
    for name, field in zip(names, medium.diagonal, strict=False):
        scalars[name] = np.broadcast_to(field.sample(centres), fields[0].shape)
    layers = (values[..., k] for values in scalars.values() for k in range(len(z)))
    is_single = fields.dtype == np.float32 and all(map(fits_single, layers))
    write_vtk(path, lines, fields[1:], scalars, "float" if is_single else "double")
