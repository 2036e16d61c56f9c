"""The commands `certify` and `upscale`."""

import json
from argparse import Namespace
from dataclasses import replace
from functools import partial
from itertools import chain
from math import inf
from pathlib import Path
from typing import Any

from msfem import ranks
from msfem.api.certify import run_within
from msfem.api.problems import read_problem
from msfem.api.sample import Sample
from msfem.api.schedule import Outcome, Schedule
from msfem.api.upscale import UpscalingRun
from msfem.cli import launch, output, printing
from msfem.cli.progress import progress_bar
from msfem.cli.status import DONE, INTERRUPTED, LIMIT_REACHED
from msfem.cli.streams import complain, say
from msfem.engines.store import OfflineStore
from msfem.errors import ProblemError
from msfem.inputs.formats.options import OPTION_NAMES, label
from msfem.limits import INTERRUPTION, Limits, heap
from msfem.output.summary import origin, summary, upscaling_summary, write_history, write_result
from msfem.problem.model import Problem


def solve(arguments: Namespace, started: float) -> int:
    """Run `certify` or `upscale`, print and write what it reached, and return the exit status."""
    heap.take_over()
    sharing, on_this_machine = launch.joined()
    # The other ranks wait here while the first one writes.
    with sharing.together():
        asked = arguments.jobs, arguments.max_time, arguments.max_memory, started
        limits, alone = Limits.of(*asked, processes=on_this_machine), Limits.of(*asked)
        run = _Run(arguments)
        with progress_bar(), ranks.among(sharing):
            try:
                cut_short = run_within(limits, run.compute)
            except KeyboardInterrupt:
                cut_short = INTERRUPTION
        if sharing.rank:
            return DONE
        return _reported(arguments, run, cut_short, alone)


def _reported(arguments: Namespace, run: "_Run", cut_short: str, limits: Limits) -> int:
    """Print and write what a run has reached, and return the exit status."""
    outcome = run.schedule.outcome(cut_short)
    results = outcome.results
    content, table = run.report(outcome, cut_short)
    directory = run.directory if results else None
    is_written = True
    try:
        if directory:
            write_result(directory / "result.json", content | run.inputs)
            write_history(directory / "history.csv", list(results.values()))
    finally:
        if text := json.dumps(content) if arguments.json else table:
            say(text)
        if not content["converged"]:
            complain(printing.shortfall(arguments.file, content["reason"], list(results.values())))
    if cut_short == INTERRUPTION:
        return INTERRUPTED
    if directory:
        if launch.rank_and_size()[1] > 1:
            run.schedule.release()  # a rank has only its slab's fields, so this one solves again
        write = partial(output.write_fields_and_figure, directory, results, run.schedule)
        if limit := run_within(replace(limits, deadline=inf), write):
            complain(
                f"msfem: --output: {directory}: some fields or the figure are left out: {limit}"
            )
            is_written = False
    return DONE if content["converged"] and is_written else LIMIT_REACHED


class _Run:
    """All the work that the limits cover, from reading on. A limit may end it at any point."""

    def __init__(self, arguments: Namespace) -> None:
        self._arguments = arguments
        store = OfflineStore(arguments.store) if getattr(arguments, "store", None) else None
        self.schedule = Schedule(arguments.max_steps, store, keeps_fields=bool(arguments.output))
        compare = getattr(arguments, "compare", False)
        self._upscaling = UpscalingRun(self.schedule, arguments.tolerance, compare)
        self.directory: Path | None = None
        self.inputs: dict[str, Any] = {}

    def compute(self) -> None:
        if self._arguments.command == "upscale":
            sample = _sample(self._arguments)
            self._prepare_output(self._with_tolerance(next(iter(sample.problems.values()))))
            self._upscaling.compute(sample)
        else:
            problem = self._with_tolerance(read_problem(self._arguments.file))
            self._prepare_output(problem)
            self.schedule.solve({"": problem})

    def _with_tolerance(self, problem: Problem) -> Problem:
        return replace(problem, tolerance=self._arguments.tolerance or problem.tolerance)

    def _prepare_output(self, problem: Problem) -> None:
        if self._arguments.output and not ranks.current().rank:
            self.directory = output.writable(Path(self._arguments.output), problem)
            self.inputs = origin(problem)

    def report(self, outcome: Outcome, cut_short: str) -> tuple[dict[str, Any], str]:
        """Return the JSON object and the table. The table is empty if there is no interval."""
        results = outcome.results
        why = cut_short if cut_short == INTERRUPTION else outcome.why_missing
        content = summary(list(results.values()), why)
        if upscaling := self._upscaling.upscaling(outcome, cut_short):
            sample, statistics = self._upscaling.sample, self._upscaling.statistics
            assert sample and statistics
            table = printing.upscaled(sample, statistics, upscaling) if results else ""
            return content | upscaling_summary(upscaling), table
        return content, printing.certified(results[""]) if results else ""


def _sample(arguments: Namespace) -> Sample:
    """Read the file of `upscale` as its options say."""
    given: dict[str, Any] = {}
    for name in (*OPTION_NAMES, "cell_size"):
        value = getattr(arguments, name)
        # An option of several words has a list for each word.
        given[name] = list(chain(*value)) if isinstance(value, list) else value
    if given["slice"]:
        given["slice"] = dict(given["slice"])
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
