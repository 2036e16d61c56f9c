"""Files that are whole or absent, and that say which format they are in."""

import json
import os
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from msfem.arrays import Array

FORMAT_VERSION = 1
# A spreadsheet runs a cell that starts so as a formula, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[-=+@\t\r\n]")
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]')
_ZIP_MEMBER_COUNT = -12  # where it is stated, from the end of an archive


class FormatError(ValueError):
    """A stored file is damaged, of another kind, or of a version that this release lacks."""


@contextmanager
def atomic(path: str | Path) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only once it is complete."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as stream:
            yield stream
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: str | Path, text: str) -> None:
    with atomic(path) as stream:
        stream.write(text.encode())


def write_csv(path: str | Path, rows: Iterable[Iterable[str]]) -> None:
    """Write rows of cells. Users' names must have passed through `guarded`.

    Before Python 3.13 the csv module leaves a carriage return unquoted, which splits its row.
    """
    write_text(path, "".join(",".join(map(_quoted, row)) + "\n" for row in rows))


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


def guarded(name: str) -> str:
    """Return the name as a cell that a spreadsheet takes for text. `unguarded` undoes this."""
    return "'" + name if _FORMULA.match(name) else name


def unguarded(cell: str) -> str:
    return cell.removeprefix("'") if _FORMULA.match(cell) else cell


def write_json(path: str | Path, kind: str, content: Mapping[str, Any]) -> None:
    """Write a JSON object, with a label for its kind and the format's version."""
    write_text(path, json.dumps({"format": _label(kind), **content}, indent=1) + "\n")


def read_json(path: str | Path, kind: str) -> dict[str, Any]:
    """Return what `write_json` wrote as this kind, or raise `FormatError`."""
    try:
        content = dict(json.loads(Path(path).read_bytes()))
    except (ValueError, TypeError, RecursionError) as error:
        raise FormatError(f"{path}: damaged ({error})") from error
    return _unlabelled(content, path, kind)


def write_arrays(path: str | Path, kind: str, arrays: Mapping[str, Any]) -> None:
    """Write an .npz file, with a label for its kind and the format's version."""
    with atomic(path) as stream:
        np.savez(stream, format=_label(kind), **arrays)


def read_arrays(path: str | Path, kind: str) -> dict[str, Array]:
    """Return the arrays as they were written, or raise `FormatError` whatever the damage."""
    with Path(path).open("rb") as stream:
        try:
            _check_archive(stream)
            stream.seek(0)
            content = dict(np.load(stream, allow_pickle=False))
        except (ValueError, TypeError, EOFError) as error:
            raise FormatError(f"{path}: damaged ({error})") from error
    return _unlabelled(content, path, kind)


def _check_archive(stream: BinaryIO) -> None:
    """Verify every checksum first: NumPy would parse a damaged header, and allocate by it."""
    try:
        with zipfile.ZipFile(stream) as archive:
            members = len(archive.infolist())
            spoiled = archive.testzip()
    except MemoryError:
        raise
    except Exception as error:  # a flipped flag reads as encryption, or as another compression
        raise ValueError(error) from error
    if spoiled is not None:
        raise ValueError(f"{spoiled!r} fails its checksum")
    # zipfile ends a damaged directory early, and says nothing.
    stream.seek(_ZIP_MEMBER_COUNT, os.SEEK_END)
    if int.from_bytes(stream.read(2), "little") != members:
        raise ValueError("its directory is incomplete")


def _label(kind: str) -> str:
    return f"msfem-{kind}/{FORMAT_VERSION}"


def _unlabelled(content: dict[str, Any], path: str | Path, kind: str) -> dict[str, Any]:
    """Return the content without its label, which must be that of this kind and version."""
    stated = str(content.pop("format", "none"))
    if stated != _label(kind):
        raise FormatError(f"{path}: its format is {stated}, and this release reads {_label(kind)}")
    return content
