"""Offline results on disk: one file for each, named by a hash of all that it depends on."""

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from msfem.arrays import Array
from msfem.files import FormatError, read_arrays, write_arrays
from msfem.fine.grid import Grid
from msfem.problem.medium import Medium


class Store:
    """An entry that is missing, damaged or of another version is computed afresh.

    With no directory nothing is kept; with `writable=False` the directory is only read.
    """

    def __init__(
        self, medium: Medium, directory: Path | None = None, writable: bool = True
    ) -> None:
        self.directory, self.writable = directory, writable
        self.computed = 0
        self._medium = hashlib.sha256(b"\n".join(field.identity() for field in medium.fields))

    def get(self, kind: str, grids: Sequence[Grid], compute: Callable[[], Array]) -> Array:
        path = self.directory and self.directory / f"{kind}-{self._key(grids)}.npz"
        if path:
            try:
                return read_arrays(path, kind)["values"]
            except (FileNotFoundError, FormatError):
                pass
        values = compute()
        self.computed += 1
        if path and self.writable:
            write_arrays(path, kind, {"values": values})
        return values

    def _key(self, grids: Sequence[Grid]) -> str:
        digest = self._medium.copy()
        for axis in (axis for grid in grids for axis in grid):
            digest.update(np.append([axis.degree, axis.cells], axis.lines).tobytes())
        return digest.hexdigest()[:32]
