import csv
import hashlib
import json
import os
import re
import signal
import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pytest
from truths import ACROSS, case_file

from msfem.cli import main
from msfem.cli.quantities import duration, size


def test_json_is_alone_on_standard_output():
    command = [sys.executable, "-m", "msfem", "certify", case_file("checkerboard"), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    result = json.loads(done.stdout)
    goal = result["goals"]["effective"]
    assert result["converged"] is True
    assert goal["lower"] <= 3 <= goal["upper"] <= 1.01 * goal["value"]
    assert "step 0" in done.stderr


def test_step_limit_exits_3_with_a_valid_interval(capsys):
    assert main(["certify", str(case_file("checkerboard")), "--max-steps", "0", "--json"]) == 3
    result = json.loads(capsys.readouterr().out)
    assert result["converged"] is False
    assert result["goals"]["effective"]["lower"] <= 3 <= result["goals"]["effective"]["upper"]


def test_table_rounds_outwards(capsys):
    arguments = ["certify", str(case_file("checkerboard")), "--tolerance", "0.1"]
    assert main([*arguments, "--json"]) == 0
    exact = json.loads(capsys.readouterr().out)["goals"]["effective"]
    main(arguments)
    lower, upper = map(float, capsys.readouterr().out.split()[-3:-1])
    assert exact["lower"] - 1e-3 < lower <= exact["lower"]
    assert exact["upper"] <= upper < exact["upper"] + 1e-3


def test_progress_lines_hold_the_truth_as_printed(caplog):
    """Across a laminate the truth is an end of the interval, so any inward rounding misses it."""
    assert main(["certify", str(case_file("laminate")), "--tolerance", "1e-6"]) == 0
    intervals = re.findall(r"effective in \[(\S+), (\S+)\]", caplog.text)
    assert intervals
    assert all(float(lower) <= 0.76**0.5 <= float(upper) for lower, upper in intervals)


def test_zero_goal_exits_3_with_a_hint(write, capsys):
    assert main(["certify", str(write(source="x - 0.5", mesh={"coarse": [2, 2]})), "--json"]) == 3
    output = capsys.readouterr()
    goal = json.loads(output.out)["goals"]["q"]
    assert goal["lower"] <= 0 <= goal["upper"]
    assert "absolute_tolerance" in output.err


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("absent.yaml", [], "cannot be read"),
        ("problem.yaml", ["--tolerance", "-1"], "--tolerance: must be positive"),
        ("problem.yaml", ["--max-steps", "-1"], "--max-steps: must be zero or more"),
    ],
)
def test_bad_input_exits_2_with_one_message(write, capsys, name, options, cause):
    path = write().with_name(name)
    assert main(["certify", str(path), *options]) == 2
    output = capsys.readouterr()
    assert not output.out
    assert output.err.startswith(f"msfem: {path}: {cause}")
    assert output.err.count("\n") == 1


def test_init_writes_a_file_that_checks_and_certifies(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert [main(["init"]), main(["check", "problem.yaml"]), main(["certify", "problem.yaml"])] == [
        0
    ] * 3
    assert "left    u = 25" in capsys.readouterr().out
    assert (tmp_path / "problem-check.png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "problem.yaml").write_text("mine")
    assert main(["init"]) == 2
    assert (tmp_path / "problem.yaml").read_text() == "mine"


def test_output_holds_the_result_the_history_the_fields_and_a_figure(write, tmp_path):
    name = "=$\\bad{ ../é"
    goals = {name: {"kind": "flux", "direction": "x"}}
    path = write(domain=[0, 2, 0, 1], coefficient="3 + y", boundary=ACROSS, goals=goals)
    out = tmp_path / "out dir"
    assert main(["certify", str(path), "--output", str(out)]) == 0
    result = json.loads((out / "result.json").read_text())
    assert result["goals"][name]["lower"] <= 1.75 <= result["goals"][name]["upper"]
    assert result["input_sha256"] == {str(path): hashlib.sha256(path.read_bytes()).hexdigest()}
    assert result["msfem_version"] == version("msfem")
    (row,) = csv.DictReader((out / "history.csv").read_text().splitlines())
    assert (row["goal"], float(row["upper"])) == ("'" + name, result["goals"][name]["upper"])
    assert (out / "summary.png").read_bytes().startswith(b"\x89PNG")
    content = (out / "fields.vtk").read_bytes()
    nx, ny = (int(n) - 1 for n in re.search(rb"DIMENSIONS (\d+) (\d+)", content).groups())
    u = np.frombuffer(content.split(b"u double 1\nLOOKUP_TABLE default\n")[1], ">f8", nx * ny)
    assert u == pytest.approx(np.tile((np.arange(nx) + 0.5) / nx, ny))


@pytest.mark.slow
@pytest.mark.parametrize("closed", [["stdout"], ["stderr"], ["stdout", "stderr"]])
@pytest.mark.parametrize(("options", "status"), [([], 0), (["--max-steps", "0"], 3)])
def test_closed_pipe_costs_neither_the_files_nor_the_status(tmp_path, closed, options, status):
    reader, writer = os.pipe()
    os.close(reader)
    streams = dict.fromkeys(["stdout", "stderr"], subprocess.PIPE) | dict.fromkeys(closed, writer)
    command = [sys.executable, "-m", "msfem", "certify", case_file("checkerboard"), *options]
    done = subprocess.run([*command, "--output", tmp_path], check=False, **streams)
    os.close(writer)
    assert done.returncode == status
    assert b"pipe" not in (done.stderr or b"")
    written = {file.name for file in tmp_path.iterdir()}
    assert written == {"result.json", "history.csv", "fields.vtk", "summary.png"}


@pytest.mark.parametrize("options", [[], ["--max-time", "1h"]])
def test_ctrl_c_prints_the_best_intervals_so_far(options):
    command = [sys.executable, "-m", "msfem", "certify", case_file("checkerboard"), "--json"]
    with subprocess.Popen(
        [*command, "--tolerance", "1e-13", *options],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        # A job in the background inherits a Ctrl-C that is ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert b"step 1" in [process.stderr.readline() for _ in range(2)][1]
        process.send_signal(signal.SIGINT)
        output, errors = process.communicate()
    goal = json.loads(output)["goals"]["effective"]
    assert process.returncode == 130
    assert b"Traceback" not in errors
    assert goal["lower"] <= 3 <= goal["upper"]


@pytest.mark.parametrize("arguments", [["--version"], ["--help"], ["upscale", "--help"]])
def test_help_has_examples_and_version_works(capsys, arguments):
    with pytest.raises(SystemExit, match="0"):
        main(arguments)
    assert ("examples:" if "--help" in arguments else version("msfem")) in capsys.readouterr().out


def test_limits_take_units():
    assert [size(text) for text in ("2", "500MB", "1GiB", "4g")] == [2, 0.5, 2**30 / 1e9, 4]
    assert [duration(text) for text in ("3", "3s", "2min", "1h")] == [3, 3, 120, 3600]
