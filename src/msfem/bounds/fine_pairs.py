"""Admissible pairs from direct solves on one fine grid."""

from collections.abc import Sequence

from msfem.bounds.equilibration import Equilibrator
from msfem.bounds.pair import Pair, Piece
from msfem.fine.assembly import potential_load
from msfem.fine.direct import DirectSolver
from msfem.fine.grid import Grid
from msfem.fine.moments import Moments
from msfem.fine.skeleton import Skeleton
from msfem.problem.loads import Loads
from msfem.problem.medium import Medium


def fine_pairs(medium: Medium, grid: Grid, cases: Sequence[Loads], effort: int = 0) -> list[Pair]:
    """A pair for each set of loads. They share their Neumann sides, and so two factorisations."""
    moments, skeleton = Moments(medium, grid, effort), Skeleton([grid], (1, 1))
    weights = [moments.of(loads) for loads in cases]
    solver = DirectSolver(skeleton, moments.coefficient, skeleton.potential_basis(cases[0]))
    potentials = [
        solver.solve(potential_load(moments, w), skeleton.dirichlet_values(loads))
        for loads, w in zip(cases, weights, strict=True)
    ]
    del solver  # only one factorisation is in memory at a time
    equilibrator = Equilibrator(skeleton, [moments], cases[0])
    solver = DirectSolver(skeleton, moments.inverse.rotated(), equilibrator.free_traces)
    pairs = []
    for loads, w, potential in zip(cases, weights, potentials, strict=True):
        posed = equilibrator.pose(loads, [w])
        (flux,) = posed.flux([solver.solve(posed.forces[0], posed.traces)])
        pairs.append(Pair(medium, loads, (Piece(grid, potential, flux),)))
    return pairs
