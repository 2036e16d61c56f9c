"""A result's fields on a grid that suits a picture, and that grid as a VTK file."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from msfem.api.result import Certification
from msfem.arrays import Array
from msfem.files import atomic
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

    @classmethod
    def of(cls, result: Certification) -> "Sampled":
        x, y = (picture_lines(result._problem, axis) for axis in (0, 1))
        u, qx, qy = result._fields_at(*Cells.between(x, y).centres[:2])
        return cls(x, y, coefficient_on(result._problem, x, y), u, qx, qy)

    def write_vtk(self, path: Path) -> None:
        """In the legacy format, which is big-endian with x running fastest."""
        xx, yy, xy = self.coefficient
        scalars = {"u": self.potential} | ({"A": xx} if yy is xx else {"A_xx": xx, "A_yy": yy})
        scalars |= {} if xy is None else {"A_xy": xy}
        flux = np.stack([self.flux_x.T, self.flux_y.T, np.zeros_like(self.flux_x.T)], axis=-1)
        with atomic(path) as stream:

            def section(header: str, values: Array) -> None:
                stream.write(f"{header}\n".encode() + values.astype(">f8").tobytes() + b"\n")

            stream.write(b"# vtk DataFile Version 3.0\nmsfem-fields/1\nBINARY\n")
            stream.write(
                b"DATASET RECTILINEAR_GRID\nDIMENSIONS %d %d 1\n" % (len(self.x), len(self.y))
            )
            for name, lines in zip("XYZ", (self.x, self.y, np.zeros(1)), strict=True):
                section(f"{name}_COORDINATES {len(lines)} double", lines)
            section(f"CELL_DATA {self.potential.size}\nVECTORS flux double", flux)
            for name, values in scalars.items():
                section(f"SCALARS {name} double 1\nLOOKUP_TABLE default", values.T)
