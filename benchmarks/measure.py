"""Time and memory of a whole process, with its workers. For Linux."""

import json
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

_POLL_SECONDS = 0.004
_LONG_SECONDS = 25.0
_ROUNDS = 3


class Measurement(NamedTuple):
    times: list[float]
    megabytes: float
    result: dict[str, Any]

    @property
    def seconds(self) -> float:
        return median(self.times)

    @property
    def time(self) -> str:
        """With half the range of the runs."""
        spread = (max(self.times) - min(self.times)) / 2
        return f"{self.seconds:.2f}" + f" ± {spread:.2f}" * (len(self.times) > 1)

    @property
    def half_width(self) -> float:
        """The largest, relative to its value."""
        goals = [goal for goal in self.result["goals"].values() if goal["value"]]
        return max(abs((g["upper"] - g["lower"]) / 2 / g["value"]) for g in goals)


def measured(command: list[str]) -> Measurement:
    return alternated([command])[0]


def alternated(commands: list[list[str]]) -> list[Measurement]:
    """Three rounds, or one if it is long. Taking turns spreads the machine's moods evenly."""
    rounds = [[_once(command) for command in commands]]
    if sum(run.seconds for run in rounds[0]) < _LONG_SECONDS:
        rounds += [[_once(command) for command in commands] for _ in range(_ROUNDS - 1)]
    return [
        Measurement([r.seconds for r in runs], max(r.megabytes for r in runs), runs[0].result)
        for runs in zip(*rounds, strict=True)
    ]


def _once(command: list[str]) -> Measurement:
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        started, peak = time.perf_counter(), 0
        process = subprocess.Popen(command, stdout=output, stderr=errors)
        while process.poll() is None:
            peak = max(peak, _peak_bytes(process.pid))
            time.sleep(_POLL_SECONDS + (time.perf_counter() - started) / 500)
        seconds = time.perf_counter() - started
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise RuntimeError(f"{command} failed:\n{errors.read().decode()}")
        return Measurement([seconds], peak / 1e6, json.loads(output.read()))


def _peak_bytes(pid: int) -> int:
    """Pages that a forked worker shares with its parent count twice."""
    total = 0
    with suppress(OSError, IndexError):
        total = 1024 * int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        total += sum(_peak_bytes(int(child)) for child in children)
    return total
