"""Each condition on voxels against a closed form, with the solvers as they are and spoiled."""

from fractions import Fraction
from math import cosh, sinh, tanh

import numpy as np
import pytest
from boards import BOARD
from cubes import MEAN, problem, slab, through
from small_tiles import (
    first_solution,
    intervals_of,
    noisy_pairs,
    random_corrections,
    refined,
    tiles_of,
)
from threaded_ranks import on_ranks, outcomes
from truths import holds

from msfem import ProblemError, certify, check_admissibility, upscale
from msfem.engines.cells.solution import CellSolution
from msfem.engines.solution import Stalled
from msfem.engines.voxels.pairs import VoxelPair
from msfem.engines.voxels.solution import VoxelSolution

GROUNDED = {"xmin": {"dirichlet": 0}}
ENDS = GROUNDED | {"xmax": {"dirichlet": 1}}
FLUX, SLOPE = ({"kind": kind, "direction": "x"} for kind in ("flux", "gradient"))
LAYERS = np.array([1.0, 4.0, 0.25, 2.0])
HARMONIC, ARITHMETIC = Fraction(16, 23), Fraction(29, 16)


@pytest.fixture(autouse=True)
def small_tiles():
    with tiles_of(3):
        yield


def on_voxels(n, sides, goals, values=1.0, **keys):
    """A problem on four voxels along x, and a few across."""
    medium = np.broadcast_to(values, (3, 2, 4)[-n:])
    return problem(n, sides, goals, **{"coefficient": medium, "tolerance": 0.01} | keys)


def phases(n):
    return on_voxels(n, ENDS, [through("xmax"), FLUX, SLOPE], LAYERS), [HARMONIC, HARMONIC, 1]


def source(n):
    """u = x − x²/2."""
    goals = MEAN, {"kind": "side_mean", "side": "xmax"}, through("xmin"), SLOPE
    return on_voxels(n, GROUNDED, goals, source=1), [Fraction(1, 3), 0.5, -1, 0.5]


def wells(n):
    """u falls from 3 at a plate to 1 in a lake."""
    fixed = {
        "plate": {"box": slab(n, 0.25, 0.25), "value": 3},
        "lake": {"box": slab(n, 0.75, 1), "value": 1},
    }
    return on_voxels(n, {}, [through("plate"), MEAN, FLUX], fixed=fixed), [4, 2, -2]


def robin(n):
    """u = 5 + x, with an inflow at one end."""
    sides = {"xmin": {"robin": {"transfer": 2, "value": 4.5}}, "xmax": {"neumann": 1}}
    return on_voxels(n, sides, [through("xmin"), through("xmax"), MEAN]), [-1, 1, 5.5]


def leakage(n):
    """u = 1 − cosh(1 − x)/cosh 1."""
    goals = MEAN, through("leakage"), {"kind": "side_mean", "side": "xmax"}
    stated = on_voxels(n, GROUNDED, goals, leakage={"transfer": 1, "value": 1})
    return stated, [1 - tanh(1), sinh(1) / cosh(1), 1 - 1 / cosh(1)]


def floating_ring(n):
    """u is x(1 − 2x)/4 on the first half, and the opposite on the second."""
    drop = MEAN | {"box": slab(n, 0, 0.5), "relative_to": slab(n, 0.5, 1)}
    sides = {axis + end: "periodic" for axis in "xyz"[:n] for end in ("min", "max")}
    loads = {"background": -1, "boxes": [{"box": slab(n, 0, 0.5), "value": 1}]}
    return on_voxels(n, sides, [drop, through("xmax")], source=loads), [Fraction(1, 24), 0.25]


def bilinear(n):
    """u = xy."""
    sides = {axis + end: {"dirichlet": "x*y"} for axis in "xy" for end in ("min", "max")}
    return on_voxels(n, sides, [MEAN, SLOPE]), [0.25, 0.5]


FAMILIES = pytest.mark.parametrize(
    "family", [phases, source, wells, robin, leakage, floating_ring, bilinear]
)


@FAMILIES
@pytest.mark.parametrize("dimension", [2, 3])
def test_condition_converges_to_its_closed_form(family, dimension):
    stated, truths = family(dimension)
    first = first_solution(stated)
    assert all(map(holds, first.intervals, truths))
    assert all(check_admissibility(first.pair(k)).ok for k in range(len(stated.cases)))
    assert abs(sum(first.balance().values())) < 1e-9
    intervals = refined(first, 300).intervals
    assert all(map(holds, intervals, truths))
    assert all(each.half_width < 0.05 * abs(each.value) for each in intervals)


@FAMILIES
@pytest.mark.parametrize(("dimension", "size"), [(2, 1), (3, 1), (3, 3)])
def test_any_pair_with_any_corrections_holds_the_truth(family, dimension, size):
    stated, truths = family(dimension)

    def spoiled():
        rng = np.random.default_rng(0)
        pairs = noisy_pairs(stated, rng, noise=1e-3)
        return intervals_of(pairs, lambda on_tile: random_corrections(rng, on_tile, 1e-3))

    first, *others = on_ranks(size, spoiled)
    assert all(map(holds, first, truths)) and all(other == first for other in others)


@pytest.mark.parametrize("boundary", ["fixed", "periodic"])
def test_flat_voxels_with_a_value_for_each_axis_have_their_means(boundary):
    layers = np.broadcast_to(LAYERS, (2, 2, 4))
    medium = {"kx": layers, "ky": 2 * layers, "kz": layers / 8}
    result = upscale(medium, cell_size=[10, 20, 0.1], boundary=boundary, jobs=1)
    truths = {"x": HARMONIC, "y": 2 * ARITHMETIC, "z": ARITHMETIC / 8}
    assert result.converged
    for name, interval in result.goals.items():
        assert holds(interval, truths[name[0]] * (name[0] == name[-1]))
        assert isinstance(result.flows[name].primal, VoxelPair)


def test_uniform_block_has_its_value_under_linear_sides():
    result = upscale(np.full((2, 3, 4), 5.0), boundary="linear", jobs=1)
    assert result.converged and all(map(holds, result.goals.values(), [5, 0, 0, 5, 0, 5]))


@pytest.mark.parametrize(("length", "value", "load"), [(1e-15, 1e50, 1e-50), (1e15, 1e-50, 1e50)])
def test_most_extreme_units_lose_nothing(length, value, load):
    stated = on_voxels(3, GROUNDED, [MEAN], value, source=load, domain=3 * [0, length])
    (interval,) = refined(first_solution(stated), 100).intervals
    truth = Fraction(str(load)) * Fraction(str(length)) ** 2 / Fraction(value) / 3
    assert holds(interval, truth) and interval.half_width < 0.01 * truth


@pytest.mark.parametrize("contrast", [1e6, 1e12, 1e30])
def test_any_contrast_holds_the_truth(contrast):
    layers = np.array([contrast, 1, contrast, contrast])
    first = first_solution(on_voxels(3, ENDS, [through("xmax")], layers))
    truth = 4 / (1 + 3 / Fraction(contrast))
    assert holds(first.intervals[0], truth) and holds(refined(first, 10).intervals[0], truth)


@pytest.mark.parametrize("size", [1, 2])
def test_flows_far_above_the_solvers_estimate_get_a_larger_unit(size):
    stated = on_voxels(3, ENDS, [through("xmax")], np.array([1e12, 1, 1e12, 1e12]))

    def spoiled():
        return intervals_of(noisy_pairs(stated, np.random.default_rng(0), noise=0.1))

    assert holds(on_ranks(size, spoiled)[0][0], 4 / (1 + Fraction(3, 10**12)))


@pytest.mark.parametrize("seed", range(4))
def test_constant_solution_has_no_flow_that_overflows(seed):
    values = np.random.default_rng(seed).uniform(1, 99, (3, 2, 4))
    sides = {"xmin": {"dirichlet": "0.3"}}
    (interval,) = first_solution(on_voxels(3, sides, [MEAN], values)).intervals
    assert holds(interval, Fraction("0.3"))


@pytest.mark.parametrize("boundary", ["fixed", "periodic"])
def test_volume_with_no_path_conducts_exactly_nothing(boundary):
    islands = np.zeros((7, 7, 7))
    islands[1:3, 1:3, :2] = 1
    result = upscale(islands, direction="x", boundary=boundary, jobs=1)
    assert all(each.lower == each.upper == 0 for each in result.goals.values())


def sealed_pocket(load):
    """The pocket is one voxel of very many, and only the last rank has it."""
    values, sources = np.ones((12, 12, 12)), np.ones((12, 12, 12))
    values[-2:, -2:, -2:] = 0
    values[-1, -1, -1], sources[-1, -1, -1] = 1, load
    return problem(3, GROUNDED, [SLOPE], coefficient=values, source=sources)


@pytest.mark.parametrize("size", [1, 2])
def test_slight_load_in_a_sealed_pocket_is_refused_on_every_rank(size):
    with tiles_of(12):
        for outcome in outcomes(size, lambda: sealed_pocket(1e-11)):
            with pytest.raises(ProblemError, match="pocket"):
                outcome.result()


def board():
    return np.repeat(np.kron(BOARD, np.ones((2, 2)))[None], 4, axis=0)


def test_results_do_not_depend_on_the_jobs():
    with tiles_of(4):
        one, several = (upscale(board(), direction="x", tolerance=0.05, jobs=k) for k in (1, 3))
    assert one.flows["x"].steps and isinstance(one.flows["x"].primal, VoxelPair)
    assert one.goals == several.goals and holds(one.goals["x"], 2)


def test_engine_for_cells_takes_over_after_a_stall(monkeypatch):
    def stall(*_):
        raise Stalled("no gain")

    monkeypatch.setattr(VoxelSolution, "refined", stall)
    stated, truths = source(3)
    result = certify(stated, tolerance=1e-4, jobs=1)
    assert result.converged and all(map(holds, result.goals.values(), truths))
    assert isinstance(result._solution, CellSolution)
    assert isinstance(certify(stated, max_steps=0, jobs=1).primal, VoxelPair)
