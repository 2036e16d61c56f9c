"""Where the error lies, and which parameter is to blame (paper, section 5.2). None is a bound.

Each patch's share of the error is divided in the proportions of its squared energy error:

- *micro*: the constitutive error of the harmonic coordinates at fixed boundary values;
- *over*: what one more layer of oversampling would gain, and the nonconformity;
- *macro*: the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msfem.arrays import Array, dot, plus
from msfem.engines.direct import assembled, gradient_load
from msfem.paper.bounds.estimate import Estimate, GoalEstimate
from msfem.paper.offline.hierarchy import QUADRATURE_LEVEL
from msfem.paper.offline.patch import Patch
from msfem.paper.online.recovery import recover
from msfem.paper.online.space import columns
from msfem.proof.grids.fields import Fields
from msfem.proof.grids.projections import Projections
from msfem.spaces.grid import Grid


@dataclass(frozen=True, eq=False)
class Indicators:
    """The error indicators of the three parameters H_K, d_K and h_K."""

    macro: Array
    """The error due to the coarse size, on each leaf."""
    over: Array
    """The error due to too little oversampling, on each patch."""
    micro: Array
    """The error due to the fine grid, on each patch."""

    @property
    def totals(self) -> dict[str, float]:
        """The sum of each source's indicators, by its name."""
        return {name: float(getattr(self, name).sum()) for name in ("macro", "over", "micro")}


def energy_indicators(estimate: Estimate, max_layers: int) -> Indicators:
    """The indicators of the energy error.

    They are shares of the energy bound, less the jumps that no oversampling can mend.
    """
    squares = estimate.primal.cell_squares
    scale = estimate.energy_bound / (_total(squares) + estimate.nonconformity.sum() or 1.0)
    errors = _on_leaves(estimate, squares)
    return _by_source(estimate, scale * errors, scale * estimate.nonconformity, max_layers)


def goal_indicators(estimate: Estimate, goal: GoalEstimate, max_layers: int) -> Indicators:
    """The indicators of a goal's error, which are shares of η^Q.

    Their sum may be far larger than η^Q: it forgoes the cancellation between leaves.
    """
    interval, adjoint = goal.bound.interval, goal.adjoint
    mesh = estimate.coarse.mesh
    # With the weight z₊ alone, large terms of both signs would cancel. z₊ − z_H is small.
    unenriched = recover(mesh, adjoint.pair.loads, estimate.coarse.fields(goal.adjoint_values))
    corrections, adjoint_squares = [], []
    for k, patch in enumerate(mesh.patches):
        own = k if len(adjoint.cell_squares) > 1 else 0  # a whole handbook is one piece
        parts, squares = adjoint.defects.fields[own], adjoint.cell_squares[own]
        corrections.append(
            goal.bound.mismatches[k] / 2 + _residual(estimate, patch, parts, unenriched[k])
        )
        adjoint_squares.append(_regridded(squares, parts[0].grid, patch.grid))
    errors = np.abs(_on_leaves(estimate, corrections))
    for shares in (estimate.primal.cell_squares, adjoint_squares):
        errors += interval.half_width / 2 * _on_leaves(estimate, shares) / (_total(shares) or 1.0)
    remainder = abs(interval.value - goal.approximation - _total(corrections))  # R(z_H) + ΔQ
    is_oversampled = estimate.coarse.discretisation.layers.any()
    jumps = estimate.nonconformity if is_oversampled else np.zeros(len(mesh.patches))
    return _by_source(estimate, errors, remainder * jumps / (jumps.sum() or 1.0), max_layers)


def _total(cells: Sequence[Array]) -> float:
    return float(sum(values.sum() for values in cells))


def _by_source(estimate: Estimate, errors: Array, jumps: Array, max_layers: int) -> Indicators:
    """The `errors` on the leaves and the `jumps` on the patches, divided among the sources.

    A source whose parameter has reached its end hands its share on to macro.
    """
    mesh, discretisation = estimate.coarse.mesh, estimate.coarse.discretisation
    squares = np.array([cells.sum() or 1.0 for cells in estimate.primal.cell_squares])
    can_oversample = np.array(
        [
            patch.level > 0 and layers < max_layers and patch.separates_scales(int(layers) + 1)
            for patch, layers in zip(mesh.patches, discretisation.layers, strict=True)
        ]
    )
    micro = [_micro(estimate, p) if p.level < mesh.hierarchy.top else 0.0 for p in mesh.patches]
    over = [_oversampling_gain(estimate, p) if can_oversample[p.index] else 0 for p in mesh.patches]
    micro_share = np.clip(micro / squares, 0, 1)
    over_share = np.clip(over / squares, 0, 1 - micro_share)
    patches = discretisation.tree.patches
    on_patches = np.bincount(patches, errors)
    return Indicators(
        macro=errors * (1 - micro_share - over_share)[patches],
        over=on_patches * over_share + np.where(can_oversample, jumps, 0.0),
        micro=on_patches * micro_share,
    )


def _residual(
    estimate: Estimate, patch: Patch, adjoint: Sequence[Fields], unenriched: Array
) -> Array:
    """∫ (q̂ − A∇û)·∇v + (f + div q̂) v on each cell, for v = z₊ − z_H.

    The enriched adjoint z₊ is the sum of the parts of `adjoint`, and z_H is `unenriched`.
    """
    moments, grid = patch.moments, patch.grid
    piece = estimate.primal.pair.pieces[patch.index]
    on_grid = -unenriched
    foreign = []
    for part in adjoint:
        if part.grid.same_as(grid):
            on_grid = on_grid + part.potential.coefficients
        else:
            foreign.append(part)

    # v at the quadrature points, and ∇v and A∇v with the quadrature weights.
    v = moments.values(on_grid)
    dx, dy = moments.vector(grid.gradient(on_grid))
    gradient = moments.plain * dx, moments.plain * dy
    flux = moments.coefficient.times((dx, dy))
    for part in foreign:
        projections = Projections.of(patch.hierarchy.medium, part, grid, QUADRATURE_LEVEL)
        part_gradient, part_flux, _, _ = projections
        gradient = plus(gradient, moments.projected(part_gradient))
        flux = plus(flux, moments.projected(part_flux))
        given = patch.load_moments(part.loads)
        if part.loads.pre_gradient and given.pre_gradient and given.pre_flux:  # γ was left out
            gradient = plus(gradient, given.pre_gradient)
            flux = plus(flux, given.pre_flux)
        v = v + part.grid.sample(part.potential.coefficients, moments.x.places, moments.y.places)

    source = patch.load_moments(estimate.primal.pair.loads).source
    return moments.cell_sums(
        dot(moments.vector(piece.flux), gradient)
        - dot(moments.vector(grid.gradient(piece.potential)), flux)
        + (source + moments.plain * moments.values(grid.divergence(piece.flux))) * v
    )


def _regridded(values: Array, source: Grid, target: Grid) -> Array:
    """Values on the source's cells, shared among the target's cells by the area of overlap."""
    if source.same_as(target):
        return values

    def shares(old: Array, new: Array) -> Array:
        return np.diff(np.clip(new[:, None], old[:-1], old[1:]), axis=0) / np.diff(old)

    along_x = shares(source.x.lines, target.x.lines)
    along_y = shares(source.y.lines, target.y.lines)
    return along_x @ values @ along_y.T


def _on_leaves(estimate: Estimate, cells: Sequence[Array]) -> Array:
    """The sums on the leaves of values on fine cells.

    A cell hands its value to its nodes, and each node to the leaf that w takes it to.
    """
    coarse = estimate.coarse
    at_nodes = []
    for patch, values in zip(coarse.mesh.patches, cells, strict=True):
        at_nodes.append((patch.grid.x.sharing @ values @ patch.grid.y.sharing.T).ravel())
    leaves = len(coarse.discretisation.tree.depths)
    return np.bincount(coarse.node_leaves, np.concatenate(at_nodes), leaves)


def _micro(estimate: Estimate, patch: Patch) -> float:
    """The squared energy error that the patch's fine grid causes.

    u_H = U∘w, so to first order its error is that of w, weighted by the gradient of U.
    """
    tree = estimate.coarse.discretisation.tree
    centres = map(patch.grid.at_middles, estimate.coarse.harmonic[patch.index][:2])
    leaves, s, t = tree.locate(patch.index, *centres)
    lagrange = estimate.coarse.lagrange
    slopes = np.sum(lagrange.slopes(s, t) * estimate.values[lagrange.leaf_nodes[leaves]], axis=-1)
    slopes /= tree.sizes[leaves]
    return float(np.einsum("jxy,jkxy,kxy->", slopes, patch.coordinate_errors, slopes))


def _oversampling_gain(estimate: Estimate, patch: Patch) -> float:
    """How far ‖q̂ − A∇u_H‖² on the patch falls if u_H keeps its nodal values and S_K grows.

    At high contrast a larger S_K can change u_H much, and for the worse: that is no gain.
    """
    coarse, k, moments = estimate.coarse, patch.index, patch.moments
    wider = patch.harmonic(int(coarse.discretisation.layers[k]) + 1)
    current = coarse.elements[k].trial.field(estimate.values)
    change = columns(coarse.mesh, coarse.lagrange, k, wider).field(estimate.values) - current
    qx, qy = moments.vector(estimate.primal.pair.pieces[k].flux)
    work = assembled(patch.grid, gradient_load(moments, (moments.plain * qx, moments.plain * qy)))
    return float(change @ (2 * work - patch.stiffness @ (2 * current + change)))
