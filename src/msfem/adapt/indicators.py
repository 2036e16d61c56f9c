"""Where the error lies, and which parameter is to blame (paper, section 5.2). None is a bound.

Each patch's share of the error is divided in the proportions of its squared energy error:

- *micro*: the constitutive error of the harmonic coordinates at fixed boundary values;
- *over*: what one more layer of oversampling would gain, and the nonconformity;
- *macro*: the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msfem.adapt.estimate import Estimate, GoalEstimate
from msfem.arrays import Array, dot
from msfem.bounds.pair import Piece
from msfem.fine.assembly import assembled, gradient_load
from msfem.fine.axis import Axis
from msfem.offline.patch import Patch
from msfem.online.space import columns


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
    """They add up to the energy bound."""
    squares = estimate.primal.cell_squares
    scale = estimate.energy_bound / (_total(squares) + estimate.nonconformity.sum() or 1.0)
    errors = _on_leaves(estimate, squares)
    return _by_source(estimate, scale * errors, scale * estimate.nonconformity, max_layers)


def goal_indicators(estimate: Estimate, goal: GoalEstimate, max_layers: int) -> Indicators:
    """They add up to η^Q or more, since they forgo the cancellation between leaves."""
    interval, pieces = goal.bound.interval, estimate.primal.pair.pieces
    # With the weight z₊ alone, large terms of both signs would cancel. z₊ − z_H is small.
    corrections = [
        correction - _residual(estimate, patch, piece, adjoint.potential)
        for correction, patch, piece, adjoint in zip(
            goal.bound.corrections,
            estimate.coarse.mesh.patches,
            pieces,
            goal.coarse_adjoint.pieces,
            strict=True,
        )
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
    can_oversample = (discretisation.rungs > 0) & (discretisation.layers < max_layers)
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


def _coordinates(estimate: Estimate, patch: Patch, parts: int) -> tuple[Array, Array]:
    """w at the centres of parts × parts pieces of each fine cell."""

    def centres(axis: Axis) -> Array:
        offsets = np.outer(axis.widths, (np.arange(parts) + 0.5) / parts)
        return (axis.lines[:-1, None] + offsets).ravel()

    w = patch.harmonic(int(estimate.coarse.discretisation.layers[patch.index]))
    x, y = centres(patch.grid.x), centres(patch.grid.y)
    return patch.grid.sample(w[0], x, y), patch.grid.sample(w[1], x, y)


def _on_leaves(estimate: Estimate, cells: Sequence[Array]) -> Array:
    """Sum values on fine cells over the leaves. A leaf acts where w falls into it."""
    tree = estimate.coarse.discretisation.tree
    sums = np.zeros(len(tree.depths))
    for patch, values in zip(estimate.coarse.mesh.patches, cells, strict=True):
        parts = patch.grid.degree
        leaves = tree.locate(patch.index, *_coordinates(estimate, patch, parts))
        spread = np.kron(values, np.full((parts, parts), parts**-2.0))
        sums += np.bincount(leaves.ravel(), spread.ravel(), len(sums))
    return sums


def _micro(estimate: Estimate, patch: Patch) -> float:
    """u_H = U∘w, so to first order its error is that of w, weighted by the gradient of U."""
    tree, w = estimate.coarse.discretisation.tree, _coordinates(estimate, patch, 1)
    leaves = tree.locate(patch.index, *w)
    s, t = tree.local(leaves, *w)
    a, b, c, d = np.moveaxis(estimate.values[tree.corners[leaves]], -1, 0)
    slopes = np.array([(c - a) * (1 - t) + (d - b) * t, (b - a) * (1 - s) + (d - c) * s])
    slopes /= tree.sizes[leaves]
    return float(np.einsum("jxy,jkxy,kxy->", slopes, patch.coordinate_errors, slopes))


def _oversampling_gain(estimate: Estimate, patch: Patch) -> float:
    """How far ‖q̂ − A∇u_H‖² on the patch falls if u_H keeps its nodal values and S_K grows.

    At high contrast a larger S_K can change u_H much, and for the worse: that is no gain.
    """
    coarse, k, moments = estimate.coarse, patch.index, patch.moments
    tree, layers = coarse.discretisation.tree, int(coarse.discretisation.layers[k])
    now = coarse.columns[k].field(estimate.values)
    change = columns(coarse.mesh, tree, k, layers + 1).field(estimate.values) - now
    qx, qy = moments.vector(estimate.primal.pair.pieces[k].flux)
    work = assembled(patch.grid, gradient_load(moments, (moments.plain * qx, moments.plain * qy)))
    return float(change @ (2 * work - patch.potential.matrix @ (2 * now + change)))
