"""Steps 5.4 to 5.7 of the paper's algorithm: refine the parameter whose indicator is largest."""

import numpy as np

from msfem.adapt.indicators import Indicators
from msfem.arrays import Array
from msfem.offline.ladder import Ladder
from msfem.online.discretisation import Discretisation

_TIE = 1e-6  # cells that differ by rounding alone are marked together


def mark(errors: Array, fraction: float) -> Array:
    """The cells with `fraction` of the largest error, and more until they hold that of the sum.

    The paper's rule is the first half alone, for each unit of area. On a quadtree it digs into
    singular points, whose density never falls, and the loop stalls.
    """
    ordered = np.sort(errors)[::-1]
    bulk = ordered[np.argmax(np.cumsum(ordered) >= fraction * ordered.sum() * (1 - _TIE))]
    return (errors > 0) & (errors >= min(fraction * ordered[0], bulk) * (1 - _TIE))


def refine(
    now: Discretisation, indicators: Indicators, ladder: Ladder, fraction: float
) -> tuple[str, Discretisation] | None:
    """The source that was chosen and the next discretisation; None if nothing can be refined."""
    tree, layers, rungs = now.tree, now.layers, now.rungs
    room = np.array([ladder.max_depth(rung) for rung in range(ladder.top + 1)])
    macro = indicators.macro * (tree.depths < room.max())
    totals = {**indicators.totals, "macro": macro.sum()}
    source = max(totals, key=totals.__getitem__)
    if not totals[source] > 0:
        return None
    if source == "micro":
        rungs = rungs + mark(indicators.micro, fraction)
    elif source == "over":
        layers = layers + mark(indicators.over, fraction)
    else:
        tree = tree.split(mark(macro, fraction))
    # A patch climbs the ladder when its fine grid cannot hold its leaves.
    depths = np.zeros_like(rungs)
    np.maximum.at(depths, tree.patches, tree.depths)
    holds = (room >= depths[:, None]) & (np.arange(len(room)) >= rungs[:, None])
    return source, Discretisation(tree, layers, np.where(holds.any(1), holds.argmax(1), rungs))
