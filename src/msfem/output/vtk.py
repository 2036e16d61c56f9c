"""Cell data on a rectilinear grid, in VTK's legacy format: big-endian, with x running fastest."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from msfem.arrays import Array
from msfem.files import atomic

_TYPES = {"double": ">f8", "float": ">f4"}
_SINGLE = np.finfo(np.float32)


def fits_single(values: Array) -> bool:
    """Whether single precision keeps its seven digits of each: none overflows or underflows."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return bool(np.all((sizes >= _SINGLE.tiny) & (sizes <= _SINGLE.max)))


def write_vtk(
    path: Path, lines: Sequence[Array], flux: Array, scalars: Mapping[str, Array], kind: str
) -> None:
    """Fields are indexed [x, y, z], after the flux's component."""
    with atomic(path) as stream:

        def section(header: str, values: Array, kind: str = kind) -> None:
            stream.write(f"{header}\n".encode())
            # A field goes a row or a layer at a time, so that it is not held twice.
            for part in np.moveaxis(values, -1, 0) if values.ndim > 1 else [values]:
                stream.write(part.astype(_TYPES[kind]).tobytes("F"))
            stream.write(b"\n")

        stream.write(b"# vtk DataFile Version 3.0\nmsfem-fields/1\nBINARY\n")
        stream.write(b"DATASET RECTILINEAR_GRID\nDIMENSIONS %d %d %d\n" % tuple(map(len, lines)))
        for name, along in zip("XYZ", lines, strict=True):
            section(f"{name}_COORDINATES {len(along)} double", along, "double")
        section(f"CELL_DATA {flux[0].size}\nVECTORS flux {kind}", flux)
        for name, values in scalars.items():
            section(f"SCALARS {name} {kind} 1\nLOOKUP_TABLE default", values)
