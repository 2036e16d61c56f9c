"""Offline results on disk: one file for each, named by a hash of all that it depends on."""

import hashlib
import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from msfem.arrays import Array
from msfem.errors import make_directory
from msfem.files import FormatError, read_arrays, write_arrays
from msfem.problem.medium import Medium
from msfem.spaces.grid import Grid

log = logging.getLogger("msfem")


class Store:
    """The stored arrays of one medium. Any that is missing or damaged is computed afresh.

    With no directory nothing is written; with `writable=False` the directory is only read.
    With `memory`, entries are held there too.
    """

    def __init__(
        self,
        medium: Medium,
        directory: Path | None = None,
        writable: bool = True,
        memory: dict[str, Array] | None = None,
    ) -> None:
        self.directory, self.writable, self._memory = directory, writable, memory
        self.computed = 0
        self._medium = medium

    def get(
        self, kind: str, grids: Sequence[Grid], compute: Callable[[], Array], *options: float
    ) -> Array:
        """The entry for these grids and options, which is computed and stored if it is missing."""
        axes = (np.append([a.degree, a.cells], a.lines) for grid in grids for a in grid)
        key = self.key(kind, *axes, options)
        if (values := self.find(key)) is None:
            values = self.put(key, compute())
            self.computed += 1
        return values

    def key(self, kind: str, *numbers: Sequence[float] | Array) -> str:
        """An entry's name. Those that a bound rests on need the exact constants."""
        medium = self._medium.exact_digest if kind in ("patch", "grams") else self._medium.digest
        parts = (np.asarray(part, dtype=float).tobytes() for part in numbers)
        return f"{kind}-{hashlib.sha256(b''.join([medium, *parts])).hexdigest()[:32]}"

    def find(self, key: str) -> Array | None:
        """The entry, or None if it is missing, damaged, misnamed or of another version."""
        if self._memory and key in self._memory:
            return self._memory[key]
        if not self.directory:
            return None
        path = self.directory / f"{key}.npz"
        try:
            entry = read_arrays(path, key.partition("-")[0])
            if "values" not in entry or str(entry.get("seal")) != _seal(key, entry["values"]):
                raise FormatError(f"{path}: its content does not match its name")
        except FileNotFoundError:
            return None
        except (FormatError, OSError) as error:
            log.warning("%s; computing it again", error)
            return None
        return self.remember(key, entry["values"])

    def put(self, key: str, values: Array) -> Array:
        if self.directory and self.writable:
            entry = {"values": values, "seal": _seal(key, values)}
            try:
                write_arrays(self.directory / f"{key}.npz", key.partition("-")[0], entry)
            except OSError as error:  # a full disk must not cost the answer
                log.warning("%s: cannot be written: %s", self.directory, error.strerror)
                self.writable = False
        return self.remember(key, values)

    def remember(self, key: str, values: Array) -> Array:
        if self._memory is not None:
            self._memory[key] = values
        return values


def _seal(key: str, values: Array) -> str:
    """A checksum of the values, and of what they are for."""
    digest = hashlib.sha256(f"{key} {values.dtype.descr} {values.shape}".encode())
    digest.update(values.tobytes())
    return digest.hexdigest()


class OfflineStore:
    """Offline work that `certify` keeps for later problems on the same medium.

    It is held in memory, for the last medium. With a `directory` it is also kept on disk, for any
    number of media. Whatever does not fit a problem, or is damaged, is computed again.

    >>> import msfem
    >>> goals = {"level": {"kind": "mean"}}
    >>> problem = msfem.make_problem(domain=[0, 1, 0, 1], coefficient="2 + x", goals=goals)
    >>> store = msfem.OfflineStore()
    >>> [msfem.certify(problem.with_source(f), store=store).converged for f in (1, "x*y")]
    [True, True]
    """

    def __init__(self, directory: str | Path | None = None) -> None:
        self.directory = None if directory is None else Path(directory)
        self._medium: Medium | None = None
        self._entries: dict[str, Array] = {}
        self._last: Any = None
        """The last solution, with its factorisations."""
        if self.directory:
            make_directory(f"store: {directory}", self.directory)

    def _opened(self, medium: Medium) -> Store:
        """The store for a medium. What is held in memory for another is dropped."""
        last, self._medium = self._medium, medium
        # The digest of a large volume takes long, so it is asked for only if anything is held.
        is_holding = self._entries or self._last
        if (
            last
            and last is not medium
            and (not is_holding or last.exact_digest != medium.exact_digest)
        ):
            self._entries, self._last = {}, None
        return Store(medium, self.directory, memory=self._entries)
