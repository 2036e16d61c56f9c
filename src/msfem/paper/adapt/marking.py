"""Steps 5.4 to 5.7 of the paper's algorithm: refine the parameter whose indicator is largest."""

from dataclasses import replace

import numpy as np

from msfem.arrays import Array
from msfem.paper.adapt import sizes
from msfem.paper.adapt.indicators import Indicators
from msfem.paper.adapt.method import Method
from msfem.paper.adapt.sizes import TIE
from msfem.paper.offline.hierarchy import GridHierarchy
from msfem.paper.online.discretisation import Discretisation
from msfem.paper.online.solve import CoarseProblem
from msfem.spaces.marking import mark_bulk


def mark_by_density(errors: Array, areas: Array, fraction: float) -> Array:
    """The paper's rule: the cells with `fraction` of the largest error for each unit of area."""
    return (errors > 0) & (errors / areas >= fraction * np.max(errors / areas) * (1 - TIE))


def mark_by_error(errors: Array, fraction: float) -> Array:
    """The cells with `fraction` of the largest error, and those that Dörfler's marking adds.

    On a quadtree the paper's rule digs into singular points, whose density never falls.
    """
    largest = (errors > 0) & (errors >= fraction * errors.max() * (1 - TIE))
    return largest | mark_bulk(errors, fraction * (1 - TIE), tie=TIE)


def refine(
    coarse: CoarseProblem, indicators: Indicators, excess: float, method: Method
) -> tuple[str, Discretisation] | None:
    """The source that was chosen and the next discretisation; None if nothing can be refined.

    The indicators must fall by the factor `excess`, and each source is allowed a third.
    """
    current = coarse.discretisation
    hierarchy = coarse.mesh.hierarchy
    deepest, limiting = _depth_limits(current, hierarchy)
    # A leaf that the fine grids could not resolve if it were split calls for a finer grid first.
    at_limit = current.tree.depths >= deepest
    blocked = np.bincount(limiting, np.where(at_limit, indicators.macro, 0.0), hierarchy.patches)
    sources = {
        "micro": indicators.micro + np.where(current.levels < hierarchy.top, blocked, 0.0),
        "macro": np.where(at_limit, 0.0, indicators.macro),
        "over": indicators.over,
    }
    largest = max(errors.sum() for errors in sources.values())
    if not largest > 0:
        return None
    source = next(name for name in sources if sources[name].sum() >= largest * (1 - TIE))
    errors = sources[source]

    if method.marking == "density":
        areas = current.tree.sizes**2 if source == "macro" else np.ones(hierarchy.patches)
        marked = mark_by_density(errors, areas, method.marking_fraction)
    else:
        marked = mark_by_error(errors, method.marking_fraction)
    # With no target, each rule of `sizes` takes its smallest step.
    target = sum(indicators.totals.values()) / excess / 3 if method.sizes == "a_priori" else np.inf

    if source == "micro":
        levels = sizes.levels(current.levels, indicators.micro, target, hierarchy)
        return source, replace(current, levels=np.where(marked, levels, current.levels))
    if source == "macro":
        tree = current.tree
        depths = np.minimum(tree.depths + sizes.halvings(errors, target, current.order), deepest)
        return source, replace(current, tree=tree.deepened(np.where(marked, depths, 0)))
    wanted = sizes.layers(current.layers, errors, target, method.max_layers)
    layers = np.where(marked, wanted, current.layers)
    for k in np.flatnonzero(layers > current.layers + 1):  # the indicator has tried only one more
        if not coarse.mesh.patches[k].separates_scales(int(layers[k])):
            layers[k] = current.layers[k] + 1
    return source, replace(current, layers=layers)


def _depth_limits(current: Discretisation, hierarchy: GridHierarchy) -> tuple[Array, Array]:
    """The depth that each leaf may reach, and the patch whose fine grid sets that limit.

    Beside another patch, a leaf may be one deeper than that patch's own leaves.
    """
    tree = current.tree
    by_level = [hierarchy.max_depth(level, current.order) for level in range(hierarchy.top + 1)]
    by_patch = np.array(by_level)[current.levels]
    # For each leaf, the patches that hold it and its four neighbours.
    patches = np.column_stack([tree.patches, tree.patches[tree.neighbours()]])
    limits = by_patch[patches]
    limits[patches != patches[:, :1]] += 1
    return limits.min(axis=1), patches[np.arange(len(patches)), limits.argmin(axis=1)]
