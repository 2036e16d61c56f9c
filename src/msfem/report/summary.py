"""A result as JSON. docs/command.md describes its keys."""

import hashlib
import json
from pathlib import Path
from typing import Any

from msfem.adapt.certify import Certification
from msfem.files import write_text
from msfem.problem.model import Problem

VERSION = 1


def summary(result: Certification) -> dict[str, Any]:
    return {
        "version": VERSION,
        "converged": result.converged,
        "reason": result.reason,
        "steps": result.steps,
        "unknowns": result.unknowns,
        "goals": {
            name: {"value": i.value, "lower": i.lower, "upper": i.upper}
            for name, i in result.goals.items()
        },
    }


def empty_summary(reason: str) -> dict[str, Any]:
    nothing = {"converged": False, "reason": reason, "steps": 0, "unknowns": 0, "goals": {}}
    return {"version": VERSION, **nothing}


def write_result(path: str | Path, problem: Problem, result: Certification) -> None:
    """The summary, with what it was computed from, and by which release."""
    from importlib.metadata import version

    inputs = [*filter(None, [problem.file]), *dict.fromkeys(problem.data_files)]
    hashes = {str(file): _sha256(file) for file in inputs}
    origin = {"msfem_version": version("msfem"), "input_sha256": hashes}
    content = summary(result) | {"tolerance": problem.tolerance} | origin
    write_text(path, json.dumps(content, indent=1) + "\n")


def _sha256(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
