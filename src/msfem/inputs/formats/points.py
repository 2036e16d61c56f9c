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
    """Return which columns are x, y, z, i, j and k. None are, unless two of a kind are named.

    The column whose name is `wanted` holds the values, whatever it is called.
    """
    plain = [re.sub(r"[(\[].*|[\W_]", "", name.lower()) for name in names]
    roles = {}
    for role, pattern in _ROLES.items():
        fits = [k for k, name in enumerate(plain) if re.fullmatch(pattern, name)]
        fits = [k for k in fits if not (wanted and names[k].lower() == wanted)]
        if len(fits) > 2 and len(fits) >= len(names) - 1:  # the labels of a grid: x (5 m), x (15 m)
            return {}
        if fits:
            roles[role] = fits[0]
    if not roles.keys() >= {"i", "j"}:
        roles = {role: column for role, column in roles.items() if role in "xyz"}
    elif "k" in roles and plain[roles["k"]] == "k" and np.any(table[:, roles["k"]] != 1):
        cells = np.unique(table[:, roles["i"]] + 1j * table[:, roles["j"]])
        if len(cells) == len(table):  # k is a usual name for the value too
            del roles["k"]
    if len(roles) >= sum(name.lower() not in _COUNTERS for name in names):
        # No column is left for the values, so the third is taken for them.
        roles.pop("k" if "k" in roles else "z", None)
    return roles if len(roles) > 1 else {}


def read_points(
    names: Sequence[str],
    table: Array,
    options: GridOptions,
    stated: Sequence[int] | None = None,
    in_degrees: bool | None = None,
) -> Raster | None:
    """Read a table with a line for each cell, or return None if no columns place the cells.

    If the lines are in the order of a `stated` shape, the grid may be turned on the map.
    """
    if not (roles := _placing_columns(names, table, (options.keyword or "").lower())):
        return None
    reserve(_POINT_BYTES * len(table), f"{len(table)} points")
    others = [
        name
        for k, name in enumerate(names)
        if name.lower() not in _COUNTERS
        and k not in roles.values()
        and np.isfinite(table[:, k]).any()
    ]
    if not others:
        raise GridError("this is a list of points, with no column of values")
    chosen = options.choose(others)
    columns = {role: table[:, column] for role, column in roles.items()}
    words = {role: names[column].lower() for role, column in roles.items()}
    if not (len(table) and all(np.all(np.abs(column) < 1e15) for column in columns.values())):
        raise GridError("this is a list of points, and some of its coordinates are missing")
    if "row" in words.get("j", "") and "y" not in roles and options.origin is None:
        raise GridError("say with `origin` whether the first row is upper or lower", "origin")
    indices = _in_order(columns, stated) or _by_columns(columns, words, bool(options.dimensions))
    shape = [int(along.max()) + 1 for along in indices]
    if math.prod(shape) > 10 * len(table):
        raise GridError(f"this list of points has only {len(table)} of {by(shape)} cells")
    check_cells(shape)
    if len(np.unique(np.ravel_multi_index(indices, shape))) < len(table):
        raise GridError("this list of points gives some cells twice")
    block = np.full(shape[::-1], np.nan)
    block[tuple(indices[::-1])] = table[:, names.index(chosen)]
    return cut(block, options, _geometry(columns, words, indices, in_degrees))


def _in_order(columns: dict[str, Array], shape: Sequence[int] | None) -> list[Array] | None:
    """The indices of a list in which i runs fastest, if its coordinates agree and i runs east."""
    if "i" in columns or not (shape and columns.keys() >= {"x", "y"}):
        return None
    if math.prod(shape) != len(points := columns["x"] + 1j * columns["y"]):
        return None
    indices = list(np.unravel_index(np.arange(len(points)), shape, order="F"))
    if shape[2] > 1 and "z" in columns and np.isnan(_steps(columns["z"], indices[2:])[0]):
        return None
    across, up = _steps(points, indices[:2])
    return (
        indices if across.real > abs(across.imag) and abs(up) > _TOLERANCE * abs(across) else None
    )


def _by_columns(columns: dict[str, Array], words: dict[str, str], is_counted: bool) -> list[Array]:
    """Return each line's i, j and k, from its columns of indices or else of coordinates.

    With no third column there is one layer, unless `dimensions` has counted several.
    """
    lines = np.arange(len(next(iter(columns.values()))))
    indices = []
    for role in "ij" if "i" in columns else "xy":
        if role in columns:
            indices.append(_indices(columns[role], words[role], role in "ij"))
        else:
            indices.append(np.zeros_like(lines))
    in_a_layer = len(np.unique(indices[0] + 1j * indices[1]))
    third = next((role for role in "kz" if role in columns), None)
    if third and in_a_layer < len(lines):
        return [*indices, _indices(columns[third], words[third], third == "k")]
    return [*indices, lines // in_a_layer if is_counted else np.zeros_like(lines)]


def _indices(column: Array, name: str, is_index: bool) -> Array:
    """Return how many even steps each entry of a column lies above the least."""
    if np.ptp(column) < 1e-100:
        return np.zeros(len(column), int)
    gaps = np.diff(np.unique(column))
    step = 1 if is_index else np.ptp(column) / np.sum(gaps > 2 * _TOLERANCE * gaps.max())
    steps = (column - column.min()) / step
    if np.abs(steps - np.rint(steps)).max() > _TOLERANCE:
        raise GridError(f"in this list of points, the coordinate {name[:40]} does not step evenly")
    return np.rint(steps).astype(int)


def _geometry(
    columns: dict[str, Array],
    words: dict[str, str],
    indices: Sequence[Array],
    in_degrees: bool | None,
) -> CellGeometry:
    """Return the sizes and directions that the coordinates show, for points with these indices."""
    geometry = CellGeometry()
    thickness = np.nan
    is_downwards = words.get("k", "").startswith(("k_index", "lay"))  # as in Petrel and MODFLOW
    source = "its columns of coordinates"
    if columns.keys() & set("xy"):
        points = np.add(columns.get("x", 0), 1j * columns.get("y", 0))
        across, up = _steps(points, indices[:2])
        if np.isfinite(across):
            across = across or -1j * up or 1  # the width of a single column does not matter
            geometry = Transform(across, up or 1j * across, points[0], source).geometry(in_degrees)
        geometry = replace(
            geometry,
            why_not_square=geometry.why_not_square or f"{source} do not show equal rectangles",
        )
    if "z" in columns and np.ptp(indices[2]):
        thickness = abs(_steps(columns["z"], indices[2:])[0]) or np.nan
        falls_with_k = (columns["z"] - columns["z"].mean()) @ indices[2] < 0
        is_downwards = not falls_with_k if "depth" in words["z"] else falls_with_k
    if words.get("x", "").startswith("lon"):
        return CellGeometry(geometry.origin, why_not_square=DEGREES, is_downwards=is_downwards)
    return replace(geometry, sizes=(*geometry.sizes[:2], thickness), is_downwards=is_downwards)


def _steps(points: Array, indices: Sequence[Array]) -> Array:
    """Fit the step from one cell to the next along each index. It is NaN if the fit is poor."""
    design = np.transpose([index - index.mean() for index in indices])
    points = points - points.mean()
    steps = np.where(design.any(axis=0), np.linalg.lstsq(design, points)[0], 0)
    least = np.abs(steps).min(where=steps != 0, initial=np.abs(steps).max())
    is_even = np.abs(design @ steps - points).max() <= 2 * _TOLERANCE * least
    return steps if is_even and (least > 1e-100 or not least) else steps * np.nan
