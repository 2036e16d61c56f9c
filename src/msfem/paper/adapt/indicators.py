"""Where the error lies, and which parameter is to blame (paper, section 5.2). None is a bound.

Each patch's share of the error is divided in the proportions of its squared energy error:

- *micro*: the constitutive error of the harmonic coordinates at fixed boundary values;
- *over*: what one more layer of oversampling would gain, and the nonconformity;
- *macro*: the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from msfem.arrays import Array
from msfem.engines.direct import assembled, gradient_load
from msfem.paper.bounds.estimate import Estimate, GoalEstimate
from msfem.paper.offline.patch import Patch
from msfem.paper.online.recovery import recover
from msfem.paper.online.space import columns
from msfem.proof.grids.expanded import ExpandedPair, Part
from msfem.proof.grids.expansions import Expansion
from msfem.proof.grids.forms import Polynomials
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
    residuals = _residuals(estimate.expanded, goal.expanded, unenriched)
    corrections = [m / 2 + r for m, r in zip(goal.bound.mismatches, residuals, strict=True)]
    adjoint_squares: Sequence[Array] = adjoint.cell_squares
    if not goal.expanded.polynomials:  # a whole handbook is one piece, on a grid of its own
        (whole,), (squares,) = adjoint.pair.pieces, adjoint_squares
        adjoint_squares = [_regridded(squares, whole.grid, patch.grid) for patch in mesh.patches]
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


def _residuals(u: ExpandedPair, z: ExpandedPair, unenriched: Sequence[Array]) -> list[Array]:
    """∫ (q̂ − A∇û)·∇v + (f + div q̂) v on each patch's cells, for v = z₊ − z_H.

    z₊ is the enriched adjoint, and z_H is `unenriched`. The gradient of z₊ comes less γ, so γ is
    taken from that of z_H too.
    """
    forms = u.forms
    vector_loads = [patch.vector_loads(z.bound.pair.loads) for patch in forms.patches]
    on_stacks = []
    for k, stack in enumerate(forms.stacks):
        coarse: list[Part] = [Polynomials(stack, stack.blocks(unenriched), np.zeros(3), None)]
        coarse += stack.projections(vector_loads)
        residual = partial(_residual, u.polynomials[k], u.imbalances[k])
        means = sum(map(residual, z.parts(k))) - sum(map(residual, coarse))
        on_stacks.append(stack.areas * means)
    return forms.by_patch(on_stacks)


def _residual(u: Polynomials, imbalance: Expansion, v: Part) -> Array:
    """The mean of (q̂ − A∇û)·∇v + (f + div q̂) v on each cell."""
    means = imbalance.dot(v.potential)
    for axis in (0, 1):
        means += u.flux[axis].dot(v.gradient[axis])
        if isinstance(v, Polynomials):
            means -= u.weighted_gradient[axis].dot(v.gradient[axis])
        else:
            means -= u.gradient[axis].dot(v.weighted_gradient[axis])
    return means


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
    slopes = estimate.coarse.lagrange.gradient(estimate.values, leaves, s, t) / tree.sizes[leaves]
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
    return float(change.ravel() @ (2 * work - patch.forces(2 * current + change)))
