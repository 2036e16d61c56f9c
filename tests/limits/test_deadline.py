"""A run returns at its deadline wherever its work is, and leaves nothing running."""

import ctypes
import json
import os
import signal
import subprocess
import sys
import time
from threading import Event, current_thread

import numpy as np
import psutil
import pytest
from truths import case_file, holds

from msfem import LimitReached, certify, limits, plot, read_problem, upscale
from msfem.api.sample import Sample
from msfem.engines.cells import services, stages
from msfem.engines.direct.solution import FineSolution
from msfem.limits.deadline import run_until_deadline
from msfem.parallel import shared_zeros

PATIENCE = 60  # seconds, which only a failing test waits for
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only there")


@pytest.fixture
def hours(monkeypatch):
    """What is added to the clock, in this process and its workers."""
    added, clock = shared_zeros((1,)), time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: clock() + 3600 * added[0])
    return added


@pytest.fixture
def long_call(hours):
    """A stand-in for a library's call, during which the time runs out. It outlasts the test."""
    over = Event()

    def call(*_):
        hours[0] = 1
        assert over.wait(PATIENCE)

    yield call
    over.set()


def test_result_is_usable_while_a_long_call_goes_on(monkeypatch, long_call):
    monkeypatch.setattr(FineSolution, "refined", long_call)
    result = certify(read_problem(case_file("checkerboard")), max_time=600)
    assert (result.converged, result.reason) == (False, limits.OUT_OF_TIME)
    assert holds(result.goals["effective"], 3)
    assert np.isfinite([result.potential(0.3, 0.3), *result.flux(0.3, 0.3)]).all()
    assert plot(result).axes


def test_reading_counts_towards_the_time(monkeypatch, long_call):
    monkeypatch.setattr(Sample, "read", long_call)
    with pytest.raises(LimitReached, match="time"):
        upscale([[1.0, 4.0]], max_time=600)


def test_comparison_counts_towards_the_time(monkeypatch, long_call, caplog):
    monkeypatch.setattr(services, "two_point_conductivities", long_call)
    upscaling = upscale([[1.0, 4.0]], compare=True, max_time=600)
    assert holds(upscaling.goals["x"], 1.6) and holds(upscaling.goals["y"], 2.5)
    assert upscaling.two_point is None
    assert "two-point value in x, y is left out: the limit on time" in caplog.text


def test_abandoned_work_ends_without_a_checkpoint(hours):
    threads = []

    def spin():
        threads.append(current_thread())
        hours[0] = 1
        while hours[0]:
            pass

    with limits.within(limits.Limits.of(1, 600, None)), pytest.raises(LimitReached, match="time"):
        run_until_deadline(spin)
    threads[0].join(PATIENCE)
    is_alive, hours[0] = threads[0].is_alive(), 0
    assert not is_alive


def test_work_that_is_cancelled_at_its_deadline_blames_the_time():
    (cancelled := Event()).set()
    given = limits.Limits(deadline=time.monotonic() - 1, cancelled=(cancelled,))
    with limits.within(given), pytest.raises(LimitReached, match="time"):
        limits.checkpoint()


def test_error_of_work_under_a_deadline_reaches_the_caller():
    with limits.within(limits.Limits.of(1, 600, None)), pytest.raises(ZeroDivisionError):
        run_until_deadline(lambda: 1 / 0)


def test_work_with_no_deadline_stays_in_the_callers_thread():
    threads = []
    run_until_deadline(lambda: threads.append(current_thread()))
    assert threads == [current_thread()]


def wait_for_end(pid):
    for _ in range(100 * PATIENCE):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return
        except psutil.NoSuchProcess:
            return
        time.sleep(0.01)
    os.kill(pid, signal.SIGKILL)
    pytest.fail("the worker lives on")


@on_linux
@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.usefixtures("never_on_voxels")
def test_solve_that_holds_the_gil_is_killed(monkeypatch, hours, jobs):
    solver = shared_zeros((1,), int)

    def holding_the_gil(*_):
        solver[0], hours[0] = os.getpid(), 1
        ctypes.PyDLL(None).sleep(2 * PATIENCE)

    monkeypatch.setattr(stages, "fluxes", holding_the_gil)
    volume = 1.0 + np.random.default_rng(0).random((28, 28, 28))
    with pytest.raises(LimitReached, match="time"):
        upscale(volume, direction="x", jobs=jobs, max_time=600)
    assert solver[0] not in (0, os.getpid())
    wait_for_end(int(solver[0]))


def test_deadline_changes_no_digit():
    volume = 1.0 + np.random.default_rng(0).random((28, 28, 28))
    free, timed = (upscale(volume, direction="x", compare=True, max_time=t) for t in (None, 600))
    assert (free.goals, free.two_point) == (timed.goals, timed.two_point)


def test_command_exits_without_waiting_for_a_long_call():
    code = """
import atexit, sys, threading, time
from msfem.cli import main
from msfem.engines.direct.solution import FineSolution

def long_call(*_, clock=time.monotonic):
    time.monotonic = lambda: clock() + 3600
    threading.Event().wait()

FineSolution.refined = long_call
atexit.register(print, "an orderly exit")
sys.exit(main())
"""
    options = ["certify", case_file("checkerboard"), "--json", "--max-time", "600"]
    done = subprocess.run(
        [sys.executable, "-c", code, *options], capture_output=True, timeout=PATIENCE, check=False
    )
    goal = json.loads(done.stdout)["goals"]["effective"]
    assert done.returncode == 3 and goal["lower"] <= 3 <= goal["upper"]


@on_linux
@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_worker_ends_with_its_parent(ending):
    code = f"""
import os, time
from msfem import limits
from msfem.parallel import run_tasks

def task(_, parent=os.getpid()):
    if os.getpid() != parent:
        print(os.getpid(), flush=True)
    time.sleep({2 * PATIENCE})

with limits.within(limits.Limits(jobs=2)):
    run_tasks(task, 2)
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as parent:
        worker = int(parent.stdout.readline())
        parent.send_signal(ending)
        wait_for_end(worker)
