"""The modules that a script uses, so that editing one reruns the rules that depend on it."""

import ast
from functools import cache
from pathlib import Path

import msfem

_ROOTS = {"msfem": Path(msfem.__file__).parents[1], "replication": Path(__file__).parents[1]}


@cache
def imported_files(file: Path) -> frozenset[Path]:
    """The modules of the library and of this package that the file itself imports."""
    names = []
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.ImportFrom) and node.module:
            names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    paths = []
    for name in names:
        package, _, module = name.partition(".")
        if package in _ROOTS and module:
            stem = _ROOTS[package].joinpath(*name.split("."))
            paths += [stem.with_suffix(".py"), stem / "__init__.py"]
    return frozenset(path for path in paths if path.is_file())


def modules_used(script: Path) -> list[Path]:
    """The files of all those modules that the script imports, directly or not."""
    used: set[Path] = set()
    pending = set(imported_files(script))
    while pending:
        used |= pending
        pending = {path for file in pending for path in imported_files(file)} - used
    return sorted(used)
