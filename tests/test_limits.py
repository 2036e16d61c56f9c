"""Limits on cores, time and memory, and the workers that share the work."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest
from truths import case_file, holds

from msfem import LimitReached, certify, limits, read_problem
from msfem.cli import main
from msfem.engines.direct.solution import FineSolution
from msfem.parallel import run_tasks, shared_zeros

TWO_CORES = limits.Limits(jobs=2)


def test_time_limit_keeps_the_best_intervals_so_far(monkeypatch):
    clock, refined = time.monotonic, FineSolution.refined

    def an_hour_later(*arguments):
        monkeypatch.setattr(time, "monotonic", lambda: clock() + 3600)
        return refined(*arguments)

    monkeypatch.setattr(FineSolution, "refined", an_hour_later)
    result = certify(read_problem(case_file("checkerboard")), max_time=600)
    assert (result.converged, result.steps) == (False, 0)
    assert "time" in result.reason
    assert holds(result.goals["effective"], 3)


def test_memory_limit_is_kept_and_the_intervals_hold():
    command = [sys.executable, "-m", "msfem", "certify", case_file("checkerboard"), "--json"]
    options = ["--tolerance", "1e-12", "--max-memory", "120MB"]
    done = subprocess.run([*command, *options], capture_output=True, text=True, check=False)
    result = json.loads(done.stdout)
    assert done.returncode == 3
    assert "may take 0.12 GB" in result["reason"]
    assert result["goals"]["effective"]["lower"] <= 3 <= result["goals"]["effective"]["upper"]


@pytest.mark.parametrize("option", [["--max-memory", "1MB"], ["--max-time", "1e-6"]])
def test_command_says_when_nothing_fits(capsys, option):
    assert main(["certify", str(case_file("defect_fine")), "--json", *option]) == 3
    output = capsys.readouterr()
    assert json.loads(output.out)["goals"] == {}
    assert "not even the first discretisation fits" in output.err


def test_default_limit_is_the_memory_that_is_free(monkeypatch):
    monkeypatch.setattr(limits, "free_memory", lambda: 0)
    with pytest.raises(LimitReached, match="memory"):
        certify(read_problem(case_file("flow")))


def test_medium_too_fine_for_the_memory_is_given_up_before_any_work(problem_from):
    problem = problem_from(coefficient="3 + cos(3e5*x) + cos(3e5*y)", source=1)
    with pytest.raises(LimitReached, match="memory"):
        certify(problem, max_memory=8)


def test_workers_change_no_digit():
    problem = read_problem(case_file("defect_exp"))
    assert certify(problem, jobs=1).goals == certify(problem, jobs=2).goals


def test_tasks_of_a_killed_worker_are_done_again():
    squares, parent = shared_zeros((40,)), os.getpid()

    def square(k):
        if os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(0.002)
        squares[k] = k * k

    with limits.within(TWO_CORES):
        run_tasks(square, 40)
    assert squares.tolist() == [k * k for k in range(40)]


def test_error_of_any_task_reaches_the_caller():
    for failing in range(4):
        with limits.within(TWO_CORES), pytest.raises(ZeroDivisionError):
            run_tasks(lambda k, failing=failing: time.sleep(0.01) or 1 / (k - failing), 4)


def test_certify_imports_no_heavy_library():
    code = (
        "import sys; from msfem.cli import main; main(['certify', sys.argv[1]]);"
        "assert not {'scipy', 'pandas', 'matplotlib', 'skfem', 'PIL'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code, case_file("flow")], check=True, capture_output=True)
