"""Long runs on a volume: shards, the store, limits, Ctrl-C and the progress bar."""

import io
import json
import logging
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import redirect_stderr

import numpy as np
import pytest
import yaml
from truths import ROOT, holds

from msfem import OfflineStore, certify, limits, read_problem
from msfem.cli import main
from msfem.cli.progress import progress_bar
from msfem.engines.cells.solution import CellSolution
from msfem.parallel import run_tasks

BOARD = np.where(np.add.outer(range(4), range(4)) % 2, 4.0, 1.0)
"""It conducts 2 along either side."""
CLEAR = "\r\033[K"


def rod(folder, length, cells, tolerance):
    """A checkerboard in y and z, drawn out along x, with so many cells to a square."""
    section = np.kron(BOARD, np.ones((cells, cells)))
    np.save(folder / "rod.npy", np.repeat(section[..., None], length, axis=2))
    closed = {side: {"neumann": 0} for side in ("xmin", "xmax", "zmin", "zmax")}
    keys = {
        "domain": [0, length / len(section), 0, 1, 0, 1],
        "coefficient": {"file": "rod.npy"},
        "boundary": closed | {"ymax": {"dirichlet": 1}},
        "goals": {"q": {"kind": "flux", "direction": "y"}},
        "tolerance": tolerance,
    }
    (path := folder / "rod.yaml").write_text(yaml.safe_dump(keys))
    return path


def snakemake(folder, *options):
    command = [sys.executable, "-m", "snakemake", "certify", "--cores", "2", *options]
    command += ["--config", "problem=rod.yaml", "shards=2"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture(scope="module")
def sharded(tmp_path_factory):
    """The workflow's folder for a rod that is large enough for tiles, and has several."""
    folder = tmp_path_factory.mktemp("shards")
    shutil.copy(ROOT / "Snakefile", folder)
    for name in ("config", "workflow", "profiles"):
        shutil.copytree(ROOT / name, folder / name)
    rod(folder, length=144, cells=3, tolerance=0.015)
    snakemake(folder)
    return folder / "results/certify/rod"


@pytest.fixture(scope="module")
def problem(sharded):
    return read_problem(sharded.parents[2] / "rod.yaml")


@pytest.fixture(scope="module")
def alone(problem):
    return certify(problem, jobs=1).goals["q"]


@pytest.fixture
def store(sharded, tmp_path):
    return OfflineStore(shutil.copytree(sharded / "store", tmp_path / "store"))


def tiles(directory):
    return {file.name for file in directory.glob("tile-*")}


@pytest.mark.slow
def test_shards_divide_the_tiles_and_agree_with_one_process(sharded, alone):
    report = json.loads((sharded / "result.json").read_text())
    interval = report["goals"]["q"]
    assert report["converged"] and interval["lower"] <= 2 <= interval["upper"]
    assert [interval["lower"], interval["upper"]] == pytest.approx(
        [alone.lower, alone.upper], rel=1e-12
    )
    first, second = (tiles(sharded / f"shards/{k}") for k in (0, 1))
    assert first and second and not first & second and not tiles(sharded / "plan")
    # The last job stores what it solves, so it has solved no tile.
    assert tiles(sharded / "store") == first | second


@pytest.mark.slow
def test_lost_shard_reruns_alone(sharded, tmp_path):
    folder = shutil.copytree(sharded.parents[2], tmp_path / "copy")
    own = folder / "results/certify/rod"
    for lost in ("shards/1", "store"):
        shutil.rmtree(own / lost)
    (own / "result.json").unlink()
    jobs = snakemake(folder, "--dry-run")
    assert re.findall(r"rule (\w+):", jobs) == ["certify_shard", "certify_gather", "certify"]
    assert re.findall(r"wildcards: shard=(\d)", jobs) == ["1"]


def test_stored_solves_and_tiles_are_not_done_again(problem, store, alone):
    """What is solved is written, to a new file that takes the old one's place."""

    def entries():
        return {f: (f.stat().st_ino, f.stat().st_mtime_ns) for f in store.directory.glob("*.npz")}

    before = entries()
    assert {file.name.partition("-")[0] for file in before} == {"pairs", "tile"}
    assert certify(problem, store=store, jobs=1).goals["q"].value == pytest.approx(alone.value)
    assert entries() == before


def test_damaged_entries_are_solved_again_and_mended(problem, store, alone, caplog):
    (pairs,), (altered, swapped, sound) = (
        sorted(store.directory.glob(f"{kind}-*")) for kind in ("pairs", "tile")
    )
    pairs.write_bytes(pairs.read_bytes()[:200])
    swapped.write_bytes(sound.read_bytes())
    entry = dict(np.load(altered))
    np.savez(altered, **entry | {"values": entry["values"] / 2})
    with caplog.at_level(logging.WARNING, "msfem"):
        for _ in range(2):
            interval = certify(problem, store=store, jobs=1).goals["q"]
            assert [interval.lower, interval.upper] == pytest.approx(
                [alone.lower, alone.upper], rel=1e-12
            )
            assert caplog.text.count("computing it again") == 3


def test_store_of_other_loads_is_not_used(tmp_path):
    path, store = rod(tmp_path, length=2, cells=1, tolerance=0.1), OfflineStore(tmp_path / "store")
    assert holds(certify(read_problem(path), store=store).goals["q"], 2)
    assert any(store.directory.iterdir())
    path.write_text(path.read_text().replace("dirichlet: 1", "dirichlet: 3"))
    assert holds(certify(read_problem(path), store=store).goals["q"], 6)


@pytest.fixture
def upscaling(tmp_path):
    rod(tmp_path, length=2, cells=1, tolerance=1)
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
