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
    macro: Array
    """On each leaf."""
    over: Array
    """On each patch."""
    micro: Array
    """On each patch."""

    @property
    def totals(self) -> dict[str, float]:
        return {name: float(getattr(self, name).sum()) for name in ("macro", "over", "micro")}


def energy_indicators(estimate: Estimate, max_layers: int) -> Indicators:
    """Shares of the energy bound, less the jumps that no oversampling can mend."""
    squares = estimate.primal.cell_squares
    scale = estimate.energy_bound / (_total(squares) + estimate.nonconformity.sum() or 1.0)
    errors = _on_leaves(estimate, squares)
    return _by_source(estimate, scale * errors, scale * estimate.nonconformity, max_layers)


def goal_indicators(estimate: Estimate, goal: GoalEstimate, max_layers: int) -> Indicators:
    """Shares of η^Q. Their sum may be far larger: it forgoes the cancellation between leaves."""
    interval, mesh, adjoint = goal.bound.interval, estimate.coarse.mesh, goal.adjoint
    # With the weight z₊ alone, large terms of both signs would cancel. z₊ − z_H is small.
    plain = recover(mesh, adjoint.pair.loads, estimate.coarse.fields(goal.adjoint_values))
    corrections, adjoint_squares = [], []
    for k, patch in enumerate(mesh.patches):
        own = k % len(adjoint.cell_squares)  # a whole handbook is one piece
        parts, squares = adjoint.defects.fields[own], adjoint.cell_squares[own]
        corrections.append(
            goal.bound.mismatches[k] / 2 + _residual(estimate, patch, parts, plain[k])
        )
        adjoint_squares.append(_regridded(squares, parts[0].grid, patch.grid))
    errors = np.abs(_on_leaves(estimate, corrections))
    for shares in (estimate.primal.cell_squares, adjoint_squares):
        errors += interval.half_width / 2 * _on_leaves(estimate, shares) / (_total(shares) or 1.0)
    remainder = abs(interval.value - goal.approximation - _total(corrections))  # R(z_H) + ΔQ
    jumps = estimate.nonconformity * (estimate.coarse.discretisation.layers.any())
    return _by_source(estimate, errors, remainder * jumps / (jumps.sum() or 1.0), max_layers)


def _total(cells: Sequence[Array]) -> float:
    return float(sum(values.sum() for values in cells))


def _by_source(estimate: Estimate, errors: Array, jumps: Array, max_layers: int) -> Indicators:
    """A source whose parameter has reached its end hands its share on to macro."""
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
        over=on_patches * over_share + jumps * can_oversample,
        micro=on_patches * micro_share,
    )


def _residual(estimate: Estimate, patch: Patch, adjoint: Sequence[Fields], plain: Array) -> Array:
    """∫ (q̂ − A∇û)·∇v + (f + div q̂) v on each cell, for v = z₊ − z_H."""
    moments, grid, piece = patch.moments, patch.grid, estimate.primal.pair.pieces[patch.index]
    foreign = [part for part in adjoint if not part.grid.same_as(grid)]
    own = sum((part.potential.coefficients for part in adjoint if part not in foreign), -plain)
    weight, (dx, dy) = moments.values(own), moments.vector(grid.gradient(own))
    slopes, stress = (moments.plain * dx, moments.plain * dy), moments.coefficient.times((dx, dy))
    for part in foreign:
        seen = Projections.of(patch.hierarchy.medium, part, grid, QUADRATURE_LEVEL)
        slopes = plus(slopes, moments.projected(seen.gradient))
        stress = plus(stress, moments.projected(seen.stress))
        given = patch.load_moments(part.loads)
        if part.loads.pre_gradient and given.pre_gradient and given.pre_flux:  # γ was left out
            slopes, stress = plus(slopes, given.pre_gradient), plus(stress, given.pre_flux)
        weight = weight + part.grid.sample(
            part.potential.coefficients, moments.x.places, moments.y.places
        )
    source = patch.load_moments(estimate.primal.pair.loads).source
    return moments.cell_sums(
        dot(moments.vector(piece.flux), slopes)
        - dot(moments.vector(grid.gradient(piece.potential)), stress)
        + (source + moments.plain * moments.values(grid.divergence(piece.flux))) * weight
    )


def _regridded(values: Array, source: Grid, target: Grid) -> Array:
    """Each cell's value is shared among the cells that overlap it, by area."""
    if source.same_as(target):
        return values

    def shares(old: Array, new: Array) -> Array:
        return np.diff(np.clip(new[:, None], old[:-1], old[1:]), axis=0) / np.diff(old)

    return (
        shares(source.x.lines, target.x.lines) @ values @ shares(source.y.lines, target.y.lines).T
    )


def _on_leaves(estimate: Estimate, cells: Sequence[Array]) -> Array:
    """Hand values on fine cells to their nodes, and on to the leaves that w takes those to."""
    coarse, at_nodes = estimate.coarse, []
    for patch, values in zip(coarse.mesh.patches, cells, strict=True):
        at_nodes.append((patch.grid.x.sharing @ values @ patch.grid.y.sharing.T).ravel())
    leaves = len(coarse.discretisation.tree.depths)
    return np.bincount(coarse.node_leaves, np.concatenate(at_nodes), leaves)


def _micro(estimate: Estimate, patch: Patch) -> float:
    """u_H = U∘w, so to first order its error is that of w, weighted by the gradient of U."""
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
    now = coarse.elements[k].trial.field(estimate.values)
    change = columns(coarse.mesh, coarse.lagrange, k, wider).field(estimate.values) - now
    qx, qy = moments.vector(estimate.primal.pair.pieces[k].flux)
    work = assembled(patch.grid, gradient_load(moments, (moments.plain * qx, moments.plain * qy)))
    return float(change @ (2 * work - patch.stiffness @ (2 * now + change)))
