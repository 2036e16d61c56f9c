"""Files that are whole or absent, and that say which format they are in."""

import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from msfem.arrays import Array

FORMAT_VERSION = 1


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


def write_json(path: str | Path, kind: str, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps({"format": _label(kind), **content}, indent=1) + "\n")


def read_json(path: str | Path, kind: str) -> dict[str, Any]:
    try:
        content = dict(json.loads(Path(path).read_bytes()))
    except (ValueError, TypeError) as error:
        raise FormatError(f"{path}: damaged ({error})") from error
    return _unlabelled(content, path, kind)


def write_arrays(path: str | Path, kind: str, arrays: Mapping[str, Any]) -> None:
    with atomic(path) as stream:
        np.savez(stream, format=_label(kind), **arrays)


def read_arrays(path: str | Path, kind: str) -> dict[str, Array]:
    try:
        with Path(path).open("rb") as stream:
            content = dict(np.load(stream, allow_pickle=False))
    except (ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise FormatError(f"{path}: damaged ({error})") from error
    return _unlabelled(content, path, kind)


def _label(kind: str) -> str:
    return f"msfem-{kind}/{FORMAT_VERSION}"


def _unlabelled(content: dict[str, Any], path: str | Path, kind: str) -> dict[str, Any]:
    found = str(content.pop("format", "none"))
    if found != _label(kind):
        raise FormatError(f"{path}: its format is {found}, and this release reads {_label(kind)}")
    return content
