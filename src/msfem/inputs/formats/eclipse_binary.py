"""A simulator's output: the grid of an EGRID file, and the arrays of the INIT file beside it."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import resfo

from msfem.arrays import Array
from msfem.inputs.formats.catalogue import sibling
from msfem.inputs.formats.decoding import decoding
from msfem.inputs.formats.eclipse import reservoir_geometry, reservoir_raster
from msfem.inputs.formats.eclipse_arrays import MULTIPLIERS
from msfem.inputs.formats.eclipse_flow import SKEW, refuse_factors
from msfem.inputs.formats.eclipse_geometry import Sizes, cell_sizes
from msfem.inputs.formats.errors import GridError, by, check_cells, reserve, within
from msfem.inputs.formats.lengths import as_doubles
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster, Window
from msfem.inputs.formats.text import file_size

_CELL_BYTES = 600  # the corners, their decimals, and the checks of the geometry
_REFUSED = {
    "LGR": "local refinements",
    "CORSNUM": "coarsened cells",
    "NNC1": "connections between cells that are no neighbours",
}


def read_egrid(path: Path, options: GridOptions) -> Raster:
    own = path.suffix.lower()
    prefix = ".f" if own.startswith(".f") else "."
    grid_file, init_file = (
        path if own == prefix + end else sibling(path, own, prefix + end)
        for end in ("egrid", "init")
    )
    with _records(grid_file, path) as records:
        shape = options.shape(_shape(records))
        window = Window.chosen(shape, options)
        if "ZCORN" not in records or records["ZCORN"].read_length() != 8 * math.prod(shape):
            raise GridError(f"its ZCORN is missing, or does not fit its {by(shape)} cells")
        reserve(_CELL_BYTES * math.prod(shape), f"{by(shape)} cells")
        nx, ny, nz = shape
        corners = {
            "COORD": as_doubles(_array(records, "COORD", (ny + 1, nx + 1, 2, 3))),
            "ZCORN": as_doubles(_array(records, "ZCORN", (nz, 2, ny, 2, nx, 2))),
        }
        active = np.ones(shape[::-1], bool)
        if "ACTNUM" in records:
            active = _array(records, "ACTNUM", shape[::-1]) > 0
    sizes, widths = cell_sizes(corners, shape, window)
    with _records(init_file, path) as records:
        active = _active(records, active)
        name = options.choose(_properties(records, active, options))
        is_permeability = name.startswith("PERM")
        wanted = ["NTG", *MULTIPLIERS, *SKEW, *(f"{k}{a}" for k in ("PERM", "TRAN") for a in "XYZ")]
        wanted = [each for each in wanted if each in records and is_permeability]
        arrays = {each: _on_cells(records, each, active) for each in (name, *wanted)}
    refuse_factors(arrays, sizes, ~active, window, options.whole)
    geometry = reservoir_geometry(sizes, widths, window, [grid_file, init_file])
    if is_permeability and name[4:] in "XYZ" and _is_edited(arrays, name[4:], sizes):
        told = f"its TRAN{name[4:]} does not follow from {name}; such edits are not applied"
        geometry = replace(geometry, notices=(told,))
    net = arrays.get("NTG") if is_permeability else None
    return reservoir_raster(name, arrays[name], ~active, net, window, geometry, options)


@contextmanager
def _records(file: Path, given: Path) -> Iterator[dict[str, Any]]:
    """Yield the first record of each name, unread."""
    is_text = file.suffix.lower().startswith(".f")
    with within("" if file == given else file.name):
        size = file_size(file)
        with file.open("r" if is_text else "rb") as stream, decoding("an Eclipse output file"):
            records: dict[str, Any] = {}
            kind = resfo.Format.FORMATTED if is_text else resfo.Format.UNFORMATTED
            for record in resfo.lazy_read(stream, kind):
                if record.read_length() > size:
                    raise GridError("a record is longer than the file; is it cut short?")
                records.setdefault(record.read_keyword().strip(), record)
            yield records


def _array(records: Mapping[str, Any], name: str, shape: tuple[int, ...] = (-1,)) -> Array:
    if name not in records:
        raise GridError(f"it has no {name}; is it cut short, or not of a corner-point grid?")
    values = np.asarray(records[name].read_array())
    if values.dtype.kind not in "iuf" or math.prod(shape) not in (-1, values.size):
        raise GridError(f"its {name} does not fit the size of the grid")
    return values.reshape(shape)


def _shape(records: Mapping[str, Any]) -> list[int]:
    """Return (nx, ny, nz). A grid that is more than these cells and their faces is refused."""
    head = np.append(_array(records, "GRIDHEAD"), np.zeros(27, int)).astype(int).tolist()
    check_cells(head[1:4])
    if head[26]:
        raise GridError("it is a radial grid, which is not supported")
    if "FILEHEAD" in records and _array(records, "FILEHEAD")[5:6].any():
        raise GridError("it has dual porosity, which is not supported")
    for name, meaning in _REFUSED.items():
        if name in records and (name == "LGR" or _array(records, name).any()):
            raise GridError(f"by {name} it has {meaning}, which are not supported")
    if "ENDGRID" not in records:
        raise GridError("it has no ENDGRID; is it cut short?")
    return head[1:4]


def _active(records: Mapping[str, Any], in_grid: Array) -> Array:
    """Return the cells that the INIT file has values for. A simulator may have closed more."""
    head = _array(records, "INTEHEAD")[8:12].tolist()
    if tuple(head[:3]) != in_grid.shape[::-1] or len(head) < 4:
        raise GridError(
            f"it is for {by(head[:3])} cells, and its grid has {by(in_grid.shape[::-1])}"
        )
    if head[3] != np.count_nonzero(in_grid) and "PORV" in records:
        in_grid = in_grid & (_array(records, "PORV", in_grid.shape) > 0)
    if head[3] != (count := np.count_nonzero(in_grid)):
        raise GridError(f"it is for {head[3]} active cells, and its grid has {count}")
    return in_grid


def _properties(records: Mapping[str, Any], active: Array, options: GridOptions) -> list[str]:
    """Return the arrays to choose from. With no `keyword`, these are the permeabilities."""
    lengths = active.size, np.count_nonzero(active)
    names = [name for name, record in records.items() if record.read_length() in lengths]
    return [name for name in names if options.keyword or name.startswith("PERM")]


def _on_cells(records: Mapping[str, Any], name: str, active: Array) -> Array:
    """Return an array for all cells, indexed [k, j, i], from one for the active cells alone."""
    if records[name].read_length() == active.size:
        return _array(records, name, active.shape).astype(float)
    values = np.full(active.shape, np.nan)
    values[active] = _array(records, name, (int(active.sum()),))
    return values


def _is_edited(arrays: Mapping[str, Array], letter: str, sizes: Sizes) -> bool:
    """Whether the transmissibilities along an axis are other than the two-point scheme's.

    They have a factor for the units, so only their ratios are compared.
    """
    if f"TRAN{letter}" not in arrays:
        return False
    axis = "XYZ".index(letter)
    volumes = math.prod(size for _, size in sizes.values())
    net = arrays.get("NTG", 1) if axis < 2 else 1
    resistances = sizes[axis][1] ** 2 / (volumes * net * arrays[f"PERM{letter}"])
    resistances, stated = (
        np.moveaxis(a, 2 - axis, 0) for a in (resistances, arrays[f"TRAN{letter}"])
    )
    factors = stated[:-1] * (resistances[:-1] + resistances[1:])
    factors = factors[np.isfinite(factors)]
    return bool(factors.size and np.ptp(factors) > 1e-2 * factors.max())
