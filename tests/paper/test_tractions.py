"""Tractions from the vertex systems, and the flux that is superposed from them."""

import numpy as np
import pytest
from truths import ACROSS

from msfem import check_admissibility
from msfem.engines.store import Store
from msfem.paper.bounds.patch_pairs import PatchPairs
from msfem.paper.bounds.tractions import equilibrated_tractions
from msfem.paper.offline.stage import Shard, fill_store
from msfem.paper.offline.substructure import Substructure
from msfem.problem.geometry import PLANE_SIDES
from msfem.proof.grids.energy import energy_bound
from replication.studies import Variant, starting_mesh

WAVY = {
    "coefficient": "3 + cos(2*pi*x/0.11) + cos(2*pi*y/0.11)",
    "scale": 0.11,
    "source": "18*x",
    "boundary": ACROSS,
    "mesh": {"coarse": [3, 3]},
}


def coarse_problem(problem, store=None, **options):
    mesh = starting_mesh(problem, (3, 2), store or Store(problem.medium))
    return Variant(**options).on(problem, mesh)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"depth": 1},
        {"order": 3},
        {"layers": 1},
        {"layers": 1, "formulation": "petrov_galerkin"},
    ],
    ids=str,
)
def test_tractions_hold_each_patch_in_equilibrium_and_the_flux_has_them(plane_from, options):
    problem = plane_from(**WAVY)
    coarse = coarse_problem(problem, **options)
    values = coarse.solve(problem.loads)
    tractions = equilibrated_tractions(coarse, problem.loads, values)
    pair = PatchPairs(coarse.mesh, problem.loads, "vertices").pair(coarse, problem.loads, values)
    for k, piece in enumerate(pair.pieces):
        inflow = 0.0
        for side in PLANE_SIDES:
            if (edge := coarse.mesh.skeleton.edges[k, side]) in tractions:
                flux = tractions[edge].flux
                inflow += side.outward * flux[:: edge.axis.degree] @ edge.axis.widths
                assert side.of(piece.flux[side.axis]) == pytest.approx(flux, abs=1e-8)
        box = piece.grid.box
        assert inflow == pytest.approx(-3 * (box.x1**2 - box.x0**2), abs=1e-9)


def test_exact_solution_gets_its_exact_flux(plane_from):
    affine = {side: {"dirichlet": "2*x - y"} for side in ACROSS}
    problem = plane_from(
        coefficient={"xx": 2, "yy": 3, "xy": 1}, boundary=affine, mesh=WAVY["mesh"]
    )
    coarse = coarse_problem(problem)
    for edge, traction in equilibrated_tractions(
        coarse, problem.loads, coarse.solve(problem.loads)
    ).items():
        is_vertical = edge.unknowns[-1] - edge.unknowns[0] == 1
        assert traction.flux == pytest.approx((3 if is_vertical else -1) * edge.axis.one, abs=1e-10)


def test_flux_stays_near_the_best_one_at_high_contrast(plane_from):
    channel = {"background": 1, "boxes": [{"box": [0.1, 0.9, 0.4, 0.45], "value": 1e6}]}
    problem = plane_from(coefficient=channel, source=1, mesh=WAVY["mesh"])
    coarse = coarse_problem(problem, depth=1)
    values = coarse.solve(problem.loads)
    best, local = (
        energy_bound(
            PatchPairs(coarse.mesh, problem.loads, kind).pair(coarse, problem.loads, values), 2
        )
        for kind in ("edges", "vertices")
    )
    assert best.cre <= local.cre <= 1.5 * best.cre


def test_local_problems_are_superposed_with_no_solve_online(plane_from, tmp_path, monkeypatch):
    problem = plane_from(**WAVY)
    coarse = coarse_problem(problem, store := Store(problem.medium, tmp_path / "store"))
    fill_store(coarse.mesh.hierarchy, store, [0], Shard(), elementary=True)
    pairs, solved = PatchPairs(coarse.mesh, problem.loads, "vertices"), store.computed
    pairs.pair(coarse, problem.loads, coarse.solve(problem.loads))
    assert store.computed == solved
    monkeypatch.delattr(Substructure, "extension")
    finer = Variant(depth=1).on(problem, coarse.mesh)
    assert check_admissibility(pairs.pair(finer, problem.loads, finer.solve(problem.loads))).ok


def test_flux_is_admissible_even_if_u_h_solves_nothing(plane_from):
    problem = plane_from(**WAVY)
    coarse = coarse_problem(problem)
    values = np.random.default_rng(0).normal(size=len(coarse.lagrange.nodes))
    pairs = PatchPairs(coarse.mesh, problem.loads, "vertices")
    assert check_admissibility(pairs.pair(coarse, problem.loads, values)).ok
