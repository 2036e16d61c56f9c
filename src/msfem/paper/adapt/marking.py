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


def mark_by_density(errors: Array, areas: Array, fraction: float) -> Array:
    """The paper's rule: the cells with `fraction` of the largest error for each unit of area."""
    return (errors > 0) & (errors / areas >= fraction * np.max(errors / areas) * (1 - TIE))


def mark_by_error(errors: Array, fraction: float) -> Array:
    """The cells with `fraction` of the largest error, and more until they hold that of the sum.

    On a quadtree the paper's rule digs into singular points, whose density never falls.
    """
    ordered = np.sort(errors)[::-1]
    bulk = ordered[np.argmax(np.cumsum(ordered) >= fraction * ordered.sum() * (1 - TIE))]
    return (errors > 0) & (errors >= min(fraction * ordered[0], bulk) * (1 - TIE))


def refine(
    coarse: CoarseProblem, indicators: Indicators, excess: float, method: Method
) -> tuple[str, Discretisation] | None:
    """The source that was chosen and the next discretisation; None if nothing can be refined.

    The indicators must fall by the factor `excess`, and each source is allowed a third.
    """
    now, hierarchy = coarse.discretisation, coarse.mesh.hierarchy
    tree = now.tree
    deepest, limiting = _room(now, hierarchy)
    # A leaf that the fine grids could not hold if it were split calls for a finer grid first.
    cramped = tree.depths >= deepest
    waiting = np.bincount(limiting, indicators.macro * cramped, hierarchy.patches)
    sources = {
        "micro": indicators.micro + waiting * (now.levels < hierarchy.top),
        "macro": indicators.macro * ~cramped,
        "over": indicators.over,
    }
    largest = max(errors.sum() for errors in sources.values())
    if not largest > 0:
        return None
    source, errors = next((s, e) for s, e in sources.items() if e.sum() >= largest * (1 - TIE))
    if method.marking == "density":
        areas = tree.sizes**2 if source == "macro" else np.ones(hierarchy.patches)
        marked = mark_by_density(errors, areas, method.marking_fraction)
    else:
        marked = mark_by_error(errors, method.marking_fraction)
    target = sum(indicators.totals.values()) / excess / 3 if method.sizes == "a_priori" else np.inf
    if source == "micro":
        levels = sizes.levels(now.levels, indicators.micro, target, hierarchy)
        return source, replace(now, levels=np.where(marked, levels, now.levels))
    if source == "macro":
        depths = np.minimum(tree.depths + sizes.halvings(errors, target, now.order), deepest)
        return source, replace(now, tree=tree.deepened(marked * depths))
    layers = np.where(
        marked, sizes.layers(now.layers, errors, target, method.max_layers), now.layers
    )
    for k in np.flatnonzero(layers > now.layers + 1):
        if not coarse.mesh.patches[k].separates_scales(int(layers[k])):
            layers[k] = now.layers[k] + 1
    return source, replace(now, layers=layers)


def _room(now: Discretisation, hierarchy: GridHierarchy) -> tuple[Array, Array]:
    """The depth that each leaf may reach, and the patch whose fine grid sets that limit.

    Beside another patch, a leaf may be one level deeper than that patch's own.
    """
    tree = now.tree
    room = np.array([hierarchy.max_depth(r, now.order) for r in range(hierarchy.top + 1)])[
        now.levels
    ]
    around = np.array([[0, 0], [-1, 0], [1, 0], [0, -1], [0, 1]])
    centres = (tree.places[:, None] + around + 0.5) * tree.sizes[:, None, None]
    patches = tree.patches[tree.locate(0, centres[..., 0], centres[..., 1])[0]]
    limits = room[patches] + (patches != patches[:, :1])
    return limits.min(axis=1), patches[np.arange(len(patches)), limits.argmin(axis=1)]
