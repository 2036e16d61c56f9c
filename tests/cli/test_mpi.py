"""The command and the workflow on real MPI ranks."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
import yaml
from truths import ROOT

from msfem.cli import main

pytest.importorskip("mpi4py")
pytestmark = pytest.mark.slow

PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
BOARD = np.kron(np.add.outer(range(4), range(4)) % 2, np.ones((6, 6))).astype(np.uint8)
ROD = np.repeat(BOARD[..., None], 5, axis=2)
"""A checkerboard in y and z, whose labels are to have the values 1 and 4."""
EXACT = {"x": 2.5, "y": 2, "z": 2}


def on_ranks(count, *arguments):
    return ["mpiexec", "-n", str(count), sys.executable, "-m", "msfem", *map(str, arguments)]


def run(command, **options):
    environment = os.environ | {"PATH": PATH}
    return subprocess.run(
        command, env=environment, capture_output=True, text=True, timeout=600, **options
    )


@pytest.fixture
def rod(tmp_path):
    np.save(tmp_path / "rod.npy", ROD)
    return [tmp_path / "rod.npy", "--phases", "0=1,1=4"]


@pytest.mark.parametrize(("count", "boundary"), [(2, "fixed"), (3, "periodic")])
def test_ranks_hold_the_truth_and_one_of_them_prints(rod, count, boundary):
    done = run(on_ranks(count, "upscale", *rod, "--boundary", boundary, "--json", "--compare"))
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    for axis, exact in EXACT.items():
        interval = report["goals"][axis if boundary == "fixed" else 2 * axis]
        assert interval["lower"] <= exact <= interval["upper"] < 1.03 * exact
    assert report["arithmetic_mean"] == pytest.approx(2.5)
    assert done.stderr.count("step 0") == (3 if boundary == "fixed" else 1)


def test_ranks_write_the_fields_of_the_whole_volume(tmp_path, capsys):
    pores = np.random.default_rng(0).random((14, 13, 12)) < 0.6
    np.save(file := tmp_path / "pores.npy", pores)
    options = "--direction", "z", "--tolerance", "0.1", "--output"
    assert run(on_ranks(3, "upscale", file, *options, tmp_path / "three")).returncode == 0
    assert main(["upscale", str(file), *options, str(tmp_path / "one")]) == 0
    one, three = (json.loads((tmp_path / n / "result.json").read_text()) for n in ("one", "three"))
    assert three["porosity"] == pytest.approx(pores.mean())
    assert three["connected_porosity"] == pytest.approx(one["connected_porosity"])
    assert three["goals"]["z"]["lower"] < one["goals"]["z"]["value"] < three["goals"]["z"]["upper"]
    sizes = {(tmp_path / n / "fields-z.vtk").stat().st_size for n in ("one", "three")}
    assert len(sizes) == 1


def test_problem_that_cannot_be_divided_is_left_to_the_first_rank(tmp_path):
    (file := tmp_path / "layers.csv").write_text("1,4\n1,4\n")
    done = run(on_ranks(2, "upscale", file, "--json"))
    interval = json.loads(done.stdout)["goals"]["x"]
    assert done.returncode == 0 and interval["lower"] <= 1.6 <= interval["upper"]


def test_first_rank_goes_on_alone_where_the_tiles_stall(rod):
    options = "--direction", "z", "--tolerance", "1e-7", "--max-steps", "2", "--json"
    done = run(on_ranks(2, "upscale", *rod, *options))
    interval = json.loads(done.stdout)["goals"]["z"]
    assert done.returncode == 3 and interval["lower"] <= 2 <= interval["upper"]
    assert "cells of degree" in done.stderr


def test_bad_cell_in_the_last_slab_gets_one_message(tmp_path):
    labels = ROD.copy()
    labels[-5, 2, 3] = 7
    np.save(file := tmp_path / "rod.npy", labels)
    done = run(on_ranks(3, "upscale", file, "--phases", "0=1,1=4"))
    assert done.returncode == 2 and not done.stdout
    assert done.stderr.count("msfem:") == 1 and "i = 4, j = 3, k = 20" in done.stderr


def test_all_ranks_stop_at_a_limit_with_the_best_interval(rod):
    options = "--direction", "z", "--tolerance", "1e-9", "--max-steps", "1", "--json"
    done = run(on_ranks(2, "upscale", *rod, *options))
    interval = json.loads(done.stdout)["goals"]["z"]
    assert done.returncode == 3 and interval["lower"] <= 2 <= interval["upper"]
    done = run(on_ranks(2, "upscale", *rod, "--max-memory", "0.01"))
    assert done.returncode == 3 and done.stderr.count("msfem:") == 1 and "memory" in done.stderr


def test_rank_that_dies_ends_the_run_with_an_error(rod):
    command = on_ranks(3, "upscale", *rod, "--direction", "z", "--tolerance", "1e-9")
    with subprocess.Popen(
        command, env=os.environ | {"PATH": PATH}, stderr=subprocess.PIPE, text=True
    ) as launcher:
        assert any("step 0" in line for line in launcher.stderr)
        family = psutil.Process(launcher.pid).children(recursive=True)
        ranks = [process for process in family if process.cmdline()[1:3] == ["-m", "msfem"]]
        assert len(ranks) == 3
        ranks[-1].kill()
        assert launcher.wait(120) not in (0, 3)


def test_launch_without_mpi4py_says_how_to_get_it(rod, monkeypatch, capsys):
    monkeypatch.setenv("PMI_RANK", "0")
    monkeypatch.setenv("PMI_SIZE", "2")
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    assert main(["upscale", *map(str, rod)]) == 2
    assert "pip install '.[mpi]'" in capsys.readouterr().err


def test_workflow_certifies_a_problem_on_ranks(rod, tmp_path):
    shutil.copy(ROOT / "Snakefile", tmp_path)
    for name in ("config", "workflow", "profiles"):
        shutil.copytree(ROOT / name, tmp_path / name)
    closed = {side: {"neumann": 0} for side in ("xmin", "xmax", "ymin", "ymax")}
    keys = {
        "domain": [0, 0.25, 0, 1, 0, 1],
        "coefficient": {"file": "rod.npy", "phases": {0: 1, 1: 4}},
        "boundary": closed | {"zmax": {"dirichlet": 1}},
        "goals": {"q": {"kind": "flow", "through": "zmax"}},
    }
    (tmp_path / "rod.yaml").write_text(yaml.safe_dump(keys))
    command = [sys.executable, "-m", "snakemake", "certify", "--cores", "2"]
    done = run([*command, "--config", "problem=rod.yaml", "ranks=2"], cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    report = json.loads((tmp_path / "results/certify/rod/result.json").read_text())
    assert report["goals"]["q"]["lower"] <= 0.5 <= report["goals"]["q"]["upper"]
    assert report["converged"] and report["balance"]["zmax"] == pytest.approx(0.5, rel=0.1)
