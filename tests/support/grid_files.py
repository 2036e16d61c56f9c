"""A medium with no symmetry, and a way to read files back as pictures of it."""

import numpy as np

from msfem.inputs.formats.grid import read_grid
from msfem.inputs.formats.options import GridOptions

PICTURE = np.array([[7, 3, 9, 4], [2, 8, 5, 11], [6, 13, 1, 10]])
"""As seen on a map: the first row is the top."""


def picture(path, content=None, positive=True, **options):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_grid(path, GridOptions(**options), positive).values.T[::-1]


def joined(rows, delimiter=" "):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


BLOCK = (np.arange(60).reshape(3, 4, 5) * 7 % 61 + 1).astype("u1")
"""A volume whose cells all differ, indexed [z, y, x]."""
SIZES = (0.1, 0.25, 3.0)
"""The size of its cells along x, y and z."""


def volume(path, **options):
    """Return a file's values as [z, y, x], and the width of its first cell along x, y and z."""
    grid = read_grid(path, GridOptions(**options, whole=True), True)
    return grid.values.T, grid.widths and tuple(widths[0] for widths in grid.widths)


def assert_holds(path, values=BLOCK, sizes=SIZES, **options):
    found, found_sizes = volume(path, **options)
    assert np.array_equal(found, values) and found_sizes == sizes
