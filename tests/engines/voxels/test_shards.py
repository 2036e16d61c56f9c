"""The workflow's shards, and the store of pressures and of tiles' records."""

import json
import logging
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from boards import drawn_out_board
from truths import ROOT

from msfem import OfflineStore, certify, read_problem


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
    drawn_out_board(folder, length=144, cells=3, tolerance=0.015)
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
    return {file.name for file in directory.glob("record-*")}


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


@pytest.mark.slow
def test_stored_solves_and_tiles_are_not_done_again(problem, store, alone):
    """What is solved is written, to a new file that takes the old one's place."""

    def entries():
        return {f: (f.stat().st_ino, f.stat().st_mtime_ns) for f in store.directory.glob("*.npz")}

    before = entries()
    assert {file.name.partition("-")[0] for file in before} == {"pressures", "record"}
    assert certify(problem, store=store, jobs=1).goals["q"].value == pytest.approx(alone.value)
    assert entries() == before


@pytest.mark.slow
def test_damaged_entries_are_solved_again_and_mended(problem, store, alone, caplog):
    (pressures,), (altered, swapped, sound, *_) = (
        sorted(store.directory.glob(f"{kind}-*")) for kind in ("pressures", "record")
    )
    pressures.write_bytes(pressures.read_bytes()[:200])
    swapped.write_bytes(sound.read_bytes())
    entry = dict(np.load(altered))
    entry["values"]["products"] /= 2
    np.savez(altered, **entry)
    with caplog.at_level(logging.WARNING, "msfem"):
        for _ in range(2):
            interval = certify(problem, store=store, jobs=1).goals["q"]
            assert [interval.lower, interval.upper] == pytest.approx(
                [alone.lower, alone.upper], rel=1e-12
            )
            assert caplog.text.count("computing it again") == 3
