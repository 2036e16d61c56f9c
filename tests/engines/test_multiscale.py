"""The multiscale route of `certify`: Gram matrices, repeated blocks and refinement."""

from math import pi, sqrt

import numpy as np
import pytest
from truths import ACROSS, EFFECTIVE, FAMILIES, case_file, holds, overlaps_reference

from msfem import OfflineStore, ProblemError, certify, check_admissibility, read_problem
from msfem.api.certify import certify_directly
from msfem.api.routes import offers
from msfem.engines.patches import first_layout
from msfem.engines.patches.indicators import sources
from msfem.engines.patches.layout import PatchLayout
from msfem.engines.patches.repeats import repeats
from msfem.engines.patches.solution import MultiscaleSolution
from msfem.engines.store import Store
from msfem.proof.grids.energy import energy_bound
from msfem.proof.grids.goals import goal_bound

WAVES = "3 + cos(2*pi*x/0.025) + cos(2*pi*y/0.025)"
QUARTERS = (np.linspace(0, 1, 5),) * 2


def solved(problem, layout):
    return MultiscaleSolution.on(problem.medium, layout, problem.cases, Store(problem.medium))


def random_layout(rng, domain):
    ends = domain[:2], domain[2:]
    blocks = tuple(np.linspace(*e, rng.integers(2, 5)) for e in ends)
    cell = tuple((stop - start) / rng.uniform(1, 8) for start, stop in ends)
    order = int(rng.integers(1, 5))
    cuts = tuple(rng.uniform(*e, rng.integers(2)) for e in ends)
    return PatchLayout(blocks, cell, order + int(rng.integers(3)), order, cuts=cuts)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(300, 306))
def test_truth_is_inside_on_a_random_layout(plane_from, family, seed):
    rng = np.random.default_rng(seed)
    keys, truth = family(rng)
    problem = plane_from(**keys)
    solution = solved(problem, random_layout(rng, problem.domain))
    for name, interval in zip(problem.goals, solution.intervals, strict=True):
        assert holds(interval, truth[name]), name
    for case in range(len(problem.cases)):
        assert check_admissibility(solution.pair(case)).ok, case


@pytest.mark.parametrize(
    "edges", [(0.01, 0.01 + 1e-16), (0.3, 0.3 + 1e-15), (0.3, 0.3 + 3e-15), (0.3, 0.25 + 2.5e-15)]
)
def test_goal_edges_that_nearly_coincide_are_certified(plane_from, edges):
    goals = {f"q{k}": EFFECTIVE["q"] | {"box": [edge, 0.9, 0, 1]} for k, edge in enumerate(edges)}
    problem = plane_from(coefficient="2 + sin(80*pi*x)", boundary=ACROSS, goals=goals)
    for interval in solved(problem, PatchLayout(QUARTERS, (0.025, 0.25), 5)).intervals:
        assert holds(interval, sqrt(3))
        assert interval.half_width < 0.02


def test_gram_certificate_is_that_of_the_fine_fields(plane_from):
    box = [0.25, 0.5, 0.3, 0.75]
    problem = plane_from(
        coefficient={
            "xx": "2 + sin(16*pi*x)",
            "yy": "3 + cos(8*pi*y)",
            "xy": "0.4*sin(8*pi*(x+y))",
        },
        source="1 + x*y",
        boundary={
            "left": {"neumann": "sin(3*y)"},
            "top": {"dirichlet": "1 - x"},
            "bottom": {"neumann": 1},
        },
        goals={
            "mean": {"kind": "mean", "box": box},
            "gradient": {"kind": "gradient", "direction": "x", "box": box},
            "flux": {"kind": "flux", "direction": "y", "box": box},
            "side": {"kind": "side_mean", "side": "left"},
        },
    )
    solution = solved(problem, PatchLayout(QUARTERS, (0.09, 0.13), 3))
    assert len(solution.patches.models) < len(solution.patches.kinds)
    pairs = [solution.pair(case) for case in range(5)]
    assert all(check_admissibility(pair).ok for pair in pairs)
    primal, *adjoints = pointwise = [energy_bound(pair, 1) for pair in pairs]
    assert [b.cre for b in solution.bounds] == pytest.approx([b.cre for b in pointwise], rel=1e-6)
    for adjoint, interval in zip(adjoints, solution.intervals, strict=True):
        assert interval.value == pytest.approx(
            goal_bound(primal, adjoint, 1).interval.value, rel=1e-6
        )


@pytest.mark.parametrize(
    "defect",
    [
        f"{WAVES} + 5*exp(-((x - 0.6)^2 + (y - 0.3)^2)/1e-14)",
        f"{WAVES} + 1e-4*exp(-((x - 0.6)^2 + (y - 0.3)^2)/1e-5)",
        f"{WAVES} + max(0, 1e-4 - abs(x - 0.6) - abs(y - 0.3))*1e3",
        {"background": WAVES, "boxes": [{"box": [0.6, 0.6 + 1e-9, 0.3, 0.3 + 1e-9], "value": 9}]},
    ],
)
def test_small_defect_is_not_taken_for_a_repeat(plane_from, defect):
    models = repeats(plane_from(coefficient=defect).medium, QUARTERS)
    assert np.flatnonzero(models == 9).tolist() == [9]
    assert len(set(models)) <= 8


def test_defect_in_the_first_block_leaves_the_others_alike(plane_from):
    medium = plane_from(coefficient=f"{WAVES} + exp(-((x - 0.1)^2 + (y - 0.1)^2)/1e-12)").medium
    assert repeats(medium, QUARTERS).tolist() == [0] + 15 * [1]


@pytest.mark.parametrize("period", [1 / 128, 0.00731])
def test_period_is_found_from_the_values_despite_a_wrong_hint(plane_from, period):
    waves = f"exp(sin(2*pi*x/{period}) + 0.3*cos(4*pi*y/{period} + 1)^2)"
    layout = first_layout(plane_from(coefficient=waves, scale=0.01))
    spans = np.diff(layout.blocks[0])[:-1] / period
    assert layout.is_periodic
    assert spans == pytest.approx(np.round(spans), abs=1e-7)


@pytest.mark.slow
def test_thin_barrier_in_a_fine_laminate_is_not_missed(plane_from):
    resistivity = "2 + sin(400*pi*x) + 1e6*exp(-((x - 0.31372)/1e-6)^2)"
    problem = plane_from(
        coefficient={"xx": f"1/({resistivity})", "yy": "2 + sin(300*pi*y)"},
        boundary=ACROSS,
        goals=EFFECTIVE,
    )
    result = certify(problem.whole, tolerance=0.05)
    assert isinstance(result._solution, MultiscaleSolution)
    assert result.converged
    assert holds(result.goals["q"], 1 / (2 + sqrt(pi)))


def test_tiled_image_is_solved_once(plane_from, tmp_path):
    np.save(tmp_path / "tiles.npy", np.tile([[1.0, 2.0, 2.0, 1.0]], (520, 130)))
    problem = plane_from(coefficient={"file": "tiles.npy"}, boundary=ACROSS, goals=EFFECTIVE)
    result = certify(problem.whole)
    assert len(result._solution.patches.models) <= 4
    assert result.converged
    assert holds(result.goals["q"], 4 / 3)


def test_image_of_large_grains_is_not_taken_to_repeat(plane_from, tmp_path):
    grains = np.random.default_rng(0).integers(1, 3, (7, 7))
    np.save(tmp_path / "grains.npy", np.kron(grains, np.ones((77, 77))))
    problem = plane_from(coefficient={"file": "grains.npy"})
    assert offers(problem.whole, OfflineStore())[0].engine != "patches"


def test_defect_medium_with_640_periods_overlaps_the_reference():
    result = certify(read_problem(case_file("defect_fine")))
    interval = result.goals["centre"]
    assert result.converged and result.unknowns > 10**7
    assert overlaps_reference("defect_fine", "centre", interval.lower, interval.upper)


def test_reference_of_a_fine_medium_covers_the_domain_in_one_piece(plane_from):
    waves = {"xx": "2 + sin(256*pi*x)", "yy": "2 + cos(256*pi*y)"}
    problem = plane_from(coefficient=waves, boundary=ACROSS, goals=EFFECTIVE)
    result = certify_directly(problem, 20_000)
    assert [piece.grid.box for piece in result.primal.pieces] == [problem.domain]
    assert holds(result.goals["q"], sqrt(3))


def test_negative_speck_in_a_fine_medium_is_refused(plane_from):
    speck = "9*exp(-((x - 0.6)^2 + (y - 0.3)^2)/1e-12)"
    problem = plane_from(coefficient=f"3 + cos(300*pi*x) + cos(300*pi*y) - {speck}", source=1)
    with pytest.raises(ProblemError, match=r"coefficient: not positive definite at x = 0\.[56]"):
        certify(problem.whole)


@pytest.mark.parametrize(
    ("source", "keys", "layout"),
    [
        (0, {"source": 1}, PatchLayout(QUARTERS, (0.025, 0.025), 2)),
        (1, {"source": 1}, PatchLayout((np.linspace(0, 1, 11),) * 2, (0.025, 0.025), 6, 3)),
        (2, {"source": "cos(14*x)*cos(11*y)"}, PatchLayout(QUARTERS, (0.025, 0.025), 5)),
    ],
    ids=["micro", "resonance", "macro"],
)
def test_refinement_finds_the_source_of_error_and_narrows(plane_from, source, keys, layout):
    problem = plane_from(coefficient=WAVES, **keys)
    solution = solved(problem, layout)
    weights = [1 / bound.cell_squares[0].sum() for bound in solution.bounds]
    errors = sources(solution.reduced, solution.intervals, weights)
    assert np.argmax([errors.micro, errors.resonance, errors.macro.sum()]) == source
    finer = solution.refined(weights, 1.2, False, 0)
    assert finer.intervals[0].half_width < 0.7 * solution.intervals[0].half_width


def test_tolerance_beyond_the_patches_is_met_by_a_direct_solve(plane_from):
    problem = plane_from(coefficient="2 + sin(40*pi*x)", boundary=ACROSS, goals=EFFECTIVE)
    solution = solved(problem, PatchLayout(QUARTERS, (0.025, 0.25), 6))
    (interval,) = solution.refined([1, 1], 50, False, 10**6).intervals
    assert holds(interval, sqrt(3))
    assert interval.half_width < 1e-4
