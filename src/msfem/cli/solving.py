"""The commands `certify` and `upscale`."""

import ctypes
import json
import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from msfem.api.certify import solve_in_turn
from msfem.api.problems import read_problem
from msfem.api.result import Certification
from msfem.api.sample import Sample
from msfem.api.summary import origin, summary, upscaling_summary, write_history, write_result
from msfem.api.upscale import Upscaling
from msfem.cli import printing
from msfem.cli.progress import progress_bar
from msfem.cli.status import DONE, INTERRUPTED, LIMIT_REACHED
from msfem.engines.store import OfflineStore
from msfem.inputs.formats.options import OPTION_NAMES, label
from msfem.limits import LimitReached
from msfem.problem.errors import ProblemError, make_directory
from msfem.problem.statement import AnyProblem

_INTERRUPTION = "it was interrupted"


def solve(arguments: Namespace, started: float) -> int:
    _keep_freed_memory()
    sample = _sample(arguments) if arguments.command == "upscale" else None
    problems: list[AnyProblem]
    problems = list(sample.problems.values()) if sample else [read_problem(arguments.file)]
    problems = [replace(p, tolerance=arguments.tolerance or p.tolerance) for p in problems]
    directory = arguments.output and _writable(Path(arguments.output), problems[0])
    inputs = origin(problems[0]) if directory else {}
    with progress_bar():
        results, cut_short = _results(problems, arguments, started)
    content, upscaling = summary(results, cut_short), None
    if sample:
        upscaling = Upscaling.of(sample, results, arguments.compare and not cut_short)
        content |= upscaling_summary(upscaling)
    if arguments.json:
        print(json.dumps(content), flush=True)
    elif results and sample and upscaling:
        print(printing.upscaled(sample, upscaling), flush=True)
    elif results:
        print(printing.certified(results[0]), flush=True)
    if not content["converged"]:
        print(printing.shortfall(arguments.file, content["reason"], results), file=sys.stderr)
    if directory and results:
        write_result(directory / "result.json", content | inputs)
        write_history(directory / "history.csv", results)
        if cut_short != _INTERRUPTION:
            names = [f"fields-{name}" for name in sample.problems] if sample else ["fields"]
            _write_fields(directory, results, names)
    if content["converged"]:
        return DONE
    return INTERRUPTED if cut_short == _INTERRUPTION else LIMIT_REACHED


def _keep_freed_memory() -> None:
    """glibc would hand NumPy's temporary arrays back to the system, and fault them in again."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        trim_threshold, mmap_threshold = -1, -3
        mallopt(trim_threshold, 2**26)
        mallopt(mmap_threshold, 2**25)


def _sample(arguments: Namespace) -> Sample:
    given: dict[str, Any] = {
        name: getattr(arguments, name) for name in (*OPTION_NAMES, "cell_size")
    }
    given = {k: list(chain(*v)) if isinstance(v, list) else v for k, v in given.items()}
    given["slice"] = given["slice"] and dict(given["slice"])
    if listed := given["phases"]:
        try:
            given["phases"] = {label(text): value for text, value in listed}
        except ValueError:
            raise ProblemError(f"{arguments.file}: --phases: a label must be a number") from None
        if len(given["phases"]) < len(listed):
            raise ProblemError(f"{arguments.file}: --phases: a label is repeated")
    cell_size = given.pop("cell_size")
    return Sample.read(
        arguments.file,
        cell_size,
        arguments.direction,
        given,
        arguments.boundary,
        arguments.compare,
        lambda name: "--" + name.replace("_", "-"),
    )


def _results(
    problems: Sequence[AnyProblem], arguments: Namespace, started: float
) -> tuple[list[Certification], str]:
    """The best result of each problem that has one, and why there is no better."""
    store = OfflineStore(arguments.store) if getattr(arguments, "store", None) else None
    results: list[Certification] = []
    given = arguments.jobs, arguments.max_time, arguments.max_memory
    try:
        solve_in_turn(problems, results, None, arguments.max_steps, store, *given, started)
    except LimitReached as error:
        return results, str(error)
    except KeyboardInterrupt:
        return results, _INTERRUPTION
    return results, ""


def _writable(directory: Path, problem: AnyProblem) -> Path:
    """Checked before the solve, so that no result is lost to it, nor any input."""
    option = f"--output: {directory}"
    make_directory(option, directory)
    if not os.access(directory, os.W_OK):
        raise ProblemError(f"{option}: not a usable directory: it cannot be written to")
    inputs = {file.resolve() for file in (problem.file, *problem.data_files) if file}
    for name in ("result.json", "history.csv", "summary.png"):
        if (directory / name).resolve() in inputs:
            raise ProblemError(f"{option}: this would overwrite the input {name}")
    return directory


def _write_fields(directory: Path, results: Sequence[Certification], names: Sequence[str]) -> None:
    from msfem.api.figures import result_figure, save
    from msfem.api.sampled import write_fields

    for name, result in zip(names, results, strict=False):
        write_fields(directory / f"{name}.vtk", result)
    save(result_figure(results), directory / "summary.png")
