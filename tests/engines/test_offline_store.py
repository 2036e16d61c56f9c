"""A store spares offline work, and is never trusted."""

import logging
from math import sqrt

import numpy as np
import pytest
from truths import ACROSS, EFFECTIVE, holds

import msfem.engines.patches.offline
from msfem import OfflineStore, ProblemError, certify, check_admissibility
from msfem.engines.direct.pairs import FineSolver

FINE = {
    "coefficient": {"xx": "2 + sin(256*pi*x)", "yy": "2 + cos(256*pi*y)"},
    "boundary": ACROSS,
    "goals": EFFECTIVE,
}


@pytest.fixture
def solves(monkeypatch):
    """The boxes of the patches that get solved."""
    boxes, solve = [], msfem.engines.patches.offline.patch_record

    def counted(medium, grid, *rest):
        boxes.append(grid.box)
        return solve(medium, grid, *rest)

    monkeypatch.setattr(msfem.engines.patches.offline, "patch_record", counted)
    return boxes


@pytest.fixture
def ask(problem_from, tmp_path):
    def ask(store=None, **keys):
        store = store or OfflineStore(tmp_path / "store")
        return certify(problem_from(**FINE | keys), store=store, jobs=1).goals["q"]

    return ask


def test_other_loads_and_sides_need_no_local_solve(ask, solves):
    assert holds(ask(), sqrt(3))
    assert len(solves) == 1
    assert holds(ask(boundary=ACROSS | {"right": {"dirichlet": 5}}), 5 * sqrt(3))
    # All of the source leaves by the left, so the flux is 1 - x.
    assert holds(ask(source=1, boundary=ACROSS | {"right": {"neumann": 0}}), 0.5)
    assert len(solves) == 1


def test_another_goal_solves_only_the_patches_that_it_cuts(ask, solves):
    ask()
    assert holds(ask(goals={"q": EFFECTIVE["q"] | {"box": [0, 0.3, 0, 1]}}), sqrt(3))
    whole, *cut = solves
    assert sum(box.measure for box in cut) == pytest.approx(whole.measure)


def test_store_in_memory_follows_sides_goals_and_media(ask, solves):
    store = OfflineStore()
    assert ask(store) == ask(store)
    assert holds(ask(store, source=1, boundary=ACROSS | {"right": {"neumann": 0}}), 0.5)
    assert len(solves) == 1
    assert holds(ask(store, goals={"q": EFFECTIVE["q"] | {"box": [0.11, 0.3, 0.2, 1]}}), sqrt(3))
    assert holds(ask(store, coefficient=FINE["coefficient"] | {"xx": "3 + sin(256*pi*x)"}), sqrt(8))


@pytest.mark.parametrize("fault", ["truncated", "empty", "altered", "swapped", "newer"])
def test_damaged_store_is_rebuilt(ask, tmp_path, fault, caplog):
    first, files = ask(), sorted((tmp_path / "store").iterdir())
    contents = [file.read_bytes() for file in files]
    for file, content, other in zip(files, contents, contents[::-1], strict=True):
        entry = dict(np.load(file))
        if fault == "altered":  # and saved again, so that the archive's own checksum is right
            entry["values"].reshape(-1).view(float)[-3] += 1
        if fault == "newer":
            entry["format"] = str(entry["format"]) + "0"
        np.savez(file, **entry)
        if fault in (spoiled := {"truncated": content[:200], "empty": b"", "swapped": other}):
            file.write_bytes(spoiled[fault])
    with caplog.at_level(logging.WARNING, "msfem"):
        assert ask() == first
        assert caplog.text.count("computing it again") == len(files) == 2
        ask()
        assert caplog.text.count("computing it again") == 2


def test_store_of_another_medium_is_not_used(ask):
    ask()
    assert holds(ask(coefficient=FINE["coefficient"] | {"xx": "2.1 + sin(256*pi*x)"}), sqrt(3.41))


def test_direct_solve_keeps_its_grid_and_then_its_factors(problem_from, tmp_path, monkeypatch):
    boxes = [{"box": box, "value": 9} for box in ([0, 0.5, 0, 0.5], [0.5, 1, 0.5, 1])]
    keys = {"coefficient": {"background": 1, "boxes": boxes}, "goals": EFFECTIVE}

    def solved(store, drop):
        problem = problem_from(**keys, boundary=ACROSS | {"right": {"dirichlet": drop}})
        result = certify(problem, store=store)
        assert result.converged and holds(result.goals["q"], 3 * drop)
        assert check_admissibility(result.primal).ok
        return result.steps

    assert solved(OfflineStore(tmp_path), 1) > 0
    store = OfflineStore(tmp_path)
    assert solved(store, 2) == solved(store, 3) == 0
    monkeypatch.delattr(FineSolver, "_factorised")
    assert solved(store, 4) == 0


def test_file_in_the_place_of_a_store_is_refused(write):
    with pytest.raises(ProblemError, match="not a usable directory: it is a file"):
        OfflineStore(write())
