"""Each condition against a closed form, with the solvers as they are and with them spoiled."""

import pickle
from math import e, exp, pi, sinh, sqrt

import numpy as np
import pytest
from cubes import MEAN, problem, robin, slab, through
from truths import holds

from msfem import ProblemError, certify, check_admissibility, make_problem, upscale
from msfem.cli import main
from msfem.engines import cells
from msfem.engines.cells import flux, stages
from msfem.errors import InadmissiblePair
from msfem.proof.ball import Ball
from msfem.proof.cells.pair import CellPair
from msfem.proof.tree import Tree


@pytest.fixture(autouse=True)
def on_cells(monkeypatch):
    """Make `certify` use the engine for cells, even where a plane engine is cheaper."""
    offer = cells.offer
    monkeypatch.setattr(cells, "offer", lambda *given: offer(*given)._replace(cost=-1))


def leakage(n):
    """u = exp(x), with formulas for the transfer and the value."""
    sides = {"xmin": {"dirichlet": 1}, "xmax": {"neumann": "exp(1)"}}
    leak = {"transfer": "1 + x", "value": "exp(x) - exp(x)/(1 + x)"}
    goals = MEAN, through("leakage"), through("xmax"), {"kind": "gradient", "direction": "x"}
    return problem(n, sides, goals, leakage=leak), [e - 1, 1 - e, e, e - 1]


def regions(n):
    """u falls from 3 at a flat contact to 1 in a solid one."""
    fixed = {
        "contact": {"box": slab(n, 0.25, 0.25), "value": 3},
        "lake": {"box": slab(n, 0.75, 1), "value": 1},
    }
    goals = through("contact"), MEAN, {"kind": "flux", "direction": "x"}
    return problem(n, {}, goals, fixed=fixed), [4, 2, -2]


def sloping_lake(n):
    """u = 3 + x² in the lake, and 3.25 in the rest."""
    fixed = {"lake": {"box": slab(n, 0, 0.5), "value": "3 + x^2"}}
    goals = MEAN, MEAN | {"box": slab(n, 0.25, 1)}, {"kind": "side_mean", "side": "ymax"}
    return problem(n, {}, goals, fixed=fixed), [3 + 1 / 6, 3 + 31 / 144, 3 + 1 / 6]


def periodic(n):
    """u = sin(2πx), up to a constant."""
    drop = MEAN | {"box": slab(n, 0, 0.5), "relative_to": slab(n, 0.5, 1)}
    sides, source = dict.fromkeys(["xmin", "xmax"], "periodic"), "4*pi^2*sin(2*pi*x)"
    return problem(n, sides, [drop, through("xmax")], source=source), [4 / pi, 2 * pi]


def curved(n):
    """u = sin(πx) sinh(πy)."""
    sides = dict.fromkeys(["xmin", "xmax", "ymin"], {"dirichlet": 0})  # noqa: RUF024
    sides["ymax"] = {"dirichlet": "sin(pi*x)*sinh(pi)"}
    return problem(n, sides, [{"kind": "gradient", "direction": "y"}]), [2 / pi * sinh(pi)]


def spoil(monkeypatch):
    """Put 1% of noise on what both solvers give."""
    rng = np.random.default_rng(0)
    flows, potentials = flux.FluxSolver.flows, stages.potentials

    def noisy(values):
        return values * rng.uniform(0.99, 1.01, values.shape)

    monkeypatch.setattr(flux.FluxSolver, "flows", lambda *given: noisy(flows(*given)))
    monkeypatch.setattr(stages, "potentials", lambda *given: map(noisy, potentials(*given)))


FAMILIES = pytest.mark.parametrize(
    "family", [robin, leakage, regions, sloping_lake, periodic, curved]
)


@FAMILIES
@pytest.mark.parametrize("dimension", [2, 3])
def test_condition_converges_to_its_closed_form(family, dimension):
    stated, truths = family(dimension)
    result = certify(stated, jobs=1)
    assert result.converged and all(map(holds, result.goals.values(), truths))
    assert result.balance is None or abs(sum(result.balance.values())) < 1e-9


@FAMILIES
@pytest.mark.parametrize("dimension", [2, 3])
def test_spoiled_solves_still_hold_the_truth(family, dimension, monkeypatch):
    stated, truths = family(dimension)
    spoil(monkeypatch)
    result = certify(stated, max_steps=0, jobs=1)
    assert all(map(holds, result.goals.values(), truths))
    assert all(check_admissibility(pair).ok for pair in (result.primal, *result.adjoints.values()))


@pytest.mark.parametrize(
    ("value", "mean"),
    [("abs(x - 0.3)", 0.29), ("1/(x^2 - x + 1)", 2 * pi / 27**0.5), ("tanh(100*(x - 0.3))", 0.4)],
)
def test_dirichlet_data_with_a_kink_or_a_front_converges(value, mean):
    result = certify(problem(2, {"ymax": {"dirichlet": value}}, [MEAN]), max_steps=6, jobs=1)
    assert result.converged and holds(result.goals["a"], mean)


def test_plane_flow_reaches_this_engine():
    sides = {"xmin": {"dirichlet": 0}, "xmax": {"dirichlet": 1}}
    assert isinstance(certify(problem(2, sides, [through("xmax")])).primal, CellPair)


def test_flux_that_is_not_repaired_gives_no_interval(monkeypatch):
    stated, _ = robin(2)
    spoil(monkeypatch)
    monkeypatch.setattr(Tree, "carried", lambda _, loads: Ball(0 * loads.middle, loads.radius))
    with pytest.raises(InadmissiblePair, match="not admissible"):
        certify(stated, jobs=1)


def test_oblique_laminate_has_its_periodic_tensor(write):
    path = write(coefficient="2 + 1.8*sin(2*pi*(x + y))")
    result = upscale(path, boundary="periodic", tolerance=1e-4)
    across = 0.76**0.5
    truths = (across + 2) / 2, (across - 2) / 2, (across + 2) / 2
    assert result.converged and list(result.goals) == ["xx", "xy", "yy"]
    assert all(map(holds, result.goals.values(), truths))


@pytest.mark.parametrize("value", [1, "1 + 0*x"])
def test_full_tensor_beside_an_insulator_flows_along_it(write, value):
    """u = x − y/2 in a strip of 0.6, so its flux is 3 − 1/2 along x."""
    entries = {"xx": 3, "xy": value, "yy": 2}
    gap = [{"box": [0, 1, 0.6, 1], "value": 0}]
    strip = {name: {"background": entry, "boxes": gap} for name, entry in entries.items()}
    sides = {"xmin": {"dirichlet": "-y/2"}, "xmax": {"dirichlet": "1 - y/2"}}
    result = certify(
        problem(2, sides, [{"kind": "flux", "direction": "x"}, MEAN], coefficient=strip)
    )
    assert result.converged and all(map(holds, result.goals.values(), [1.5, 0.35]))
    cell = upscale(write(coefficient=strip), boundary="periodic")
    assert cell.converged and all(map(holds, cell.goals.values(), [1.5, 0, 0]))
    assert cell.tortuosity is None
    # Level ends drive more than the periodic cell does, and less than u = x would.
    level_ends = upscale(write(coefficient=strip))
    assert (
        level_ends.converged
        and 1.5 < level_ends.goals["x"].lower < 1.8
        and level_ends.goals["y"].upper == 0
    )


def test_uniform_block_has_its_value_under_linear_sides():
    result = upscale(np.full((2, 3, 4), 5.0), boundary="linear")
    assert result.converged and all(map(holds, result.goals.values(), [5, 0, 0, 5, 0, 5]))


def test_new_source_that_does_not_balance_is_refused():
    with pytest.raises(ProblemError, match=r"source: .*add up to 1 "):
        periodic(2)[0].with_source(0).with_source(1)


def test_problem_of_cell_data_can_be_pickled():
    stated = make_problem(domain=[0, 1, 0, 1], coefficient=1, source=1, goals={"q": MEAN})
    assert b"msfem" in pickle.dumps(stated)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["aquifer", "five-spot", "heat", "unit-cell"])
def test_example_runs_as_it_is(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["init", "--example", name]) == main(["check", "problem.yaml"]) == 0
    assert main(["certify", "problem.yaml", "--output", "solved"]) == 0


def test_smooth_dirichlet_data_on_a_cube_gets_its_degree_at_once():
    value, rate = "sin(pi*x)*sin(pi*y)*exp(sqrt(2)*pi*(z - 1))", sqrt(2) * pi
    sides = {axis + end: {"dirichlet": value} for axis in "xyz" for end in ("min", "max")}
    result = certify(problem(3, sides, [MEAN], tolerance=0.01), max_steps=2)
    assert result.converged
    assert holds(result.goals["a"], (2 / pi) ** 2 * (1 - exp(-rate)) / rate)
