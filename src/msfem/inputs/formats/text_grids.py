"""Tell the kinds of text grid apart. Their suffixes say little, so their content decides."""

import re
from pathlib import Path

from msfem.inputs.formats import esri, gslib
from msfem.inputs.formats.lists import read_list
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster
from msfem.inputs.formats.table import read_table
from msfem.inputs.formats.text import read_text

_ECLIPSE = (".grdecl", ".inc", ".data", ".prop")
_GSLIB = (".gslib", ".sgems", ".geoeas")
_DECK = re.compile(r"^[ \t]*+(?:PERM[XYZ]|SPECGRID|DIMENS)(?=\s|--)", re.M | re.I)
_CLOSING_SLASH = re.compile(r"^[ \t]*+(?:PERM[XYZ])?[-+.*\d \t,ED]*+/", re.M | re.I)


def read_text_grid(path: Path, options: GridOptions) -> Raster:
    text, suffix = read_text(path), path.suffix.lower()
    if suffix in _ECLIPSE or (_DECK.search(text, 0, 2**14) and _CLOSING_SLASH.search(text)):
        from msfem.inputs.formats.eclipse import read_eclipse  # it is large, and slow to import

        return read_eclipse(path, text, options)
    if esri.has_header(text):
        return esri.read_esri(path, text, options)
    if suffix in _GSLIB or gslib.has_header(text):
        return gslib.read_gslib(text, options)
    return read_list(text, suffix == ".ref", options) or read_table(text, suffix, options)
