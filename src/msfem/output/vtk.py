"""A result's fields as a rectilinear grid in VTK's legacy format, which ParaView reads."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from msfem.api.result import Certification
from msfem.arrays import Array
from msfem.files import atomic
from msfem.output.sampled import SampledFields, fits_single, sampled

_TYPES = {"double": ">f8", "float": ">f4"}


def write_fields(path: Path, result: Certification) -> None:
    """Write u, the flux and the entries of A as cell data."""
    fields = sampled(result, result._problem)
    lines, flux = fields.lines, fields.flux
    if len(lines) == 2:  # VTK's grids and vectors always have three dimensions
        lines = [*lines, np.zeros(1)]
        flux = np.array([*flux, np.zeros_like(flux[0])])
    kind = "float" if _is_single(fields) else "double"
    with atomic(path) as stream:
        stream.write(b"# vtk DataFile Version 3.0\nmsfem-fields/1\nBINARY\n")
        stream.write(b"DATASET RECTILINEAR_GRID\nDIMENSIONS %d %d %d\n" % tuple(map(len, lines)))
        for name, along in zip("XYZ", lines, strict=True):
            _write_array(stream, f"{name}_COORDINATES {len(along)} double", along, "double")
        _write_array(stream, f"CELL_DATA {flux[0].size}\nVECTORS flux {kind}", flux, kind)
        for name, values in {"u": fields.potential, **fields.coefficient}.items():
            _write_array(stream, f"SCALARS {name} {kind} 1\nLOOKUP_TABLE default", values, kind)


def _is_single(fields: SampledFields) -> bool:
    """Whether the solution was sampled in single precision, and the coefficient fits it too."""
    if fields.potential.dtype != np.float32:
        return False
    for entry in fields.coefficient.values():
        layers = np.moveaxis(entry, -1, 0)  # one at a time, to spare memory
        if not all(map(fits_single, layers)):
            return False
    return True


def _write_array(stream: BinaryIO, header: str, values: Array, kind: str) -> None:
    """Write a header, and then the values, big-endian and with the first index running fastest."""
    stream.write(f"{header}\n".encode())
    # A field goes a row or a layer at a time, so that it is not in memory twice.
    parts = np.moveaxis(values, -1, 0) if values.ndim > 1 else [values]
    for part in parts:
        stream.write(part.astype(_TYPES[kind]).tobytes("F"))
    stream.write(b"\n")
