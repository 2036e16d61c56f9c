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
_REPEAT_SECONDS = 15.0
_MOST_RUNS = 5


class Measurement(NamedTuple):
    seconds: float
    megabytes: float
    result: dict[str, Any]

    @property
    def half_width(self) -> float:
        """The largest, relative to its value."""
        return max(
            abs((g["upper"] - g["lower"]) / 2 / g["value"]) for g in self.result["goals"].values()
        )


def measured(command: list[str]) -> Measurement:
    """The median of up to five runs; fewer, if they are long."""
    runs = [_once(command)]
    while len(runs) < _MOST_RUNS and sum(run.seconds for run in runs) < _REPEAT_SECONDS:
        runs.append(_once(command))
    seconds, megabytes, results = zip(*runs, strict=True)
    return Measurement(median(seconds), max(megabytes), results[0])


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
        return Measurement(seconds, peak / 1e6, json.loads(output.read()))


def _peak_bytes(pid: int) -> int:
    """Pages that a forked worker shares with its parent count twice."""
    total = 0
    with suppress(OSError, IndexError):
        total = 1024 * int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        total += sum(_peak_bytes(int(child)) for child in children)
    return total
