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
