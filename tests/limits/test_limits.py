"""Limits on cores, time and memory, and the workers that share the work."""

import errno
import json
import os
import signal
import subprocess
import sys
import time

import pytest
from truths import case_file, holds

from msfem import LimitReached, certify, limits, read_problem, upscale
from msfem.api.sample import Sample
from msfem.cli import main
from msfem.engines.direct.solution import FineSolution
from msfem.limits import machine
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


def test_reading_is_within_the_limits(monkeypatch):
    seen, read = [], Sample.read
    monkeypatch.setattr(Sample, "read", lambda *a: seen.append(limits.current()) or read(*a))
    upscale([[1.0, 4.0]], max_memory=3, jobs=1)
    assert seen[0].memory <= 3e9


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce it")
@pytest.mark.parametrize(
    ("option", "megabytes"), [("-v", 100), ("-v", 180), ("-v", 300), ("-d", 200)]
)
def test_ulimit_gives_a_message_or_the_best_interval(option, megabytes):
    command = [sys.executable, "-m", "msfem", "certify", case_file("checkerboard")]
    shell = ["sh", "-c", f'ulimit {option} {1000 * megabytes}; exec "$@"', "sh"]
    done = subprocess.run(
        [*shell, *command, "--tolerance", "1e-12"], capture_output=True, text=True, check=False
    )
    assert done.returncode == 3
    assert "memory" in done.stderr and "Traceback" not in done.stderr
    assert megabytes < 300 or "effective" in done.stdout


def test_sparse_solvers_are_not_loaded_into_too_little_address_space(monkeypatch):
    monkeypatch.delitem(sys.modules, "scipy.sparse.linalg", raising=False)
    monkeypatch.setattr(limits, "free_address_space", lambda: 120e6)
    with pytest.raises(LimitReached, match=r"0\.13 GB more of virtual memory"):
        upscale([[[1.0, 4.0]] * 2] * 2)


@pytest.mark.parametrize("error", [MemoryError(), OSError(errno.ENOMEM, "Cannot allocate memory")])
def test_failed_allocation_while_reading_is_a_limit(monkeypatch, error):
    def failing(*_):
        raise error

    monkeypatch.setattr(Sample, "read", failing)
    with pytest.raises(LimitReached, match="memory"):
        upscale([[1.0, 4.0]])


def test_missing_library_is_not_blamed_on_memory():
    with pytest.raises(ImportError), limits.allocating():
        raise ImportError


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "20000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 16),
        ("3:cpu,cpuacct:/host", {"cpu/cpu.cfs_quota_us": "4", "cpu/cpu.cfs_period_us": "2"}, 2),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
    ],
)
def test_cores_follow_the_quota_of_a_container(monkeypatch, tmp_path, groups, files, expected):
    for name, text in (files | {"own": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_ALL_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_cpu_quota", machine._cpu_quota.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    assert limits.Limits.of(None, None, None).jobs == expected


def test_blas_that_is_loaded_late_has_one_thread_and_gets_the_others_back():
    code = """
import os
from threadpoolctl import threadpool_info
from msfem.api.certify import computing
from msfem.limits import Limits

def threads():
    return {library["num_threads"] for library in threadpool_info()}

usual = threads()
for _ in range(2):
    with computing(Limits()):
        import scipy.linalg
        assert threads() == {1}
    assert threads() == usual and os.environ["OPENBLAS_NUM_THREADS"] == "2"
"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "-c", code], check=True, env=environment)
