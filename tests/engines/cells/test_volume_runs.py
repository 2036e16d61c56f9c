"""Long runs on a volume: the store, limits, Ctrl-C and the progress bar."""

import io
import json
import os
import re
import signal
import time
from contextlib import redirect_stderr

import pytest
from boards import drawn_out_board
from truths import holds

from msfem import OfflineStore, certify, limits, read_problem
from msfem.cli import main
from msfem.cli.progress import progress_bar
from msfem.engines.cells.solution import CellSolution
from msfem.parallel import run_tasks

CLEAR = "\r\033[K"


def test_store_of_other_loads_is_not_used(tmp_path):
    path = drawn_out_board(tmp_path, length=2, cells=1, tolerance=0.1)
    store = OfflineStore(tmp_path / "store")
    assert holds(certify(read_problem(path), store=store).goals["q"], 2)
    assert any(store.directory.iterdir())
    path.write_text(path.read_text().replace("dirichlet: 1", "dirichlet: 3"))
    assert holds(certify(read_problem(path), store=store).goals["q"], 6)


@pytest.fixture
def upscaling(tmp_path):
    drawn_out_board(tmp_path, length=2, cells=1, tolerance=1)
    return ["upscale", str(tmp_path / "rod.npy"), "--direction", "y"]


@pytest.mark.parametrize(
    ("cause", "status", "reason"),
    [
        ("time", 3, "time"),
        ("memory", 3, "memory"),
        ("steps", 3, "steps"),
        ("key", 130, "interrupt"),
    ],
)
def test_limit_or_ctrl_c_gives_the_best_interval_so_far(
    upscaling, monkeypatch, capsys, cause, status, reason
):
    clock, refined, steps = time.monotonic, CellSolution.refined, []
    stop = {
        "time": lambda: monkeypatch.setattr(time, "monotonic", lambda: clock() + 3600),
        "memory": lambda: monkeypatch.setattr(limits, "resident_memory", lambda: 1e15),
        "key": lambda: os.kill(os.getpid(), signal.SIGINT),
    }

    def stopped_after_one(solution, *arguments):
        steps.append(solution.intervals[0])
        if len(steps) == 2:
            stop[cause]()
        return refined(solution, *arguments)

    monkeypatch.setattr(CellSolution, "refined", stopped_after_one)
    options = ["--tolerance", "1e-6", "--max-time", "10min", "--json"]
    if cause == "steps":
        options += ["--max-steps", "1"]
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    try:
        assert main(upscaling + options) == status
    finally:
        signal.signal(signal.SIGINT, handler)
    report = json.loads(capsys.readouterr().out)
    interval = report["goals"]["y"]
    assert reason in report["reason"] and (report["converged"], report["steps"]) == (False, 1)
    assert steps[0].lower < interval["lower"] <= 2 <= interval["upper"] < steps[0].upper


class Terminal(io.StringIO):
    def isatty(self):
        return True


def on_a_terminal(arguments):
    """What each redrawing of the line shows."""
    with redirect_stderr(terminal := Terminal()):
        assert main(arguments) == 0
    return terminal.getvalue().split(CLEAR)[1:]


def test_bar_fills_while_its_interval_closes_in(upscaling, monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "100")
    first, *frames, last = on_a_terminal([*upscaling, "--tolerance", "0.005"])
    assert (first, last) == (f"[{20 * ' '}] no interval yet", "")
    shown = [re.match(r"\[(#*) *\] y in \[(.*), (.*?)\]", frame) for frame in frames]
    bars = [(len(m[1]), float(m[2]), float(m[3])) for m in shown if m]
    filled = [count for count, _, _ in bars]
    assert filled == sorted(filled) and (filled[0], filled[-1]) == (0, 20) and len(set(filled)) > 2
    assert all(lower <= 2 <= upper for _, lower, upper in bars)
    assert not any("\n" in frame for frame in frames)
    assert CLEAR not in capsys.readouterr().out


def test_bar_counts_the_work_within_a_step(monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    with redirect_stderr(terminal := Terminal()), progress_bar():
        run_tasks(lambda _: None, 3, label="tiles")
    assert re.findall(r"no interval yet; (\d) of 3 tiles", terminal.getvalue()) == ["0", "1", "2"]


def test_bar_fits_the_terminal_and_keeps_notices(write, monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    path = write(coefficient="3 + cos(640*pi*x) + cos(640*pi*y)", source=1)
    frames = on_a_terminal(["certify", str(path)])
    assert any(re.fullmatch(r"\d+ kinds of patch.*\n", frame) for frame in frames)
    assert max(len(frame) for frame in frames if frame.startswith("[")) == 29


def test_log_gets_a_line_for_each_step_and_no_bar(upscaling, caplog, capsys):
    on_a_terminal(upscaling)
    caplog.clear()
    capsys.readouterr()
    assert main([*upscaling, "--json"]) == 0
    output = capsys.readouterr()
    assert CLEAR not in output.err
    steps = re.findall(r"step (\d+): .* y in \[", caplog.text)
    assert list(map(int, steps)) == list(range(json.loads(output.out)["steps"] + 1))
