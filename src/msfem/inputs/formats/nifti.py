"""NIfTI 1 and 2 and Analyze, in one file or as a pair. nibabel reads the header."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from msfem.inputs.formats.axes import SPACE, StoredAxis, arranged, oriented
from msfem.inputs.formats.binary import binary_array, byte_count
from msfem.inputs.formats.catalogue import sibling
from msfem.inputs.formats.decoding import decoding
from msfem.inputs.formats.errors import GridError, within
from msfem.inputs.formats.lengths import as_doubles
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import CellGeometry, Raster, rescaled
from msfem.inputs.formats.streams import content, head_of

_KIND = "a NIfTI or Analyze file"
_UNITS = {1: "m", 2: "mm", 3: "µm"}


def read_nifti(path: Path, options: GridOptions) -> Raster:
    suffixes = [suffix.lower() for suffix in path.suffixes[-2:]]
    header_file = sibling(path, ".img", ".hdr") if ".img" in suffixes else path
    with decoding(_KIND):
        header = _header(head_of(header_file, 540))
        shape, dtype = header.get_data_shape()[::-1], header.get_data_dtype()
        slope, intercept = header.get_slope_inter()
        axes, geometry = _axes(header, len(shape))
    if dtype.names:  # red, green, blue and perhaps alpha
        shape, dtype, axes = (*shape, dtype.itemsize), np.uint8, [*axes, StoredAxis("channels")]
    is_pair = ".hdr" in header_file.name.lower()[-8:]
    data_file = sibling(header_file, ".hdr", ".img") if is_pair else path
    if not 0 <= (start := float(header["vox_offset"])) < 2**63:
        raise GridError(f"not {_KIND}, or damaged (its vox_offset is {start})")
    if not is_pair:
        start = max(start, int(header["sizeof_hdr"]) + 4)
    with within(data_file.name if data_file != path else ""):
        cells = binary_array(content(data_file, int(start), byte_count(shape, dtype)), shape, dtype)
    raster = arranged(cells, options, axes, replace(geometry, files=(header_file, data_file)))
    return raster if slope is None else rescaled(raster, slope, intercept or 0.0)


def _header(head: bytes) -> Any:
    for kind in (nibabel.Nifti2Header, nibabel.Nifti1Header, nibabel.Spm2AnalyzeHeader):
        if kind.may_contain_header(head):
            header = kind(head[: kind.sizeof_hdr], check=False)
            if header["sizeof_hdr"] == kind.sizeof_hdr:
                return header
    raise GridError(f"not {_KIND}, or damaged (it has no such header)")


def _axes(header: Any, count: int) -> tuple[list[StoredAxis], CellGeometry]:
    """Return the axes, slowest first. The sform or else the qform orients them, if there is one."""
    spatial, geometry = min(count, 3), CellGeometry(source="its header")
    sizes = np.abs(as_doubles(header["pixdim"][1 : 1 + spatial]))
    axes = [StoredAxis(name, size) for name, size in zip(SPACE, sizes, strict=False)]
    if isinstance(header, nibabel.Nifti1Header):
        if header["sform_code"] > 0:
            steps = as_doubles(np.array([header[f"srow_{name}"] for name in SPACE])).T[:spatial]
            sizes, geometry = _agreed(sizes, np.linalg.norm(steps, axis=1), geometry)
            axes, geometry = oriented(steps, sizes.tolist(), geometry)
        elif header["qform_code"] > 0:
            header["pixdim"][:4] = -1 if header["pixdim"][0] < 0 else 1, 1, 1, 1
            axes, geometry = oriented(header.get_qform()[:3, :spatial].T, sizes.tolist(), geometry)
        unit = _UNITS.get(int(header["xyzt_units"]) & 7, "")
        axes = [axis._replace(unit=unit) for axis in axes]
    return [*axes, StoredAxis("time"), *[StoredAxis("channels")] * 3][:count][::-1], geometry


def _agreed(
    stated: np.ndarray, mapped: np.ndarray, geometry: CellGeometry
) -> tuple[np.ndarray, CellGeometry]:
    """Return the voxel's size, which both pixdim and the sform state. Ones are only a default."""
    if np.allclose(stated, mapped, 1e-4, 0):
        return stated, geometry
    cause = "its pixdim and its sform give different sizes of a voxel"
    for sizes, other, name in ((mapped, stated, "sform"), (stated, mapped, "pixdim")):
        if np.all(np.isclose(other, 1) | (other == 0)):
            return sizes, replace(geometry, notices=(f"{cause}; the {name}'s are taken",))
    return stated * np.nan, replace(geometry, why_not_square=cause)
