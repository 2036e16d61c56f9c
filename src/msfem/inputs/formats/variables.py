"""Arrays with named dimensions and coordinates, as the CF conventions describe them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.axes import SPACE, StoredAxis, arranged, role_of
from msfem.inputs.formats.errors import GridError, within
from msfem.inputs.formats.lazy import LazyArray, Slab
from msfem.inputs.formats.lengths import even_step, widths_between
from msfem.inputs.formats.maps import DEGREES
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import CellGeometry, Raster, rescaled
from msfem.inputs.formats.values import matches

_NEVER_WRITTEN = 9.969209968386869e36  # NetCDF's default fill value
_COUNTERS = {"i", "j", "k", "col", "column", "row", "lay", "layer", "slice", "page", "plane"}
_SIZE_ATTRIBUTES = {"spacing", "resolution", "voxel_size", "voxelsize", "pixel_size", "dz"}


@dataclass(frozen=True, eq=False)
class Variable:
    """An array of NetCDF, HDF5, Zarr or xarray."""

    name: str
    cells: LazyArray
    dimensions: tuple[str, ...]
    """The name of each axis, or "" for one that has none."""
    attributes: Mapping[str, Any] = field(default_factory=dict)
    find: Callable[[str], "Variable | None"] = lambda name: None
    """A function that gives the variable of a name, such as a coordinate, if there is one."""

    def text(self, key: str) -> str:
        return text_of(self.attributes.get(key, ""))

    def numbers(self, key: str) -> Array:
        """Return an attribute's numbers. There are none if it is not given."""
        try:
            return np.ravel(np.array(self.attributes.get(key, []), float))
        except (ValueError, TypeError):
            raise GridError(f"its attribute {key} is not a number") from None

    def number(self, key: str, default: float) -> float:
        return float(np.append(self.numbers(key), default)[0])


def text_of(value: object) -> str:
    """Return an attribute as text, whether it is stored as bytes, as a string, or in a list."""
    if isinstance(value, np.ndarray | list) and np.size(value) == 1:
        value = np.ravel(value)[0]
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def auxiliary(attributes: Mapping[str, Mapping[str, Any]]) -> set[str]:
    """Return the paths of those arrays that others name as their coordinates or bounds."""
    return {
        path[: path.rfind("/") + 1] + name
        for path, own in attributes.items()
        for key in ("coordinates", "bounds")
        for name in text_of(own.get(key, "")).split()
    }


def variable_raster(
    variable: Variable, options: GridOptions, geometry: CellGeometry | None = None
) -> Raster:
    """Read a variable, whose dimensions give the axes, and whose coordinates give the sizes."""
    geometry = replace(geometry or CellGeometry(), source="its coordinates")
    others = _each(variable, variable.text("coordinates").split())
    axes, notices = [], list(geometry.notices)
    for dimension, count in zip(variable.dimensions, variable.cells.shape, strict=True):
        with within(dimension):
            axis, told = _axis(dimension, count, _coordinate(variable, dimension, others))
        axes.append(axis)
        notices += told
        if axis.unit.startswith("deg"):
            axes[-1] = axis._replace(size=np.nan, unit="")
            geometry = replace(geometry, why_not_square=DEGREES)
    has_sizes = any(np.isfinite(axis.size).any() for axis in axes)
    if not has_sizes and any(len(c.dimensions) > 1 and _role(c) in SPACE for c in others):
        cause = "its coordinates vary along several dimensions, so its cells may not be boxes"
        geometry = replace(geometry, why_not_square=cause, uneven=(0, 1, 2))
    elif not has_sizes:
        axes, geometry = _by_attributes(variable, axes, geometry)
        unread = [key for key in variable.attributes if key.lower() in _SIZE_ATTRIBUTES]
        notices += [f"its attribute {key} follows no convention, and is not read" for key in unread]
    if _are_strange(variable, axes):
        names = ", ".join(variable.dimensions)
        notices.append(
            f"its dimensions ({names}) do not all name an axis; x is taken to be the last"
        )
    geometry = replace(geometry, notices=tuple(notices))
    raster = arranged(_masked(variable, options), options, axes, geometry, variable.name)
    return rescaled(raster, *_calibration(variable))


def _each(variable: Variable, names: Iterable[str]) -> list[Variable]:
    return [found for name in names if name and (found := variable.find(name))]


def _calibration(variable: Variable) -> tuple[float, float]:
    return variable.number("scale_factor", 1), variable.number("add_offset", 0)


def _masked(variable: Variable, options: GridOptions) -> LazyArray:
    """Return the cells, of which those with a fill value or out of the valid range are absent.

    A fill value that `phases` has a value for is a label like any other.
    """
    cells = variable.cells
    marks = np.append(variable.numbers("_FillValue"), variable.numbers("missing_value"))
    valid = np.append(variable.numbers("valid_range"), [np.nan] * 2)[:2]
    valid = np.array(
        [variable.number("valid_min", valid[0]), variable.number("valid_max", valid[1])]
    )
    if variable.text("_Unsigned").lower() == "true" and cells.dtype.kind == "i":
        unsigned = np.dtype(f"u{cells.dtype.itemsize}")
        cells = cells.then(
            lambda slab: slab._replace(numbers=slab.numbers.astype(unsigned)), unsigned
        )
        marks, valid = (numbers % 256.0**unsigned.itemsize for numbers in (marks, valid))
    listed = [mark for mark in marks if mark not in (options.phases or ()) or options.threshold]

    def masked(slab: Slab) -> Slab:
        numbers, missing = slab.numbers, slab.missing
        absent = np.zeros(numbers.shape, bool)
        if not np.isnan(valid).all():
            absent = (numbers < valid[0]) | (numbers > valid[1])
        for mark in listed:
            absent |= np.isnan(numbers) if np.isnan(mark) else matches(numbers, mark)
        if numbers.dtype.kind == "f" and np.any(is_blank := numbers == np.float64(_NEVER_WRITTEN)):
            missing = is_blank | slab.blank
        return Slab(numbers, missing, absent if absent.any() else None)

    return cells.then(masked)


def _role(coordinate: Variable) -> str:
    stated, standard = coordinate.text("axis").lower(), coordinate.text("standard_name")
    standard = standard.removeprefix("projection_").removeprefix("grid_")
    name = coordinate.name.rpartition("/")[2]
    vertical = "z" if coordinate.text("positive") else ""
    return role_of(stated) or role_of(name) or role_of(standard) or vertical


def _coordinate(variable: Variable, dimension: str, others: list[Variable]) -> Variable | None:
    """Return a dimension's coordinate. One that is a length goes before one that only counts."""
    own = [c for c in _each(variable, [dimension]) if len(c.dimensions) == 1]
    along = [c for c in others if c.dimensions == (dimension,) and _role(c) in SPACE]
    ranked = sorted([*own, *along], key=lambda c: c.name.lower() in _COUNTERS or not _role(c))
    return ranked[0] if ranked else None


def _axis(dimension: str, count: int, coordinate: Variable | None) -> tuple[StoredAxis, list[str]]:
    """Return what a dimension and its coordinate say of an axis, and any notices."""
    role = (_role(coordinate) if coordinate else "") or role_of(dimension)
    name = (coordinate.name.rpartition("/")[2] if coordinate else dimension).lower()
    is_down = "depth" in name or name in ("lay", "layer", "row")
    if not coordinate or role not in ("", *SPACE) or coordinate.cells.dtype.kind not in "iuf":
        return StoredAxis(role, falls=is_down), []
    if coordinate.cells.shape != (count,):
        raise GridError(f"it has {count} cells, but {coordinate.cells.shape[0]} coordinates")
    if positive := coordinate.text("positive").lower() or coordinate.text("standard_name"):
        is_down = positive in ("down", "depth") or (is_down and positive != "up")
    scale, offset = _calibration(coordinate)
    centres = replace(coordinate.cells, scale=scale, offset=offset).whole()
    steps = np.diff(centres.astype(float))
    if not (np.all(np.abs(centres) < 1e100) and (np.all(steps > 0) or np.all(steps < 0))):
        raise GridError("its coordinates are not all in order; sort it by them")
    is_angle = name.removeprefix("r").startswith(("lon", "lat"))
    unit = coordinate.text("units") or ("degrees" if is_angle else "")
    axis = StoredAxis(role, falls=bool(np.any(steps < 0)) != is_down, unit=unit)
    if bounds := _each(coordinate, [coordinate.text("bounds"), f"{coordinate.name}_bnds"]):
        return axis._replace(size=_widths(bounds[0], count, bool(np.any(steps < 0)))), []
    if count == 1 or (name in _COUNTERS and not unit and np.all(centres % 1 == 0)):
        return axis, []
    step, off = even_step(centres)
    told = f"its coordinates {dimension} are evened out, by up to {off:.1g} of a cell"
    axis = axis._replace(size=abs(step), is_uneven=bool(np.isnan(step)))
    return axis, [told] if 1e-9 < off < np.inf else []


def _widths(bounds: Variable, count: int, is_falling: bool) -> float | Array:
    """Return the cells' widths from the two ends of each."""
    if bounds.cells.shape != (count, 2):
        raise GridError(f"its bounds, {bounds.name}, are not two for each cell")
    ends = np.sort(bounds.cells.whole(), axis=1)[:, :: -1 if is_falling else 1]
    gaps, widths = np.abs(ends[1:, 0] - ends[:-1, 1]), np.ptp(ends, axis=1)
    if not (
        np.all(np.abs(ends) < 1e100) and np.all(widths > 0) and np.all(gaps <= 1e-6 * widths[1:])
    ):
        raise GridError(f"by their bounds, {bounds.name}, its cells overlap or leave gaps")
    return widths_between(np.append(ends[:, 0], ends[-1, 1]))


def _by_attributes(
    variable: Variable, axes: list[StoredAxis], geometry: CellGeometry
) -> tuple[list[StoredAxis], CellGeometry]:
    """Add the sizes that Fiji and ilastik state, as z, y and x."""
    sizes = np.ravel(variable.attributes.get("element_size_um", []))
    if sizes.dtype.kind not in "iuf" or len(sizes) not in (2, 3):
        return axes, geometry
    by_role = dict(zip(SPACE, (float(str(size)) for size in sizes[::-1]), strict=False))
    roles = [axis.name for axis in axes]
    if not any(roles) and len(axes) <= 3:
        roles = list(SPACE[: len(axes)][::-1])
    elif not all(roles):
        cause = "its element_size_um does not say which axes it is for"
        return axes, replace(geometry, why_not_square=cause)
    sized = [
        axis._replace(size=by_role.get(role, np.nan), unit="µm")
        for axis, role in zip(axes, roles, strict=True)
    ]
    return sized, replace(geometry, source="its element_size_um")


def _are_strange(variable: Variable, axes: list[StoredAxis]) -> bool:
    """Whether the order of the axes is a guess, though someone has named them."""
    named = zip(variable.dimensions, axes, variable.cells.shape, strict=True)
    unknown = [name for name, axis, count in named if not axis.name and count > 1]
    return len(unknown) > 1 and any(name and "dim_" not in name for name in unknown)
