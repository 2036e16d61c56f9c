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
    """Return the JSON object of results whose goals have different names.

    `cut_short` says why other results are missing, if some are.
    """
    unmet = [result for result in results if not result.converged]
    goals: dict[str, Any] = {}
    for result in results:
        goals |= {name: _ends(interval) for name, interval in result.goals.items()}
    content = {
        "version": VERSION,
        "converged": not (unmet or cut_short),
        "reason": cut_short or (unmet or results)[0].reason,
        "steps": sum(result.steps for result in results),
        "unknowns": max((result.unknowns for result in results), default=0),
        "goals": goals,
    }
    if results and results[0].balance:
        content["balance"] = results[0].balance
    return _plain_zeros(content)


def upscaling_summary(upscaling: Upscaling) -> dict[str, Any]:
    """Return the keys that `upscale` adds to the `summary`."""
    content: dict[str, Any] = {
        "harmonic_mean": upscaling.harmonic_mean,
        "arithmetic_mean": upscaling.arithmetic_mean,
        "boundary_conditions": upscaling.boundary_conditions,
        "porosity": upscaling.porosity,
        "connected_porosity": upscaling.connected_porosity,
        "two_point": upscaling.two_point,
    }
    for key in ("tortuosity", "formation_factor"):
        if intervals := getattr(upscaling, key):
            content[key] = {
                name: None if interval is None else _ends(interval)
                for name, interval in intervals.items()
            }
    return _plain_zeros({key: value for key, value in content.items() if value is not None})


def _plain_zeros(content: Any) -> Any:
    """Return a copy with 0.0 in place of every -0.0, at any depth."""
    if isinstance(content, Mapping):
        return {key: _plain_zeros(value) for key, value in content.items()}
    return plain_zero(content) if isinstance(content, float) else content


def _ends(interval: Interval) -> dict[str, float | None]:
    """Return an interval's value and ends, with None for infinity, which JSON lacks."""
    ends = {"value": interval.value, "lower": interval.lower, "upper": interval.upper}
    return {key: value if isfinite(value) else None for key, value in ends.items()}


def origin(problem: Problem) -> dict[str, Any]:
    """Return what a result is computed from, and by which release."""
    from importlib.metadata import version

    files = [file for file in (problem.file, *problem.data_files) if file]
    hashes = {str(file): _sha256(file) for file in files}
    return {
        "tolerance": problem.tolerance,
        "msfem_version": version("msfem"),
        "input_sha256": hashes,
    }


def _sha256(file: Path) -> str:
    """Return the hash of a file or, for a folder of chunks, of their names and hashes."""
    if file.is_dir():
        lines = (f"{inner.name} {_sha256(inner)}\n" for inner in sorted(file.iterdir()))
        return hashlib.sha256("".join(lines).encode(errors="replace")).hexdigest()
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def write_result(path: str | Path, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=1) + "\n")


def write_history(path: Path, results: Sequence[Certification]) -> None:
    """Write a CSV file with a row for each goal at each step."""
    rows = [["goal", "step", "unknowns", "seconds", "value", "lower", "upper"]]
    for result in results:
        for step, (unknowns, seconds, goals) in enumerate(result._history):
            for name, interval in goals.items():
                ends = (
                    str(plain_zero(end)) for end in (interval.value, interval.lower, interval.upper)
                )
                rows.append([guarded(name), str(step), str(unknowns), f"{seconds:.3f}", *ends])
    write_csv(path, rows)
