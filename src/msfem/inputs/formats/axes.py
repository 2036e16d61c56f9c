"""Put the axes of a stored array in the order z, y, x, by what its file says of each."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats import pixels
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.lazy import LazyArray, folded
from msfem.inputs.formats.lengths import converted
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import CellGeometry, Raster, cut

SPACE = ("x", "y", "z")
_AXIS = "(n|i|dim|grid|node|cell)?{}(c|s|t|h|dim|axis|grid|cells?|coord.*|cent.*|[kcmuµ]?m)?"
_ROLES = {
    "x": _AXIS.format("x") + "|east(ing)?|westeast|r?lon(g|gitude)?|n?i|n?col(umn)?s?|width",
    "y": _AXIS.format("y") + "|north(ing)?|southnorth|r?lat(itude)?|n?j|n?rows?",
    "z": _AXIS.format("z")
    + "|depth|elev(ation)?|alt(itude)?|bottomtop|lev(el)?|n?k|n?lay(er)?s?|slices?|planes?|pages?",
    "time": "t|times?|steps?",
    "channels": "c|ch|channels?|bands?|rgba?|colou?rs?|components?",
}
_NO_GEOMETRY = CellGeometry()
_SQUARE = 1e-4  # the cosine of an angle that still counts as right: headers have few digits


class StoredAxis(NamedTuple):
    """What a file says of one axis of an array."""

    name: str = ""
    """x, y or z; or what else it runs along, such as time; or nothing, if the file does not say."""
    size: float | Array = np.nan
    """The size of all cells along it, or of each, or NaN."""
    falls: bool = False
    """Whether the coordinate falls as the index grows."""
    unit: str = ""
    is_uneven: bool = False
    """Whether the cells are known to differ in size, though their sizes are not known."""


def role_of(name: str) -> str:
    """Return x, y, z, time or channels if a dimension's name suggests one, and else ""."""
    plain = re.sub(r"[(\[].*|[\W_]", "", name.lower())
    return next((role for role, names in _ROLES.items() if re.fullmatch(names, plain)), "")


def oriented(
    directions: Array, sizes: Sequence[float], geometry: CellGeometry
) -> tuple[list[StoredAxis], CellGeometry]:
    """Name each of up to three axes for the axis of space that its row of `directions` is nearest.

    An oblique grid is read along its own axes, with a notice. A sheared one has no sizes.
    """
    steps = np.zeros((len(directions), 3))
    steps[:, : directions.shape[1]] = directions[:, :3]
    units = steps / np.linalg.norm(steps, axis=1, keepdims=True)
    if len(units) > 3 or not np.isfinite(units).all():
        raise GridError("the directions of its axes are damaged")
    rows = np.arange(len(units))
    nearest = max(permutations(range(3), len(units)), key=lambda p: np.abs(units[rows, p]).sum())
    cosines = units[rows, nearest]
    if np.abs(units @ units.T - np.eye(len(units))).max() > _SQUARE:
        cause = f"by {geometry.source}, its cells are sheared"
        geometry, sizes = replace(geometry, why_not_square=cause), [np.nan] * len(units)
    elif (turn := np.degrees(np.arccos(min(np.abs(cosines).min(), 1)))) > 0.1:
        told = f"its axes are oblique, by up to {turn:.3g} degrees; x, y and z are its own axes"
        geometry = replace(geometry, notices=(*geometry.notices, told))
    named = zip(nearest, sizes, cosines, strict=True)
    return [StoredAxis(SPACE[axis], size, cosine < 0) for axis, size, cosine in named], geometry


def arranged(
    cells: LazyArray,
    options: GridOptions,
    axes: Sequence[StoredAxis] | None = None,
    geometry: CellGeometry = _NO_GEOMETRY,
    name: str = "",
) -> Raster:
    """Return the raster of an array with these axes. Those with no name are z, y and x in turn."""
    if cells.dtype.kind not in "biuf":
        raise GridError(f"expected real numbers, found the type {cells.dtype}")
    shape = cells.shape
    if options.dimensions and math.prod(shape) == math.prod(options.dimensions) in shape:
        if axes is None or not any(np.isfinite(axis.size).any() for axis in axes):
            return cut(folded(cells, options.dimensions), options)
    elif len(shape) == 1:
        cause = f"it is a flat list of {shape[0]} values; give nx, ny and nz as `dimensions`"
        raise GridError(cause, "dimensions")
    is_stated, axes = axes is not None, list(axes or [StoredAxis()] * len(shape))
    roles = _roles(cells, [axis.name for axis in axes], options)
    places = [roles.index(role) if role in roles else None for role in SPACE]
    along = [StoredAxis() if place is None else axes[place] for place in places]
    counts = [1 if place is None else shape[place] for place in places]
    geometry = _geometry(along, counts, geometry)
    if is_stated or name:
        stored = (f"-{r}" if a.falls else r or "1" for r, a in zip(roles, axes, strict=True))
        geometry = replace(geometry, layout=f"{name}[{', '.join(stored)}]")
    geometry = replace(
        geometry, notices=(*geometry.notices, *_doubts(shape, axes, counts, options))
    )
    if "colour" in roles:
        samples = cells.transposed([*places[::-1], roles.index("colour")])
        raster = pixels.image_raster(pixels.without_alpha(samples, 3), None, {}, geometry, options)
        return replace(raster, geometry=geometry)
    is_plain_block = len(shape) == 3 and not is_stated
    hint = f" (an array of shape {shape} is indexed [k, j, i])" if is_plain_block else ""
    return cut(cells.transposed(places[::-1]), options, geometry, hint)


def _roles(cells: LazyArray, names: list[str], options: GridOptions) -> list[str]:
    """Return x, y, z or colour for each axis that is kept, and any other word for the rest."""
    shape, roles = cells.shape, list(names)
    if len(shape) < 2:
        raise GridError(f"expected rows and columns, found the shape {shape}")
    long_axes = sum(count > 1 for count in shape)
    if not roles[-1] and (long_axes == 4 or (long_axes == 3 and options.names_colours)):
        roles[-1] = "channels" if shape[-1] in (3, 4) and cells.dtype == np.uint8 else ""
    for axis, role in enumerate(roles):
        if role == "channels" and shape[axis] in (3, 4) and cells.dtype == np.uint8:
            roles[axis] = "colour"
        elif role not in ("", *SPACE) and shape[axis] > 1:
            has_page = "k" in (options.slice or {}) and "z" not in roles and long_axes <= 3
            if not has_page:
                raise GridError(f"it has {shape[axis]} entries along {role}; save one alone")
            roles[axis] = "z"
    if twice := [role for role in (*SPACE, "colour") if roles.count(role) > 1]:
        raise GridError(f"two of its axes run along {twice[0]}")
    free = [role for role in SPACE if role not in roles]
    unnamed = [axis for axis, role in enumerate(roles) if not role]
    for axis in [axis for axis in unnamed if shape[axis] == 1][: max(len(unnamed) - len(free), 0)]:
        unnamed.remove(axis)
    if len(unnamed) > len(free):
        raise GridError(f"expected rows and columns, found the shape {shape}")
    for axis, role in zip(reversed(unnamed), free, strict=False):
        roles[axis] = role
    return roles


def _geometry(along: list[StoredAxis], counts: list[int], geometry: CellGeometry) -> CellGeometry:
    """Add the sizes and directions of the axes x, y and z to a geometry, all in one unit."""
    unit = next(
        (a.unit for a, count in zip(along, counts, strict=True) if a.unit and count > 1), ""
    )
    sizes = []
    for axis in along:
        size = np.array(
            [converted(s, axis.unit or unit, unit) for s in np.ravel(axis.size).tolist()]
        )
        size[~((size > 0) & (size < np.inf))] = np.nan
        sizes.append(size.reshape(np.shape(axis.size)))
    long_axes = [axis for axis in range(3) if counts[axis] > 1]
    unknown = [SPACE[axis] for axis in long_axes if np.isnan(sizes[axis]).any()]
    known = [sizes[axis] for axis in long_axes if SPACE[axis] not in unknown]
    uneven = [k for k, axis in enumerate(along) if axis.is_uneven or np.ptp(sizes[k]) > 0]
    cause = geometry.why_not_square
    if any(axis.is_uneven for axis in along):
        cause = cause or f"{geometry.source} do not step evenly, and give no edges of the cells"
    elif unknown and any(np.any(size != 1) for size in known):
        cause = cause or f"by {geometry.source}, its cells have no size along {unknown[0]}"
    for k in range(3):  # the size of a lone cell changes no effective value
        if known and counts[k] == 1 and np.isnan(sizes[k]).any():
            sizes[k] = np.max(known[0])
    return replace(
        geometry,
        origin="upper" if along[1].falls else "lower",
        is_leftwards=bool(along[0].falls),
        is_downwards=bool(along[2].falls),
        sizes=sizes,
        why_not_square=cause,
        uneven=(*geometry.uneven, *uneven),
        unit=unit,
    )


def _doubts(
    shape: tuple[int, ...], axes: list[StoredAxis], counts: list[int], options: GridOptions
) -> list[str]:
    """Return a notice for each way in which the user may have meant something else."""
    is_bare = not any(axis.name for axis in axes)
    is_volume = min(counts) > 1 and not (options.dimensions or options.slice)
    if is_bare and is_volume and counts[0] <= 4 < min(counts[1:]):
        return [
            f"an array of shape {shape} is read as a volume {counts[0]} cells wide. If it is a "
            "colour picture, give one channel of it; if not, give its dimensions to say so"
        ]
    spanned = [name for name, count in zip(SPACE, counts, strict=True) if count > 1]
    if not is_bare and len(spanned) == 2 and "z" in spanned and not options.slice:
        return [f"it is a plane along {' and '.join(spanned)}, which are called x and y here"]
    return []
