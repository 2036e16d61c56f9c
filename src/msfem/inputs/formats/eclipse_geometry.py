"""The sizes of a deck's cells, which must be rectangles that line up."""

import logging

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.raster import Window, first_cell

SIZES = ("DX", "DY", "DZ")
GEOMETRY = (*SIZES, "DXV", "DYV", "DZV", "TOPS", "DEPTHZ", "COORD", "ZCORN")
TOLERANCE = 1e-4  # of a cell's size: coordinates are printed to few digits
_COORDINATES = ("COORD", "ZCORN")
_ROUNDING = 1e-13  # of a size: no more than reading it may change

Sizes = dict[int, tuple[str, Array]]
"""For each axis, the keyword that gives the sizes, and a block of them."""


def cell_sizes(
    arrays: dict[str, Array], shape: tuple[int, ...], window: Window
) -> tuple[Sizes, list[float | Array]]:
    """Return the size of every cell, and the window's widths along i, j and k, or NaN."""
    is_cornered = "COORD" in arrays or "ZCORN" in arrays
    sizes, tops = _corner_point(arrays, window) if is_cornered else _block_centred(arrays, shape)
    if "DEPTHZ" in arrays and np.ptp(arrays["DEPTHZ"]) != 0:
        raise GridError("DEPTHZ: the layers are not flat")
    planes = [window]
    if len(window.axes) == 3:
        # A volume is rectangular if all its layers are, and one section each way.
        planes = [Window.plane(shape, 0, 0), Window.plane(shape, 1, 0)]
        planes += [Window.plane(shape, 2, k) for k in range(shape[2])]
    widths: dict[int, Array] = {}
    for plane in planes:
        widths |= _widths(sizes, shape, plane)
        if tops is not None:
            _check_depths(tops, sizes, shape, plane, "ZCORN" if is_cornered else "TOPS")
    for axis in window.axes:
        if axis not in widths and widths:
            raise GridError(f"{SIZES[axis]} is missing, though another size of the cells is given")
    _note_evened(sizes, widths, shape, window)
    return sizes, [widths.get(axis, np.nan) for axis in range(3)]


def _note_evened(
    sizes: Sizes, widths: dict[int, Array], shape: tuple[int, ...], window: Window
) -> None:
    """Say so if the widths are not quite the sizes that the deck states."""
    for axis, taken in widths.items():
        name, block = sizes[axis]
        stated = np.broadcast_to(block, shape[::-1])[window.slices]
        others = tuple(k for k in range(3) if k != 2 - axis)
        change = max(np.abs(end(stated, others) / taken - 1).max() for end in (np.min, np.max))
        if change > _ROUNDING:
            logging.getLogger("msfem").warning(
                "%s: the cells' sizes along %s are evened out, by up to %.1g of themselves. The "
                "intervals are for the even cells",
                name,
                "ijk"[axis],
                change,
            )


def _widths(sizes: Sizes, shape: tuple[int, ...], plane: Window) -> dict[int, Array]:
    """Return the widths of a plane's columns and rows, by their axes. Uneven cells are refused."""
    widths = {}
    for axis, (name, block) in sizes.items():
        values = plane.of(np.broadcast_to(block, shape[::-1]))
        _require(values > 0, plane, f"{name}: the cell has no positive size")
        # A width may change only along its own axis; the thickness across the plane, never.
        line = {plane.axes[0]: values[:1], plane.axes[1]: values[:, :1]}.get(axis, values[0, 0])
        uneven = "and do not line up" if axis in plane.axes else "in thickness"
        _require(_close(values, line, line), plane, f"{name}: the cells are uneven {uneven}")
        if axis in plane.axes:
            line = line.flatten()
            # Coordinates are printed to few digits, but sizes mean what they say.
            even = name in _COORDINATES and _close(line, line[0], line[0]).all()
            widths[axis] = np.full(len(line), line[0] + np.mean(line - line[0])) if even else line
    return widths


def _block_centred(arrays: dict[str, Array], shape: tuple[int, ...]) -> tuple[Sizes, Array | None]:
    """Return the sizes from DX, DXV and their like, and the depths of the tops if known."""
    sizes: Sizes = {}
    for axis, name in enumerate(SIZES):
        if name in arrays and name + "V" in arrays:
            raise GridError(f"both {name} and {name}V are given")
        if name + "V" in arrays:
            sizes[axis] = name + "V", arrays[name + "V"]
        elif name in arrays:
            sizes[axis] = name, _downwards(arrays[name], np.zeros(shape[2]))
    tops = arrays.get("TOPS")
    if 2 not in sizes:
        return sizes, None if tops is None else _downwards(tops, np.zeros(shape[2]))
    if tops is None:
        tops = np.full(shape[::-1], np.nan)
        tops[0] = 0
    return sizes, _downwards(tops, sizes[2][1])


def _downwards(block: Array, steps: Array) -> Array:
    """Fill each cell that the deck leaves out with the one above it, plus that layer's step."""
    if np.isnan(block[1:]).any():
        block = block.copy()
        for k in range(1, len(block)):
            np.copyto(block[k], block[k - 1] + steps[k - 1], where=np.isnan(block[k]))
    return block


def _corner_point(arrays: dict[str, Array], plane: Window) -> tuple[Sizes, Array]:
    """Return the sizes from COORD and ZCORN, and the depths of the cells' tops."""
    if not arrays.keys() >= {"COORD", "ZCORN"}:
        raise GridError("a corner-point grid needs both COORD and ZCORN")
    depths = arrays["ZCORN"]
    tops, bottoms = depths[:, 0, :, 0, :, 0], depths[:, 1, :, 0, :, 0]
    heights = _difference(bottoms, tops)
    shape = heights.shape

    def require(holds: Array, cause: str) -> None:
        _require(plane.of(np.broadcast_to(holds, shape)), plane, cause)

    for face in (0, 1):
        spread = np.ptp(depths[:, face], axis=(2, 4))
        require(_close(spread, 0, np.abs(heights)), "ZCORN: the cell slopes")
    # Points of the plane as complex numbers, so that a rotated grid is checked like any other.
    pillars = _unrounded(arrays["COORD"][..., 0] + 1j * arrays["COORD"][..., 1])
    corners = np.stack([pillars[:-1, :-1], pillars[:-1, 1:], pillars[1:, :-1], pillars[1:, 1:]])
    a, b, c, d = corners[..., 0]  # at the pillars' tops: a to b runs along i, and a to c along j
    dx, dy = (np.hypot(_difference(p.real, a.real), _difference(p.imag, a.imag)) for p in (b, c))
    least = np.minimum(dx, dy)
    lean = np.abs(corners[..., 1] - corners[..., 0]).max(axis=0)
    require(_close(lean, 0, least), "COORD: a pillar leans")
    square = _close(((b - a) * np.conj(c - a)).real, 0, dx * dy) & _close(d - c, b - a, least)
    require(square, "COORD: the cell is not a rectangle")
    return {0: ("COORD", dx), 1: ("COORD", dy), 2: ("ZCORN", heights)}, tops


def _difference(stop: Array, start: Array) -> Array:
    """Return that of the decimals which the deck writes, if they have at most 15 digits.

    At map coordinates, the difference of their doubles would lose most of a small cell's digits.
    """
    largest = max(np.abs(stop).max(), np.abs(start).max())
    if not 1e-7 < largest < 1e15:
        return stop - start
    unit = 10.0 ** (14 - np.floor(np.log10(largest)))
    whole_stop, whole_start = np.rint(stop * unit), np.rint(start * unit)
    is_decimal = (whole_stop / unit == stop) & (whole_start / unit == start)
    return np.where(is_decimal, (whole_stop - whole_start) / unit, stop - start)


def _unrounded(pillars: Array) -> Array:
    """Return the pillars of the straight grid that these were, if only single precision bent it."""
    tops = pillars[..., 0] - pillars[0, 0, 0]
    along = np.mean(tops[:, -1] - tops[:, 0])
    across = np.mean(tops[-1] - tops[0])
    # The direction of i, as both sides of the grid give it. The longer side counts for more.
    direction = along * abs(along) - 1j * across * abs(across) * np.sign((across / along).imag)
    points = tops * abs(direction) / direction
    lines = [points.real.mean(axis=0), points.imag.mean(axis=1)]
    least = min(np.abs(np.diff(line)).min() for line in lines)
    rounding = min(2.0**-23 * np.abs(pillars).max(), least / 20)
    bend = np.abs(points - lines[0] - 1j * lines[1][:, None]).max()
    if not TOLERANCE / 10 * least < bend <= rounding:
        return pillars
    for axis, line in enumerate(lines):
        even = np.linspace(line[0], line[-1], len(line))
        if np.abs(even - line).max() <= rounding:
            lines[axis] = even
    x, y = lines
    return (x + 1j * y[:, None])[..., None] + pillars - pillars[..., :1]


def _check_depths(
    tops: Array, sizes: Sizes, shape: tuple[int, ...], plane: Window, name: str
) -> None:
    """Refuse a plane whose layers are not level, or do not meet."""
    depths = plane.of(tops)
    heights = plane.of(np.broadcast_to(sizes[2][1] if 2 in sizes else 0.0, shape[::-1]))
    level = depths[0, 0] if 2 not in plane.axes else depths[:, :1]
    _require(_close(depths, level, heights), plane, f"{name}: the layer dips or is faulted")
    if 2 in plane.axes and 2 in sizes:
        meets = _close(depths, np.vstack([depths[:1], (depths + heights)[:-1]]), heights)
        _require(meets, plane, f"{name}: the layers overlap or leave a gap")


def _close(a: Array, b: Array | float, size: Array) -> Array:
    return np.abs(a - b) <= TOLERANCE * size


def _require(holds: Array, plane: Window, cause: str) -> None:
    if not holds.all():
        raise GridError(
            f"{cause} at {plane.cell(*first_cell(~holds))}; only rectangles in straight rows and "
            "columns can be read"
        )
