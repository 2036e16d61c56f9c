"""Lists with a line for each cell, which columns of indices or coordinates put in its place."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.errors import GridError, by, check_cells, reserve
from msfem.inputs.formats.maps import DEGREES, Transform
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import CellGeometry, Raster, cut

_AXIS = "(utm|coord|pos|point|cent(er|re))?{}(coord.*|loc.*|pos.*|cent.*|utm|c|ft|[kcmuµ]?m)?"
_ROLES = {
    "x": _AXIS.format("x") + "|east(ing)?|lon(g|gitude)?",
    "y": _AXIS.format("y") + "|north(ing)?|lat(itude)?",
    "z": _AXIS.format("z") + "|elev(ation)?|depth",
    "i": "i|ix|iindex|col(umn)?",
    "j": "j|iy|jindex|row",
    "k": "k|iz|kindex|lay(er)?",
}
_COUNTERS = ("", "id", "fid", "index", "unnamed: 0")
_TOLERANCE = 1e-2  # of a cell: coordinates are printed to few digits
_POINT_BYTES = 200  # for the indices of each point, and the fit of its coordinates to them


def _placing_columns(names: Sequence[str], table: Array, wanted: str) -> dict[str, int]:
    """Which columns are x, y, z, i, j and k. None are, unless two of a kind are named."""
    plain = [re.sub(r"[(\[].*|[\W_]", "", name.lower()) for name in names]
    found = {}
    for role, pattern in _ROLES.items():
        fits = [k for k, name in enumerate(plain) if re.fullmatch(pattern, name)]
        fits = [k for k in fits if not (wanted and names[k].lower() == wanted)]
        if len(fits) > 2 and len(fits) >= len(names) - 1:  # the labels of a grid: x (5 m), x (15 m)
            return {}
        if fits:
            found[role] = fits[0]
    if not found.keys() >= {"i", "j"}:
        found = {role: column for role, column in found.items() if role in "xyz"}
    elif "k" in found and plain[found["k"]] == "k" and np.any(table[:, found["k"]] != 1):
        cells = np.unique(table[:, found["i"]] + 1j * table[:, found["j"]])
        if len(cells) == len(table):  # k is a usual name for the value too
            del found["k"]
    if len(found) >= sum(name.lower() not in _COUNTERS for name in names):
        found.pop("k" if "k" in found else "z", None)
    return found if len(found) > 1 else {}


def read_points(
    names: Sequence[str],
    table: Array,
    options: GridOptions,
    stated: Sequence[int] | None = None,
    in_degrees: bool | None = None,
) -> Raster | None:
    """None if no columns place the cells. A list in the order of a `stated` shape may be turned."""
    if not (roles := _placing_columns(names, table, (options.keyword or "").lower())):
        return None
    reserve(_POINT_BYTES * len(table), f"{len(table)} points")
    spare = (k for k, name in enumerate(names) if name.lower() not in _COUNTERS)
    others = [names[k] for k in spare if k not in roles.values() and np.isfinite(table[:, k]).any()]
    if not others:
        raise GridError("this is a list of points, with no column of values")
    chosen = options.choose(others)
    columns = {role: table[:, column] for role, column in roles.items()}
    words = {role: names[column].lower() for role, column in roles.items()}
    if not (len(table) and all(np.all(np.abs(column) < 1e15) for column in columns.values())):
        raise GridError("this is a list of points, and some of its coordinates are missing")
    if "row" in words.get("j", "") and "y" not in roles and options.origin is None:
        raise GridError("say with `origin` whether the first row is upper or lower", "origin")
    at = _in_order(columns, stated) or _by_columns(columns, words, bool(options.dimensions))
    shape = [int(indices.max()) + 1 for indices in at]
    if math.prod(shape) > 10 * len(table):
        raise GridError(f"this list of points has only {len(table)} of {by(shape)} cells")
    check_cells(shape)
    if len(np.unique(np.ravel_multi_index(at, shape))) < len(table):
        raise GridError("this list of points gives some cells twice")
    block = np.full(shape[::-1], np.nan)
    block[tuple(at[::-1])] = table[:, names.index(chosen)]
    return cut(block, options, _geometry(columns, words, at, in_degrees))


def _in_order(columns: dict[str, Array], shape: Sequence[int] | None) -> list[Array] | None:
    """The indices of a list in which i runs fastest, if its coordinates agree and i runs east."""
    if "i" in columns or not (shape and columns.keys() >= {"x", "y"}):
        return None
    if math.prod(shape) != len(points := columns["x"] + 1j * columns["y"]):
        return None
    at = list(np.unravel_index(np.arange(len(points)), shape, order="F"))
    if shape[2] > 1 and "z" in columns and np.isnan(_steps(columns["z"], at[2:])[0]):
        return None
    across, up = _steps(points, at[:2])
    return at if across.real > abs(across.imag) and abs(up) > _TOLERANCE * abs(across) else None


def _by_columns(columns: dict[str, Array], words: dict[str, str], is_counted: bool) -> list[Array]:
    lines = np.arange(len(next(iter(columns.values()))))
    own = "ij" if "i" in columns else "xy"
    at = [_indices(columns[r], words[r], r in "ij") if r in columns else 0 * lines for r in own]
    count = len(np.unique(at[0] + 1j * at[1]))
    third = next((role for role in "kz" if role in columns), None)
    if third and count < len(lines):
        return [*at, _indices(columns[third], words[third], third == "k")]
    return [*at, lines // count * is_counted]  # one layer, or several that `dimensions` counts


def _indices(column: Array, name: str, is_index: bool) -> Array:
    if np.ptp(column) < 1e-100:
        return np.zeros(len(column), int)
    gaps = np.diff(np.unique(column))
    step = 1 if is_index else np.ptp(column) / np.sum(gaps > 2 * _TOLERANCE * gaps.max())
    steps = (column - column.min()) / step
    if np.abs(steps - np.rint(steps)).max() > _TOLERANCE:
        raise GridError(f"in this list of points, the coordinate {name[:40]} does not step evenly")
    return np.rint(steps).astype(int)


def _geometry(
    columns: dict[str, Array], words: dict[str, str], at: Sequence[Array], in_degrees: bool | None
) -> CellGeometry:
    geometry, rise = CellGeometry(), np.nan
    is_downwards = words.get("k", "").startswith(("k_index", "lay"))  # as in Petrel and MODFLOW
    source = "its columns of coordinates"
    if columns.keys() & set("xy"):
        points = np.add(columns.get("x", 0), 1j * columns.get("y", 0))
        across, up = _steps(points, at[:2])
        if np.isfinite(across):
            across = across or -1j * up or 1  # the width of a single column does not matter
            geometry = Transform(across, up or 1j * across, points[0], source).geometry(in_degrees)
        geometry = replace(
            geometry,
            why_not_square=geometry.why_not_square or f"{source} do not show equal rectangles",
        )
    if "z" in columns and np.ptp(at[2]):
        rise = abs(_steps(columns["z"], at[2:])[0]) or np.nan
        is_downwards = ((columns["z"] - columns["z"].mean()) @ at[2] < 0) != ("depth" in words["z"])
    if words.get("x", "").startswith("lon"):
        return CellGeometry(geometry.origin, why_not_square=DEGREES, is_downwards=is_downwards)
    return replace(geometry, sizes=(*geometry.sizes[:2], rise), is_downwards=is_downwards)


def _steps(points: Array, indices: Sequence[Array]) -> Array:
    """From each cell to the next along each index, or NaN if that is not the same everywhere."""
    design, points = np.transpose([n - n.mean() for n in indices]), points - points.mean()
    steps = np.linalg.lstsq(design, points)[0] * design.any(axis=0)
    least = np.abs(steps).min(where=steps != 0, initial=np.abs(steps).max())
    is_even = np.abs(design @ steps - points).max() <= 2 * _TOLERANCE * least
    return steps if is_even and (least > 1e-100 or not least) else steps * np.nan
