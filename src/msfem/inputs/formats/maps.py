"""Where a raster lies on a map, by its own header or by the files beside it."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from msfem.inputs.formats.errors import GridError, within
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import CellGeometry
from msfem.inputs.formats.text import number, number_stream, read_text

DEGREES = "its coordinates are degrees of longitude and latitude, which are not lengths"
_SYSTEM = re.compile(r"PROJC|LOCAL_CS|ENGCRS|(GEO[GD]C|GEOGRAPHIC|longlat)|Projection +(?!GEO)\w")


class Transform(NamedTuple):
    """The affine map from a raster's cells to points of a map, which are complex numbers x + iy."""

    column: complex
    """The step from one column to the next."""
    row: complex
    corner: complex
    source: str
    """The file or tag that states the map, for messages."""

    def geometry(self, in_degrees: bool | None) -> CellGeometry:
        """Return the cells' geometry. A grid that is turned is read along its own axes.

        `in_degrees` is None if no coordinate system is named.
        """
        sizes = np.abs([self.column, self.row])
        if not np.all((sizes > 0) & (sizes < np.inf)):
            raise GridError(f"the sizes of the cells in {self.source} must be positive")
        turn = self.row / sizes[1] / (self.column / sizes[0])
        origin = "upper" if turn.imag < 0 else "lower"
        # Tiny cells, far from zero, at what could be a longitude and a latitude.
        likely = sizes[0] < 0.1 and abs(self.corner.real) <= 360 and 5 < abs(self.corner.imag) < 90
        if in_degrees:
            return CellGeometry(origin, why_not_square=DEGREES)
        if in_degrees is None and likely:
            return CellGeometry(origin, why_not_square=DEGREES.replace("are", "look like", 1))
        if abs(turn.real) > 1e-4:
            return CellGeometry(
                origin, why_not_square=f"by {self.source}, the cells are not rectangles"
            )
        return CellGeometry(origin, (*sizes, np.nan), self.source)


def georeferenced(
    path: Path, options: GridOptions, own: Transform | None, in_degrees: bool | None = None
) -> CellGeometry | None:
    """Return the geometry of a raster on a map, or None if nothing puts it on one.

    `own` and `in_degrees` are what the file itself says. A world file, GDAL's .aux.xml file and a
    .prj file beside it supply what it does not.
    """
    sidecars = _beside(path, path.suffix + ".aux.xml")
    world_suffixes = f"{path.suffix[:2]}{path.suffix[-1]}w", path.suffix + "w", ".wld"
    world_files = {} if own else _beside(path, *world_suffixes)
    for file, text in world_files.items():
        own = _transform(file, text if "." in text else text.replace(",", "."), "adbecf")
    for file, text in sidecars.items():
        if not own and (stated := re.search(r"<GeoTransform>([^<]*)", text)):
            own = _transform(file, stated[1].replace(",", " "), "cabfde")
    if own is None:
        return None
    sidecars = _beside(path, ".prj") | sidecars
    if in_degrees is None and (system := _SYSTEM.search("\n".join(sidecars.values()))):
        in_degrees = bool(system[1])
    geometry = replace(own.geometry(in_degrees), files=(*world_files, *sidecars))
    if options.origin is None and own.column.real < abs(own.column.imag):
        cause = f"by {own.source}, its rows do not run east; `origin` reads it along its own axes"
        raise GridError(cause, "origin")
    return geometry


def gdal_calibration(path: Path) -> dict[str, float]:
    """Return the nodatavalue, scale and offset that GDAL keeps beside an image."""
    text = "".join(_beside(path, path.suffix + ".aux.xml").values())
    calibration = {}
    for name, word in re.findall(r"<(NoDataValue|Scale|Offset)\b[^<>]*>([^<]+)", text):
        if (value := number(word)) is not None:
            calibration[name.lower()] = value
    return calibration


def _beside(path: Path, *suffixes: str) -> dict[Path, str]:
    """Return the text of the first file that exists with one of these suffixes, by its path."""
    for suffix in suffixes:
        for file in (path.with_suffix(s) for s in (suffix, suffix.lower(), suffix.upper())):
            with within(file.name):
                if file.is_file():
                    return {file: read_text(file)}
    return {}


def _transform(file: Path, text: str, order: str) -> Transform:
    """Parse the six numbers of x = a column + b row + c and y = d column + e row + f.

    `order` spells the order in which the text has them.
    """
    with within(file.name):
        if len(values := number_stream(text, 6)) != 6:
            raise GridError("expected the six numbers of a map transform")
    a, b, c, d, e, f = (values[order.index(name)] for name in "abcdef")
    return Transform(complex(a, d), complex(b, e), complex(c, f), file.name)
