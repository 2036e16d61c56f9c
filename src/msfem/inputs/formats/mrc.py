"""MRC and CCP4 maps. mrcfile gives the layout of the header, and the types of its modes."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mrcfile.dtypes import HEADER_DTYPE
from mrcfile.utils import dtype_from_mode

from msfem.inputs.formats.axes import SPACE, StoredAxis, arranged
from msfem.inputs.formats.binary import binary_array, byte_count
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.lengths import decimal
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import CellGeometry, Raster
from msfem.inputs.formats.streams import content, head_of

_REAL_MODES = (0, 1, 2, 6, 12)
_IMOD_STAMP, _IMOD_OFFSET = 1146047817, 152
_FIRST_STACK_GROUP = 401


def read_mrc(path: Path, options: GridOptions) -> Raster:
    head = head_of(path, HEADER_DTYPE.itemsize)
    header, order = _header(head)
    if (mode := int(header["mode"])) not in _REAL_MODES:
        raise GridError(f"its mode is {mode}; expected that of real numbers: 0, 1, 2, 6 or 12")
    if header["ispg"] >= _FIRST_STACK_GROUP and header["nz"] != header["mz"]:
        raise GridError("it is a stack of several volumes; save one alone")
    dtype = dtype_from_mode(mode).newbyteorder(order)
    if mode == 0 and _has_unsigned_bytes(header, head, order):
        dtype = np.dtype(np.uint8)
    shape = [int(header[key]) for key in ("nz", "ny", "nx")]
    source = content(path, len(head) + int(header["nsymbt"]), byte_count(shape, dtype))
    geometry = CellGeometry(source="its header")
    sizes = {name: _size(header["cella"][name], int(header[f"m{name}"])) for name in SPACE}
    if not all(abs(angle - 90) < 0.01 or angle == 0 for angle in header["cellb"].tolist()):
        geometry = replace(geometry, why_not_square="by its cell angles, its voxels are sheared")
        sizes = dict.fromkeys(SPACE, np.nan)
    axes = []
    for code in _axis_codes(header)[::-1]:
        name = SPACE[abs(code) - 1]
        axes.append(StoredAxis(name, sizes[name], code < 0, "Å"))  # IMOD's −2 is a y that falls
    return arranged(binary_array(source, shape, dtype), options, axes, geometry)


def _header(head: bytes) -> tuple[Any, str]:
    """Return the header and its byte order. Old files have no stamp, so its sense must tell."""
    for order in "<>" if len(head) == HEADER_DTYPE.itemsize else "":
        header = np.frombuffer(head, HEADER_DTYPE.newbyteorder(order))[0]
        is_mapped = sorted(map(abs, _axis_codes(header))) == [1, 2, 3]
        is_sized = all(0 < header[key] < 2**24 for key in ("nx", "ny", "nz"))
        if is_mapped and is_sized and 0 <= header["mode"] < 256 and header["nsymbt"] >= 0:
            return header, order
    raise GridError("not an MRC file, or damaged; if it is raw bytes, give `dimensions`")


def _axis_codes(header: Any) -> list[int]:
    """Return the axis of the columns, the rows and the sections, counted from 1."""
    codes = [int(header[key]) for key in ("mapc", "mapr", "maps")]
    return codes if any(codes) else [1, 2, 3]


def _size(length: np.floating, count: int) -> float:
    return float(decimal(length) / count) if count > 0 and 0 < length < np.inf else np.nan


def _has_unsigned_bytes(header: Any, head: bytes, order: str) -> bool:
    """Whether bytes run to 255. The standard of 2014 gives them a sign, but IMOD long did not."""
    stamp, flags = np.frombuffer(head, f"{order}i4", 2, _IMOD_OFFSET)
    if stamp == _IMOD_STAMP:
        return not flags & 1
    return header["dmin"] >= 0 and (header["dmax"] > 127 or header["nversion"] // 10 != 2014)
