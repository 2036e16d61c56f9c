"""Check the directory of `--output`, and write the fields and the figure into it."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path

from msfem import limits
from msfem.api.result import Certification, LastSolution
from msfem.api.schedule import Schedule
from msfem.engines.solution import Solution
from msfem.errors import ProblemError, make_directory
from msfem.problem.model import Problem

_VOXEL_BYTES = 56  # the fields in single precision, and the copies that go to the file
_PIXEL_BYTES = 250  # of a point at which a plane's fields are worked out
_DRAWN_PIXEL_BYTES = 100
_FIGURE_BYTES = 70e6  # Matplotlib, its fonts and its canvas


def writable(directory: Path, problem: Problem) -> Path:
    """Return the directory, once it exists, can be written to, and has no input to overwrite.

    This is checked before the solve, so that no result is lost to it.
    """
    option = f"--output: {directory}"
    make_directory(option, directory)
    if not os.access(directory, os.W_OK):
        raise ProblemError(f"{option}: not a usable directory: it cannot be written to")
    inputs = {file.resolve() for file in (problem.file, *problem.data_files) if file}
    for name in ("result.json", "history.csv", "summary.png"):
        if (directory / name).resolve() in inputs:
            raise ProblemError(f"{option}: this would overwrite the input {name}")
    return directory


class _MakingRoom(LastSolution):
    """A result's solution. Computing it again may free the others, so one at a time has to fit."""

    def __init__(self, last: LastSolution, schedule: Schedule, name: str) -> None:
        self._last, self._schedule, self._name = last, schedule, name

    @property
    def is_held(self) -> bool:
        return self._last.is_held

    def get(self) -> Solution:
        self._schedule.with_room(self._last.get, self._name)
        return self._last.get()

    def release(self) -> None:
        self._last.release()


def write_fields_and_figure(
    directory: Path, results: Mapping[str, Certification], schedule: Schedule
) -> None:
    """Write the VTK files and the figure. Each is first checked against the limit on memory."""
    limits.return_freed_memory()
    results = {
        name: replace(result, _last=_MakingRoom(result._last, schedule, name))
        for name, result in results.items()
    }
    # Solutions still in memory go first, since making room for the others may free them.
    for name in sorted(results, key=lambda name: not results[name]._last.is_held):
        path = directory / (f"fields-{name}.vtk" if name else "fields.vtk")
        schedule.with_room(partial(_write_fields, path, results[name]), name)
    schedule.with_room(partial(_write_figure, directory / "summary.png", list(results.values())))


def _write_fields(path: Path, result: Certification) -> None:
    from msfem.output.sampled import output_lines
    from msfem.output.vtk import write_fields

    _ = result._solution  # if it was freed, it takes its memory before the rest is reserved
    problem = result._problem
    if problem.dimension > 2:
        limits.reserve(_VOXEL_BYTES * prod(len(lines) - 1 for lines in output_lines(problem)))
    else:
        limits.reserve(_PIXEL_BYTES * _pixels(problem))
    write_fields(path, result)


def _write_figure(path: Path, results: list[Certification]) -> None:
    limits.return_freed_memory()
    pixels = sum(_pixels(result._problem) for result in results)
    limits.reserve(_FIGURE_BYTES + _DRAWN_PIXEL_BYTES * pixels)
    from msfem.output.figures import result_figure, save

    save(result_figure(results), path)


def _pixels(problem: Problem) -> int:
    from msfem.output.sampled import picture_lines

    return prod(len(picture_lines(problem, axis)) for axis in (0, 1))
