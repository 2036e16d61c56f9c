"""The directions of `upscale` share one budget of time and memory."""

import json
import weakref
from types import SimpleNamespace

import numpy as np
import pytest

from msfem import LimitReached, limits, plot, upscale
from msfem.api import routes
from msfem.cli import main, output
from msfem.engines.cells.solution import CellSolution

VOLUME = 1.0 + 9.0 * (np.random.default_rng(0).random((3, 3, 3)) > 0.5)


@pytest.fixture
def volume_file(tmp_path):
    np.save(tmp_path / "volume.npy", VOLUME)
    return str(tmp_path / "volume.npy")


@pytest.fixture
def solves(monkeypatch):
    """The direction of each solve, and a hook that is told it, and the others that hold memory."""
    record = SimpleNamespace(order=[], before=lambda name, others: None)
    alive, solve = [], CellSolution.on.__func__

    def recorded(cls, layout, *arguments):
        name = next(iter(layout.problem.goals))
        record.before(name, {other for other, kept in alive if kept() and other != name})
        solution = solve(cls, layout, *arguments)
        record.order.append(name)
        alive.append((name, weakref.ref(solution.pairs[0])))
        return solution

    monkeypatch.setattr(CellSolution, "on", classmethod(recorded))
    return record


def room_for_one(name, others):
    if others:
        raise limits.OutOfMemory("it needs more memory")


def test_every_direction_gets_an_interval_before_any_is_refined(solves):
    assert upscale(VOLUME, max_time=600).converged
    assert solves.order[:3] == ["x", "y", "z"] and len(solves.order) > 3


def test_direction_with_no_path_goes_first(solves):
    assert upscale(VOLUME * np.array([1, 0, 1])[:, None, None], max_time=600).converged
    assert solves.order[0] == "z"


def test_first_direction_may_take_all_the_time(solves):
    deadlines = set()
    solves.before = lambda *_: deadlines.add(limits.current().deadline)
    upscale(VOLUME, max_time=600)
    assert len(deadlines) == 1


@pytest.mark.parametrize("max_time", [None, 600])
def test_direction_that_misses_costs_no_other_its_interval(solves, volume_file, capsys, max_time):
    def miss_x(name, others):
        if name == "x":
            raise LimitReached(limits.OUT_OF_TIME)

    solves.before = miss_x
    found = upscale(VOLUME, max_time=max_time)
    assert (list(found.goals), found.converged) == (["y", "z"], False)
    assert found.reason == f"there is no interval in x: {limits.OUT_OF_TIME}"
    assert main(["upscale", volume_file]) == 3
    assert "no interval in x" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("max_time", [None, 600])
def test_directions_make_room_for_each_other_and_stay_usable(solves, max_time):
    solves.before = room_for_one
    tight = upscale(VOLUME, max_time=max_time)
    solves.before = lambda *_: None
    roomy = upscale(VOLUME)
    assert tight.converged and tight.goals == roomy.goals
    for name, flow in tight.flows.items():
        assert flow.potential(0.7, 1.2, 2.1) == roomy.flows[name].potential(0.7, 1.2, 2.1)
    assert plot(tight).axes


def test_plane_direction_chooses_its_engine_with_the_memory_of_the_others_freed(monkeypatch):
    spare, offers = [1e9], routes.offers

    def taking_half(*arguments):
        spare[0] /= 2
        return offers(*arguments)

    roomy = upscale(VOLUME[0])
    monkeypatch.setattr(limits, "spare_memory", lambda: spare[0])
    monkeypatch.setattr(routes, "offers", taking_half)
    tight = upscale(VOLUME[0])
    assert roomy.flows["x"]._last.is_held and not tight.flows["x"]._last.is_held
    assert tight.flows["x"].potential(0.7, 1.2) == roomy.flows["x"].potential(0.7, 1.2)


def test_command_keeps_no_finished_solution_that_it_will_not_write(solves, volume_file):
    held = set()
    solves.before = lambda name, others: held.update(others)
    assert main(["upscale", volume_file]) == 0
    assert not held


@pytest.mark.slow
def test_output_is_whole_with_room_for_one_direction(solves, volume_file, tmp_path):
    solves.before = room_for_one
    assert main(["upscale", volume_file, "--output", str(tmp_path / "tight")]) == 0
    solves.before = lambda *_: None
    assert main(["upscale", volume_file, "--output", str(tmp_path / "roomy")]) == 0
    for name in ("fields-x.vtk", "fields-y.vtk", "fields-z.vtk", "summary.png"):
        assert (tmp_path / "tight" / name).read_bytes() == (tmp_path / "roomy" / name).read_bytes()


def test_fields_that_do_not_fit_are_left_out(monkeypatch, volume_file, tmp_path, capsys):
    monkeypatch.setattr(output, "_VOXEL_BYTES", 1e15)
    assert main(["upscale", volume_file, "--output", str(tmp_path)]) == 3
    assert "are left out: it needs about" in capsys.readouterr().err
    assert json.loads((tmp_path / "result.json").read_text())["converged"]
    assert not list(tmp_path.glob("*.vtk"))


def test_comparison_that_does_not_fit_is_left_out(monkeypatch, caplog):
    monkeypatch.setattr("msfem.engines.cells.two_point._CELL_BYTES", {3: 1e9})
    found = upscale(VOLUME, compare=True, max_memory=10)
    assert found.converged and found.two_point is None
    assert "may take" in caplog.text


def test_linear_sides_drive_a_flow_where_no_path_crosses(tmp_path, capsys):
    wall = np.array([[1.0, 0.0, 1.0]])
    np.save(tmp_path / "wall.npy", wall)
    found = upscale(wall, boundary="linear")
    assert found.goals["xx"].lower > 0 and found.connected_porosity["x"] == 0
    tortuosity, effective = found.tortuosity["x"], found.goals["xx"]
    assert tortuosity.lower <= 2 / 3 / effective.value <= tortuosity.upper
    for boundary, is_blocked in (("linear", False), ("periodic", True), ("fixed", True)):
        assert main(["upscale", str(tmp_path / "wall.npy"), "--boundary", boundary]) == 0
        assert ("no path in x" in capsys.readouterr().out) == is_blocked


def test_island_has_no_path_under_linear_sides(tmp_path, capsys):
    np.save(tmp_path / "island.npy", np.pad([[1.0]], 1))
    assert main(["upscale", str(tmp_path / "island.npy"), "--boundary", "linear"]) == 0
    assert "no path in x\nno path in y" in capsys.readouterr().out
