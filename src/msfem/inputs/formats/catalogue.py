"""The table of formats, and the choice of one for a file. A reader is imported when it is met."""

import math
import re
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster
from msfem.inputs.formats.streams import PACKINGS, head_of
from msfem.inputs.formats.text import encoding_of, file_size


class Format(NamedTuple):
    """A row of the table of formats."""

    reader: str
    """The module here, and its function that takes a path and the options and gives a `Raster`."""
    suffixes: str
    signature: bytes = b""
    """A pattern for the start of its files, which tells them under any other suffix too."""
    has_names: bool = False
    """Whether `keyword` may choose among its arrays."""
    may_be_packed: bool = False
    """Whether the reader takes a file that is compressed whole, as k.nii.gz is."""


_MRC = rb".{13}\0\0.{193}MAP[ \0]"  # the middle bytes of its mode, and its mark
_RAW = Format("raw.read_raw", ".raw .bin", may_be_packed=True)
_ZIP = Format("raw.read_zip", ".zip", has_names=True)
_ZARR = Format("zarr_stores.read_zarr", ".zarr", has_names=True)
_TEXT = Format(
    "text_grids.read_text_grid",
    ".grdecl .inc .data .prop .gslib .sgems .geoeas "
    ".csv .tsv .txt .dat .out .prn .asc .grd .ref .xyz",
    has_names=True,
)
FORMATS = (
    Format("numpy_files.read_npy", ".npy", rb"\x93NUMPY"),
    Format("numpy_files.read_npz", ".npz", has_names=True),
    Format("pictures.read_picture", ".png .bmp", rb"\x89PNG|BM....\0{4}"),
    Format("tiff.read_tiff", ".tif .tiff", rb"II[*+]\0|MM\0[*+]"),
    Format("nrrd_files.read_nrrd", ".nrrd .nhdr", rb"NRRD000"),
    Format("metaimage.read_metaimage", ".mha .mhd", rb"(ObjectType|NDims) *="),
    Format("nifti.read_nifti", ".nii .hdr", rb"(.{4}|.{344})n\+[12]\0", may_be_packed=True),
    Format("mrc.read_mrc", ".mrc .mrcs .map .rec .ccp4", _MRC, may_be_packed=True),
    Format("amira.read_amira", ".am", rb"# (AmiraMesh|Avizo) ", has_names=True),
    Format("vtk_xml.read_vtk_xml", ".vti .vtr", rb"(<\?xml[^>]*>)?\s*<VTKFile", has_names=True),
    Format("vtk_legacy.read_vtk_legacy", ".vtk", rb"# vtk DataFile", has_names=True),
    Format("matlab.read_matlab", ".mat", rb"MATLAB [57]\.\d MAT-file", has_names=True),
    Format("hdf5.read_hdf5", ".h5 .hdf5 .hdf .he5 .nxs .nc4", rb"\x89HDF\r\n", has_names=True),
    Format("netcdf.read_netcdf", ".nc .cdf", rb"CDF[\1\2\5]", has_names=True),
    Format("eclipse_binary.read_egrid", ".egrid .init .fegrid .finit", has_names=True),
    _ZARR,
    _ZIP,
    _RAW,
    _TEXT,
)
ZARR_METADATA = "zarr.json", ".zarray", ".zgroup"
_BY_SUFFIX = {suffix: format for format in FORMATS for suffix in format.suffixes.split()}
_LIBRARIES = {name: name for name in ("h5py", "mrcfile", "nibabel", "resfo", "zarr")}
_LIBRARIES["nrrd"] = "pynrrd"
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")


def open_file(path: Path, options: GridOptions) -> Raster:
    """Open a file or a folder with the reader that its content or its suffix calls for."""
    if path.is_dir() and any((path / name).is_file() for name in ZARR_METADATA):
        format = _ZARR
    elif path.is_dir() and (options.whole or options.slice):
        from msfem.inputs.formats.folders import read_folder

        return read_folder(path, options, open_file)
    elif file_size(path):
        format = _format_of(path, options)
    else:
        raise GridError("the file is empty")
    if options.dtype and format not in (_RAW, _ZIP):
        raise GridError("`dtype` is only for raw bytes, and this file states its own", "dtype")
    if not format.has_names:
        options.refuse_keyword()
    module, function = format.reader.split(".")
    try:
        return getattr(import_module(f"{__package__}.{module}"), function)(path, options)
    except ModuleNotFoundError as error:
        if (library := _LIBRARIES.get(error.name or "")) is None:
            raise
        cause = f"this format is read by {library}, which is not installed"
        raise GridError(f"{cause}; add it with: pip install {library}") from None


def _format_of(path: Path, options: GridOptions) -> Format:
    is_packed = path.suffix.lower() in PACKINGS
    suffix = Path(path.stem if is_packed else path.name).suffix.lower()
    format = _BY_SUFFIX.get(suffix)
    if suffix == ".raw":
        return _RAW
    head = head_of(path, 2**12)
    signed = (f for f in FORMATS if f.signature and re.match(f.signature, head, re.S))
    if recognised := next(signed, None):
        format = recognised
    elif suffix == ".img" and _has_nifti_header(path):
        format = _BY_SUFFIX[".hdr"]
    elif head[257:262] == b"ustar":
        raise GridError("it is a tar archive; unpack it")
    elif (options.dimensions or options.dtype) and _may_be_raw(path, format, head, options):
        format = _RAW
    if format is None:
        raise GridError(
            f"unknown file type '{suffix}'; for raw bytes give `dimensions`, or else use one of "
            + " ".join(_BY_SUFFIX)
        )
    if is_packed and not format.may_be_packed:
        raise GridError(f"a {suffix} file is not read while it is compressed; unpack it")
    return format


def _may_be_raw(path: Path, format: Format | None, head: bytes, options: GridOptions) -> bool:
    """Whether a file with no known signature may be bare numbers, whatever its suffix suggests."""
    if format is None:
        return True
    if format is not _TEXT:
        width = path.stat().st_size / math.prod(options.dimensions or [1])
        is_packed = path.suffix.lower() in PACKINGS
        return bool(format.signature) and (is_packed or width in (1, 2, 4, 8))
    text = head.decode(encoding_of(head), "replace")
    has_numbers = re.search(r"\d", text) and re.search(r"[\s,;*]", text)
    return bool(_CONTROL.search(text)) or not (text.isascii() or has_numbers)


def _has_nifti_header(image: Path) -> bool:
    """Whether the .hdr file beside an .img file is NIfTI's or Analyze's, by its stated length."""
    lengths = [n.to_bytes(4, order) for n in (348, 540) for order in ("little", "big")]
    header = sibling(image, ".img", ".hdr")
    return header.is_file() and head_of(header, 4) in lengths


def sibling(path: Path, own: str, other: str) -> Path:
    """Return the file beside this one that has another suffix, in whatever case it exists."""
    start = path.name.lower().rindex(own)
    stem, rest = path.name[:start], path.name[start + len(own) :]
    names = [stem + suffix + end for suffix in (other, other.upper()) for end in (rest, "", ".gz")]
    files = [path.with_name(name) for name in names]
    return next((file for file in files if file.is_file()), files[0])
