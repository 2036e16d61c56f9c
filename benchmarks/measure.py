"""Time and memory of a whole process, with its workers. For Linux."""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

_POLL_SECONDS = 0.004
_LONG_SECONDS = 75.0
_STOPPED_SHORT = 3  # the exit status of intervals that are wider than asked
_ROUNDS = 3


class Measurement(NamedTuple):
    """The seconds of each run of a command, its peak of memory, and the JSON that it printed."""

    times: list[float]
    megabytes: float
    result: dict[str, Any]
    largest_megabytes: float = 0.0
    """The peak of its largest process."""

    @property
    def seconds(self) -> float:
        return median(self.times)

    @property
    def time(self) -> str:
        """The median seconds as text, with half the range of the runs."""
        if len(self.times) == 1:
            return f"{self.seconds:.2f}"
        spread = (max(self.times) - min(self.times)) / 2
        return f"{self.seconds:.2f} ± {spread:.2f}"

    @property
    def half_width(self) -> float:
        """The largest relative half-width of a goal. Off-diagonal entries do not count."""
        named = self.result["goals"].items()
        goals = [goal for name, goal in named if goal["value"] and name not in ("xy", "xz", "yz")]
        return max(abs((g["upper"] - g["lower"]) / 2 / g["value"]) for g in goals)


def use_two_cores() -> None:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])


def processor() -> str:
    return (
        Path("/proc/cpuinfo").read_text().partition("model name")[2].splitlines()[0].strip("\t :")
    )


def measured(command: list[str], rounds: int = _ROUNDS) -> Measurement:
    return alternated([command], rounds)[0]


def alternated(commands: list[list[str]], rounds: int = _ROUNDS) -> list[Measurement]:
    """A measurement of each command. They take turns, so that the machine's drift hits all alike.

    One round is enough if it is long.
    """
    runs = [[_once(command) for command in commands]]
    if sum(run.seconds for run in runs[0]) < _LONG_SECONDS:
        runs += [[_once(command) for command in commands] for _ in range(rounds - 1)]
    return [combined(own) for own in zip(*runs, strict=True)]


def combined(runs: Sequence[Measurement]) -> Measurement:
    times = [seconds for run in runs for seconds in run.times]
    largest = max(run.largest_megabytes for run in runs)
    return Measurement(times, max(run.megabytes for run in runs), runs[0].result, largest)


def _once(command: list[str]) -> Measurement:
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        peak = largest = 0
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, stderr=errors)
        while process.poll() is None:
            peaks = _peak_bytes(process.pid)
            peak, largest = max(peak, sum(peaks)), max([largest, *peaks])
            time.sleep(_POLL_SECONDS + (time.perf_counter() - started) / 500)
        seconds = time.perf_counter() - started
        output.seek(0)
        errors.seek(0)
        is_cut_off = process.returncode == _STOPPED_SHORT and "--max-time" in command
        if process.returncode and not is_cut_off:
            raise RuntimeError(f"{command} failed:\n{errors.read().decode()}")
        return Measurement([seconds], peak / 1e6, json.loads(output.read()), largest / 1e6)


def _peak_bytes(pid: int) -> list[int]:
    """The peak memory of a process and of each descendant. Pages that they share count in each."""
    peaks = []
    with suppress(OSError, IndexError):
        status = Path(f"/proc/{pid}/status").read_text()
        peaks.append(1024 * int(status.split("VmHWM:")[1].split()[0]))
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            peaks += _peak_bytes(int(child))
    return peaks
