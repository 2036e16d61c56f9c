"""What GeoTIFF, ImageJ and OME add to a TIFF: the sizes of its cells, and a scale of its values."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from msfem.inputs.formats import pixels
from msfem.inputs.formats.errors import MAX_VOXELS, GridError, check_cells
from msfem.inputs.formats.lengths import converted
from msfem.inputs.formats.maps import DEGREES, Transform, gdal_calibration, georeferenced
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import CellGeometry

_MODEL_TYPE, _GEOGRAPHIC_SYSTEM, _PROJECTED_SYSTEM = 1024, 2048, 3072
_STRAIGHT_LINE, _UNCALIBRATED = 0, 20  # of ImageJ's functions
_TEXT, _WHOLE, _FRACTION, _REAL = {2}, {1, 3, 4, 6, 8, 9, 16, 17}, {5, 10}, {11, 12}  # TIFF's types
_MANY = 2**32
_TAG_FORMS = {  # the types of each tag that we read, and its least and largest number of values
    **dict.fromkeys(
        (
            "ImageWidth", "ImageLength", "ImageDepth", "SamplesPerPixel", "RowsPerStrip",
            "TileWidth", "TileLength", "TileDepth", "Compression", "PhotometricInterpretation",
            "PlanarConfiguration", "FillOrder", "Orientation", "T4Options",
        ),
        (_WHOLE, 1, 1),
    ),
    **dict.fromkeys(
        ("BitsPerSample", "StripOffsets", "StripByteCounts", "TileOffsets", "TileByteCounts"),
        (_WHOLE, 1, _MANY),
    ),
    "ExtraSamples": (_WHOLE, 0, _MANY),
    "ColorMap": (_WHOLE, 3, _MANY),
    "GeoKeyDirectoryTag": (_WHOLE, 4, _MANY),
    "XResolution": (_FRACTION, 1, 1),
    "YResolution": (_FRACTION, 1, 1),
    "ModelPixelScaleTag": (_REAL | _WHOLE, 2, _MANY),
    "ModelTiepointTag": (_REAL | _WHOLE, 6, _MANY),
    "ModelTransformationTag": (_REAL | _WHOLE, 16, 16),
    "GDAL_METADATA": (_TEXT, 0, _MANY),
    "GDAL_NODATA": (_TEXT, 0, _MANY),
}  # fmt: skip


def check_tags(page: Any) -> None:
    """Refuse a page if a tag that we read is not of the form that the standards give it."""
    for tag in page.tags:
        if form := _TAG_FORMS.get(tag.name):
            types, least, most = form
            is_garbled = isinstance(tag.value, bytes)
            if tag.dtype not in types or not least <= tag.count <= most or is_garbled:
                raise GridError(f"its {tag.name} tag is damaged")
    check_cells((page.imagewidth, page.imagelength), MAX_VOXELS)


def imagej_number(tiff: Any, key: str, default: float) -> float:
    """Return a number of the ImageJ description, or the default if it has none."""
    return _number((tiff.imagej_metadata or {}).get(key, default), f"ImageJ {key}")


def _number(value: object, name: str) -> float:
    try:
        return float(str(value))
    except ValueError:
        raise GridError(f"its {name}, {value!r:.40}, is not a number") from None


def geometry_of(tiff: Any, page: Any, path: Path, options: GridOptions) -> CellGeometry:
    """Return the cells' geometry, from the first of GeoTIFF, OME, ImageJ and the resolution."""
    if geometry := georeferenced(path, options, _transform(page.tags), _in_degrees(page.tags)):
        return geometry
    if tiff.is_ome and (stated := re.search(r"<(\w+:)?Pixels\s[^>]*", tiff.ome_metadata)):
        physical = dict(re.findall(r"""PhysicalSize(\w+)=["']([^"']*)""", stated[0]))
        if {"X", "Y"} <= physical.keys():
            sizes = [_number(physical.get(axis, "nan"), f"PhysicalSize{axis}") for axis in "XYZ"]
            return _scaled(
                sizes, [physical.get(f"{a}Unit", "um") for a in "XYZ"], "its OME metadata"
            )
    fractions = (page.tags.valueof(f"{axis}Resolution", (1, 1)) for axis in "XY")
    counts = [count / length if length else 0 for count, length in fractions]
    imagej = tiff.imagej_metadata or {}
    unit = str(imagej.get("unit", ""))
    # Inches and centimetres alone are a printer's setting, which ImageJ took over from a scan.
    if min(counts) > 0 and ("spacing" in imagej or unit not in ("", "inch", "cm", "pixel")):
        # ImageJ leaves out a stack's spacing if it is 1.
        is_stack = imagej_number(tiff, "images", 1) > 1
        depth = abs(imagej_number(tiff, "spacing", 1 if is_stack else np.nan))
        units = [str(imagej.get(key, unit)) for key in ("unit", "yunit", "zunit")]
        return _scaled([1 / counts[0], 1 / counts[1], depth], units, "its ImageJ calibration")
    return pixels.by_resolution(*counts)


def _scaled(sizes: list[float], units: list[str], source: str) -> CellGeometry:
    """Return the geometry of cells with these sizes and units, all in the unit of the first."""
    if units[0].lower().startswith("deg"):
        return CellGeometry("upper", why_not_square=DEGREES)
    scaled = [converted(size, unit, units[0]) for size, unit in zip(sizes, units, strict=True)]
    is_sound = [0 < size < np.inf for size in scaled]
    is_stated = is_sound == [True, True, not np.isnan(sizes[2])]
    cause = "" if is_stated else f"by {source}, its cells have no positive sizes in known units"
    return CellGeometry("upper", np.where(is_sound, scaled, np.nan).tolist(), source, cause)


def _transform(tags: Any) -> Transform | None:
    if matrix := tags.valueof("ModelTransformationTag"):
        column, row, _, corner = map(complex, matrix[:4], matrix[4:8])
        return Transform(column, row, corner, "its ModelTransformationTag")
    if scale := tags.valueof("ModelPixelScaleTag"):
        if not min(scale[:2]) > 0:
            raise GridError("the sizes in its ModelPixelScaleTag must be positive")
        corner = complex(*np.ravel(tags.valueof("ModelTiepointTag", (0,) * 6))[3:5])
        return Transform(scale[0], complex(0, -scale[1]), corner, pixels.PIXEL_SCALE)
    return None


def _in_degrees(tags: Any) -> bool | None:
    """Whether the GeoTIFF keys name a geographic system, or None if they name no system."""
    directory = tags.valueof("GeoKeyDirectoryTag", ())
    keys = dict(zip(directory[4::4], directory[7::4], strict=False))
    if keys.get(_MODEL_TYPE) in (1, 2) or _PROJECTED_SYSTEM in keys:
        return keys.get(_MODEL_TYPE) == 2
    return True if _GEOGRAPHIC_SYSTEM in keys else None


def calibration_of(tiff: Any, page: Any, path: Path) -> dict[str, float]:
    """Return the mark for no data, and the scale and offset that turn samples into values."""
    metadata = page.tags.valueof("GDAL_METADATA", "")
    imagej = tiff.imagej_metadata or {}
    calibration = dict(re.findall(r'role="(scale|offset)"[^<>]*>([^<]*)', metadata))
    if mark := page.tags.valueof("GDAL_NODATA"):
        calibration["nodatavalue"] = mark.replace(",", ".")
    if imagej.get("cf", _UNCALIBRATED) != _UNCALIBRATED and page.dtype.kind != "f":
        is_straight = imagej["cf"] == _STRAIGHT_LINE and not imagej.get("zeroclip")
        calibration |= {"scale": imagej.get("c1", 1) if is_straight else np.nan}
        calibration |= {"offset": imagej.get("c0", 0)}
    return {name: _number(value, name) for name, value in calibration.items()} | gdal_calibration(
        path
    )
