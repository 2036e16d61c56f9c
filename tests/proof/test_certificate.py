"""The identities behind the bounds, and the check of their conditions."""

from dataclasses import replace

import numpy as np
import pytest
from truths import ACROSS, EFFECTIVE, holds, manufactured

from msfem import certify, check_admissibility
from msfem.cli import main
from msfem.engines.direct.equilibration import Equilibrator
from msfem.engines.direct.moments import Moments
from msfem.engines.direct.pairs import FineSolver
from msfem.engines.store import Store
from msfem.errors import InadmissiblePair
from msfem.paper.bounds.patch_pairs import PatchPairs
from msfem.paper.offline.hierarchy import GridHierarchy
from msfem.paper.online.discretisation import Discretisation, PatchMesh
from msfem.paper.online.solve import CoarseProblem
from msfem.problem.plane.view import as_plane
from msfem.proof.admissibility import Admissibility
from msfem.proof.grids.energy import energy_bound
from msfem.proof.grids.goals import goal_bound
from msfem.spaces.grid import Grid


def fine_pairs(medium, grid, cases):
    return FineSolver(Moments(medium, grid, 2), cases[0]).pairs(cases)


def uniform(cells, degree):
    return Grid.of(*2 * [np.linspace(0, 1, cells + 1)], degree)


def spoiled(pair, field, index, size=1e-3):
    """The pair with one coefficient of its first piece changed."""
    piece = pair.pieces[0]
    arrays = {"u": piece.potential.copy(), "qx": piece.flux[0].copy(), "qy": piece.flux[1].copy()}
    arrays[field][index] += size
    piece = replace(piece, potential=arrays["u"], flux=(arrays["qx"], arrays["qy"]))
    return replace(pair, pieces=(piece, *pair.pieces[1:]))


@pytest.fixture
def multiscale_pair(plane_from):
    problem = plane_from(
        coefficient="2 + sin(9*x)*y", source="1 + x", boundary=ACROSS, mesh={"coarse": [2, 2]}
    )
    hierarchy = GridHierarchy(problem, [(2, 1)])
    chosen = replace(Discretisation.uniform((2, 2)), levels=np.ones(4, int), layers=np.ones(4, int))
    mesh = PatchMesh(hierarchy, Store(problem.medium), chosen.levels)
    coarse = CoarseProblem(mesh, chosen, problem.loads)
    return PatchPairs(mesh, problem.loads).pair(coarse, problem.loads, coarse.solve(problem.loads))


@pytest.mark.parametrize(
    ("field", "index", "failures"),
    [
        ("qx", (2, 1), ["divergence"]),
        ("qx", (-1, 1), ["flux_jump", "divergence"]),
        ("qy", (1, 0), ["divergence", "neumann"]),
        ("u", (-1, 1), ["potential_jump"]),
        ("u", (0, 1), ["dirichlet"]),
        ("u", (2, 2), []),
    ],
)
def test_admissibility_check_catches_a_spoiled_field(multiscale_pair, field, index, failures):
    assert check_admissibility(multiscale_pair).ok
    assert check_admissibility(spoiled(multiscale_pair, field, index)).failures == failures


def test_prager_synge_identity_holds(plane_from):
    problem = plane_from(coefficient="1 + x", boundary=ACROSS)
    grid = uniform(3, 1)
    (pair,) = fine_pairs(problem.medium, grid, [problem.loads])
    # A curl keeps the flux admissible, and makes its error count.
    stream = np.zeros(grid.shape)
    stream[1, 2] = 0.05
    flux = tuple(q + c for q, c in zip(pair.pieces[0].flux, grid.curl(stream), strict=True))
    piece = replace(pair.pieces[0], flux=flux)
    t, w = np.polynomial.legendre.leggauss(12)
    x, w = ((np.arange(3)[:, None] + (t + 1) / 2) / 3).ravel(), np.tile(w / 6, 3)

    def at_points(field):
        left, right = (grid.x.evaluation(x, 0 * x, size) for size in field.shape)
        return left @ field @ right.T

    a, exact = (1 + x)[:, None], 1 / np.log(2)
    (ux, uy), (qx, qy) = map(at_points, grid.gradient(piece.potential)), map(at_points, flux)
    errors = (a * ux - exact) ** 2 + (a * uy) ** 2 + (qx - exact) ** 2 + qy**2
    bound = energy_bound(replace(pair, pieces=(piece,)), 3)
    assert bound.cre**2 == pytest.approx(w @ (errors / a) @ w, rel=1e-10)


def test_bound_is_attained_across_layers(plane_from):
    """So no safety factor hides in it."""
    layers = {"background": 1, "boxes": [{"box": [0, 0.4, 0, 1], "value": 4}]}
    problem = plane_from(coefficient=layers, boundary=ACROSS, goals=EFFECTIVE)
    pairs = fine_pairs(problem.medium, uniform(2, 1), [problem.loads, problem.goals["q"].loads])
    interval = goal_bound(*(energy_bound(pair, 2) for pair in pairs), 2).interval
    assert interval.radius > 0.01
    assert interval.lower == pytest.approx(1 / 0.7, abs=1e-11)
    assert holds(interval, 1 / 0.7)


def test_oscillation_term_covers_a_source_that_the_grid_cannot_see(plane_from):
    sides = ACROSS | {"right": {"neumann": 0}}
    problem = plane_from(source="cos(pi*x)", boundary=sides)
    (pair,) = fine_pairs(problem.medium, uniform(1, 1), [problem.loads])
    piece = replace(pair.pieces[0], potential=np.zeros((2, 2)))
    bound = energy_bound(replace(pair, pieces=(piece,)), 3)
    assert bound.cre == pytest.approx(0, abs=1e-12)
    assert bound.total == pytest.approx(np.sqrt(0.5) / np.pi)  # the energy of (cos πx − 1)/π²


def test_unbalanced_flux_widens_the_interval_and_does_not_break_it(plane_from, monkeypatch):
    problem = plane_from(source=1, boundary=ACROSS, goals={"q": {"kind": "mean"}})
    u, z = fine_pairs(problem.medium, uniform(8, 1), problem.cases)
    # The pair of the same problem with no source: E is zero, and only the drift tells.
    (unloaded,) = fine_pairs(
        problem.medium, uniform(8, 1), [as_plane(problem.whole.with_source(0)).loads]
    )
    (idle,) = fine_pairs(
        problem.medium, uniform(8, 1), [replace(z.loads, source=unloaded.loads.source)]
    )
    lazy = replace(u, pieces=unloaded.pieces), replace(z, pieces=idle.pieces)
    with pytest.raises(InadmissiblePair, match="divergence"):
        energy_bound(lazy[0], 0)
    monkeypatch.setattr(Admissibility, "require", lambda *_: None)
    balanced, widened = (
        goal_bound(*(energy_bound(pair, 0) for pair in pairs), 0).interval
        for pairs in ((u, z), lazy)
    )
    assert widened.half_width > 10 * balanced.half_width
    assert holds(widened, 0.5 + 1 / 12) and holds(balanced, 0.5 + 1 / 12)


@pytest.mark.parametrize("periods", [1, 128], ids=["direct", "patches"])
def test_engine_with_a_broken_flux_gives_an_error_and_no_interval(
    write, problem_from, monkeypatch, capsys, periods
):
    waves = {"xx": f"2 + sin({2 * periods}*pi*x)", "yy": f"2 + cos({2 * periods}*pi*y)"}
    balance = Equilibrator._particular_flux

    def leaky(*arguments):
        return [(0.99 * x, y) for x, y in balance(*arguments)]

    monkeypatch.setattr(Equilibrator, "_particular_flux", leaky)
    with pytest.raises(InadmissiblePair):
        certify(problem_from(coefficient=waves, source=1))
    assert main(["certify", str(write(coefficient=waves, source=1))]) == 1
    printed = capsys.readouterr()
    assert not printed.out and "internal error" in printed.err


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_energy_bound_falls_at_the_rate_of_the_degree(plane_from, degree):
    problem = plane_from(**manufactured(np.random.default_rng(1))[0])
    totals = []
    for cells in (12, 24):
        grid = Grid.of(*(np.linspace(*problem.domain.extent(a), cells + 1) for a in (0, 1)), degree)
        totals.append(energy_bound(fine_pairs(problem.medium, grid, [problem.loads])[0], 2).total)
    assert degree - 0.2 < np.log2(totals[0] / totals[1]) < degree + 1


def test_moments_integrate_data_that_jumps_inside_a_cell(plane_from):
    boxes = {"background": 1, "boxes": [{"box": [0.1, 0.2, 0.3, 0.35], "value": 1001}]}
    moments = Moments(plane_from(coefficient=boxes).medium, uniform(1, 1), 0)
    xy = moments.values(np.array([[0.0, 0.0], [0.0, 1.0]]))
    exact = 1 / 9 + 1000 * (0.2**3 - 0.1**3) * (0.35**3 - 0.3**3) / 9
    assert np.sum(moments.coefficient.xx * xy**2) == pytest.approx(exact, rel=1e-12)
