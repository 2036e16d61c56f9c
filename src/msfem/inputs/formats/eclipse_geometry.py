"""The sizes of a deck's cells, which must be rectangles that line up."""

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.raster import Window, first_cell

SIZES = ("DX", "DY", "DZ")
GEOMETRY = (*SIZES, "DXV", "DYV", "DZV", "TOPS", "DEPTHZ", "COORD", "ZCORN")
TOLERANCE = 1e-4  # of a cell's size: coordinates are printed to few digits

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
    return sizes, [widths.get(axis, np.nan) for axis in range(3)]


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
            even = _close(line, line[0], line[0]).all()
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
    heights = bottoms - tops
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
    dx, dy = np.abs(b - a), np.abs(c - a)
    least = np.minimum(dx, dy)
    lean = np.abs(corners[..., 1] - corners[..., 0]).max(axis=0)
    require(_close(lean, 0, least), "COORD: a pillar leans")
    square = _close(((b - a) * np.conj(c - a)).real, 0, dx * dy) & _close(d - c, b - a, least)
    require(square, "COORD: the cell is not a rectangle")
    return {0: ("COORD", dx), 1: ("COORD", dy), 2: ("ZCORN", heights)}, tops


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
