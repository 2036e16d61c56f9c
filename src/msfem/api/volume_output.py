"""A volume's fields at its cells' centres: in sections for a picture, and whole for ParaView."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from msfem.api.result import Certification
from msfem.api.vtk import write_vtk
from msfem.arrays import Array
from msfem.problem.volume import Crossing


class Section(NamedTuple):
    """Through the middle of the volume, across the `normal` axis."""

    normal: int
    lines: list[Array]
    speed: Array
    """It is masked on insulators."""


def _centres(crossing: Crossing) -> list[Array]:
    volume = crossing.medium
    return [volume.lines(axis)[1:] - volume.widths[axis] / 2 for axis in range(3)]


def sections(result: Certification, crossing: Crossing) -> Iterator[Section]:
    volume = crossing.medium
    for normal in range(3):
        centres, middle = _centres(crossing), volume.shape[normal] // 2
        centres[normal] = centres[normal][[middle]]
        speed = np.linalg.norm(result.flux(*np.ix_(*centres)), axis=0).squeeze(normal)
        lines = [volume.lines(axis) for axis in range(3) if axis != normal]
        yield Section(
            normal, lines, np.ma.masked_where(~volume.conducts.take(middle, normal), speed)
        )


def write_volume(path: Path, result: Certification, crossing: Crossing) -> None:
    """In single precision, worked out a layer at a time."""
    volume, (x, y, z) = crossing.medium, _centres(crossing)
    fields = np.empty((4, *volume.shape), np.float32, order="F")
    for k, height in enumerate(z):
        fields[..., k] = result._fields_at(x[:, None], y, height)
    names = ["A"] if len(volume.distinct) == 1 else ["A_xx", "A_yy", "A_zz"]
    scalars = {"u": fields[0]} | dict(zip(names, volume.values, strict=False))
    write_vtk(path, [volume.lines(axis) for axis in range(3)], fields[1:], scalars, "float")
