"""Comparisons on fixed meshes: of the variants of MsFEM, of the sizes of Ω₁, and in H and ε."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from msfem.arrays import Array
from msfem.engines.direct import FineSolution, Moments
from msfem.engines.store import Store
from msfem.paper.bounds.enrichment import Enrichment
from msfem.paper.bounds.estimate import estimate
from msfem.paper.bounds.handbook import Handbook
from msfem.paper.bounds.patch_pairs import Equilibration, PatchPairs
from msfem.paper.offline.hierarchy import QUADRATURE_LEVEL, GridHierarchy
from msfem.paper.online.discretisation import Discretisation, Formulation, PatchMesh
from msfem.paper.online.solve import CoarseProblem
from msfem.problem.plane.model import PlaneProblem
from msfem.spaces.grid import Grid
from replication.fine_fields import FineFields
from replication.records import Row, rows_of
from replication.windows import WindowPatch, Windows


@dataclass(frozen=True)
class Variant:
    """One way to solve, and to bound, on the uniform mesh of `starting_mesh`."""

    order: int = 1
    formulation: Formulation = "galerkin"
    equilibration: Equilibration = "edges"
    layers: int = 0
    depth: int = 0

    def on(self, problem: PlaneProblem, mesh: PatchMesh) -> CoarseProblem:
        """This variant's coarse problem on the patches of `starting_mesh`."""
        chosen = Discretisation.uniform(
            mesh.hierarchy.shape, 1, self.layers, self.depth, self.order, self.formulation
        )
        return CoarseProblem(mesh, chosen, problem.loads)


def starting_mesh(problem: PlaneProblem, grid: Sequence[int], store: Store) -> PatchMesh:
    """The patches, each with the one fine grid [ε / h, degree]."""
    hierarchy = GridHierarchy(problem, [grid])
    return PatchMesh(hierarchy, store, np.ones(hierarchy.patches, dtype=int))


def variant_rows(
    problem: PlaneProblem, mesh: PatchMesh, variants: Mapping[str, Variant], reference: FineFields
) -> Iterator[Row]:
    """The energy bound and the three estimates of section 4, with no enrichment."""
    kinds = {variant.equilibration for variant in variants.values()}
    makers = {kind: PatchPairs(mesh, problem.loads, kind) for kind in kinds}
    for name, variant in variants.items():
        coarse = variant.on(problem, mesh)
        adjoints = {goal: coarse.solve(problem.goals[goal].loads) for goal in problem.goals}
        values = coarse.solve(problem.loads)
        bounds = estimate(problem, coarse, makers[variant.equilibration], values, adjoints, {})
        for row in rows_of(bounds, reference):
            yield {"variant": name, "dwr_indicator": bounds.dwr_indicators[row["goal"]], **row}


def extent_rows(
    coarse: CoarseProblem,
    pairs: PatchPairs,
    solution: tuple[Array, Array],
    handbook: Handbook,
    extents: Sequence[str | int],
) -> Iterator[Row]:
    """The bound of one primal and adjoint `solution`, for each size of Ω₁."""
    problem, goal = handbook.problem, handbook.goal
    values, adjoint = solution
    # The whole domain goes first: it makes the handbook that the others share.
    for extent in dict.fromkeys(["domain", *extents]):
        edition = None if extent == "domain" else handbook.editions[-1]
        chosen = {} if extent == "none" else {goal: Enrichment.named(handbook, extent, edition)}
        started = time.process_time() - handbook.clock.seconds
        bounds = estimate(problem, coarse, pairs, values, {goal: adjoint}, chosen)
        seconds = time.process_time() - handbook.clock.seconds - started
        patches = int(chosen[goal].inner.sum()) if chosen else 0
        yield {"inner_patches": patches, "bound_seconds": seconds, **rows_of(bounds)[0]}


def convergence_rows(
    problem: PlaneProblem, grid: Sequence[int], variants: Mapping[str, Variant]
) -> Iterator[Row]:
    """Relative energy errors, against the direct solve on the same fine grid."""
    mesh = starting_mesh(problem, grid, Store(problem.medium))
    x, y = (np.unique(np.concatenate([p.grid[a].lines for p in mesh.patches])) for a in (0, 1))
    whole = Moments(problem.medium, Grid.of(x, y, grid[1]), QUADRATURE_LEVEL)
    (direct,) = FineSolution.from_moments(whole, [problem.loads]).bounds
    windows = Windows(whole)
    mesh.patches[:] = [WindowPatch(patch, windows) for patch in mesh.patches]
    reference = FineFields.of([direct.pair])
    size, scale = max(mesh.hierarchy.patch_size), mesh.hierarchy.scale
    for name, variant in variants.items():
        coarse = variant.on(problem, mesh)
        error = reference.distance(mesh, coarse.fields(coarse.solve(problem.loads)))
        resonance = scale / size if variant.layers else np.sqrt(scale / size)
        yield {"variant": name, "H": size, "eps": scale, **asdict(variant)} | {
            "coarse_dofs": coarse.unknowns,
            "error": error / direct.norm,
            "reference_error": direct.total / direct.norm,
            "a_priori": size**variant.order + resonance + np.sqrt(scale),
        }
