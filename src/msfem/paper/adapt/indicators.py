"""Where the error lies, and which parameter is to blame (paper, section 5.2). None is a bound.

Each patch's share of the error is divided in the proportions of its squared energy error:

- *micro*: the constitutive error of the harmonic coordinates at fixed boundary values;
- *over*: what one more layer of oversampling would gain, and the nonconformity;
- *macro*: the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msfem.arrays import Array, dot
from msfem.engines.direct import assembled, gradient_load
from msfem.paper.bounds.estimate import Estimate, GoalEstimate
from msfem.paper.offline.patch import Patch
from msfem.paper.online.recovery import recover
from msfem.paper.online.space import columns
from msfem.proof.pair import Piece

_NUDGE = 1e-6  # keeps nodes with their patch, and off the leaves' edges where rounding would decide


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
    interval, pieces = goal.bound.interval, estimate.primal.pair.pieces
    # With the weight z₊ alone, large terms of both signs would cancel. z₊ − z_H is small.
    mesh = estimate.coarse.mesh
    adjoint = recover(mesh, goal.loads, estimate.coarse.fields(goal.adjoint_values))
    corrections = [
        goal.bound.corrections[k] - _residual(estimate, patch, pieces[k], adjoint[k])
        for k, patch in enumerate(mesh.patches)
    ]
    errors = np.abs(_on_leaves(estimate, corrections))
    for squares in (estimate.primal.cell_squares, goal.bound.adjoint_squares):
        errors += interval.half_width / 2 * _on_leaves(estimate, squares) / (_total(squares) or 1.0)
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
            patch.rung > 0 and layers < max_layers and patch.separates_scales(int(layers) + 1)
            for patch, layers in zip(mesh.patches, discretisation.layers, strict=True)
        ]
    )
    micro = [_micro(estimate, p) if p.rung < mesh.ladder.top else 0.0 for p in mesh.patches]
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


def _residual(estimate: Estimate, patch: Patch, piece: Piece, weight: Array) -> Array:
    """∫ (q̂ − A∇û)·∇v + (f + div q̂) v on each cell."""
    moments, grid = patch.moments, patch.grid
    gradient = moments.vector(grid.gradient(weight))
    source = patch.load_moments(estimate.primal.pair.loads).source
    return moments.cell_sums(
        moments.plain * dot(moments.vector(piece.flux), gradient)
        - dot(moments.coefficient.times(moments.vector(piece.gradient)), gradient)
        + (source + moments.plain * moments.values(piece.divergence)) * moments.values(weight)
    )


def _coordinates(estimate: Estimate, patch: Patch, x: Array, y: Array) -> list[Array]:
    return [patch.grid.sample(w, x, y) for w in estimate.coarse.harmonic[patch.index][:2]]


def _on_leaves(estimate: Estimate, cells: Sequence[Array]) -> Array:
    """Hand values on fine cells to their nodes, and on to the leaves that w takes those to."""
    tree = estimate.coarse.discretisation.tree
    sums = np.zeros(len(tree.depths))
    for patch, values in zip(estimate.coarse.mesh.patches, cells, strict=True):
        x, y = patch.grid
        w = np.array(_coordinates(estimate, patch, x.nodes, y.nodes))
        s, t = np.clip(w + _NUDGE, _NUDGE, 1 - _NUDGE)
        leaves = tree.locate(patch.index, s, t)[0]
        at_nodes = x.sharing @ values @ y.sharing.T
        sums += np.bincount(leaves.ravel(), at_nodes.ravel(), len(sums))
    return sums


def _micro(estimate: Estimate, patch: Patch) -> float:
    """u_H = U∘w, so to first order its error is that of w, weighted by the gradient of U."""
    tree = estimate.coarse.discretisation.tree
    centres = (axis.lines[:-1] + axis.widths / 2 for axis in patch.grid)
    leaves, s, t = tree.locate(patch.index, *_coordinates(estimate, patch, *centres))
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
    return float(change @ (2 * work - patch.potential.matrix @ (2 * now + change)))
