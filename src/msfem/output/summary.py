"""Results as JSON and CSV. docs/command.md describes them."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from math import isfinite
from pathlib import Path
from typing import Any

from msfem.api.result import Certification
from msfem.api.upscale import Upscaling
from msfem.digits import plain_zero
from msfem.files import guarded, write_csv, write_text
from msfem.problem.model import Problem
from msfem.proof.certificate import Interval

VERSION = 1


def summary(results: Sequence[Certification], cut_short: str = "") -> dict[str, Any]:
    """Of solves whose goals have different names. `cut_short` says why others are missing."""
    unmet = [result.reason for result in results if not result.converged]
    content = {
        "version": VERSION,
        "converged": not (unmet or cut_short),
        "reason": cut_short or (unmet or [results[0].reason])[0],
        "steps": sum(result.steps for result in results),
        "unknowns": max((result.unknowns for result in results), default=0),
        "goals": {name: _ends(i) for result in results for name, i in result.goals.items()},
    }
    if results and results[0].balance:
        content["balance"] = results[0].balance
    return _plain_zeros(content)


def upscaling_summary(found: Upscaling) -> dict[str, Any]:
    """What `upscale` adds."""
    content: dict[str, Any] = {
        "harmonic_mean": found.harmonic_mean,
        "arithmetic_mean": found.arithmetic_mean,
        "boundary_conditions": found.boundary_conditions,
        "porosity": found.porosity,
        "connected_porosity": found.connected_porosity,
        "two_point": found.two_point,
    }
    for key in ("tortuosity", "formation_factor"):
        if intervals := getattr(found, key):
            content[key] = {name: i and _ends(i) for name, i in intervals.items()}
    return _plain_zeros({key: value for key, value in content.items() if value is not None})


def _plain_zeros(content: Any) -> Any:
    """Return a copy with 0.0 in place of every -0.0, at any depth."""
    if isinstance(content, Mapping):
        return {key: _plain_zeros(value) for key, value in content.items()}
    return plain_zero(content) if isinstance(content, float) else content


def _ends(interval: Interval) -> dict[str, float | None]:
    """JSON has no infinity."""
    ends = {"value": interval.value, "lower": interval.lower, "upper": interval.upper}
    return {key: value if isfinite(value) else None for key, value in ends.items()}


def origin(problem: Problem) -> dict[str, Any]:
    """What a result is computed from, and by which release."""
    from importlib.metadata import version

    files = [*filter(None, [problem.file]), *problem.data_files]
    hashes = {str(file): _sha256(file) for file in files}
    return {
        "tolerance": problem.tolerance,
        "msfem_version": version("msfem"),
        "input_sha256": hashes,
    }


def _sha256(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def write_result(path: str | Path, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=1) + "\n")


def write_history(path: Path, results: Sequence[Certification]) -> None:
    rows = [["goal", "step", "unknowns", "seconds", "value", "lower", "upper"]]
    for result in results:
        for step, (unknowns, seconds, goals) in enumerate(result._history):
            for name, i in goals.items():
                ends = (str(plain_zero(end)) for end in (i.value, i.lower, i.upper))
                rows.append([guarded(name), str(step), str(unknowns), f"{seconds:.3f}", *ends])
    write_csv(path, rows)
