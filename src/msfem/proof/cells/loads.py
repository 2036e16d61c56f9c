"""One case's loads on the cells of a layout.

A *cluster* is a connected set of active cells. It *floats* if no fixed value or transfer ties it to
any level, and then its loads must add up to zero.
"""

from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array
from msfem.errors import ProblemError
from msfem.problem.geometry import Box
from msfem.problem.model import Component, LoadCase, Place, Problem
from msfem.proof.ball import Ball
from msfem.proof.cells.approximation import Expansion, norms
from msfem.proof.cells.means import inverse_measure
from msfem.proof.cells.weights import along
from msfem.spaces.de_rham import Degrees
from msfem.spaces.layout import Layout

MOST_IMBALANCE = 1e-9
"""The net load on a floating cluster, over the size of its loads, above which it is refused."""


def sources(
    layout: Layout,
    case: LoadCase,
    degrees: Degrees,
    count: int,
    accuracy: float,
    is_floating: Array,
) -> dict[Place, Expansion]:
    """A case's sources and inflows, on all the cells at each place.

    Each includes its cell's measure, so that its mean times v is its work there. Formulas are
    sampled at `count` points along each axis, and rough ones integrated to about the `accuracy`.
    What the loads leave unbalanced on a cluster that `is_floating` is spread over it, or refused.
    """
    loads = {}
    for place, datum in case.sources.items():
        cells = layout.at(place)
        if not cells.size:
            continue
        load = Expansion.of(datum.field, layout, cells, place, along(degrees, place), count)
        load = load.sharpened(datum.field, layout, cells, place, accuracy)
        # No inflow passes a face that a fixed set covers.
        measures = np.where(layout.is_free(place), layout.measure(cells, place), 0.0)
        loads[place] = load.times(measures, layout.relative_error(cells))
    for box, factor, place in case.averages:
        measures = layout.measure(layout.at(place), place)
        values, error = _averaging(layout, case, box, place, measures)
        loads[place] = _plus(loads.get(place), layout, place, factor * values, error)
    if loads and is_floating.any():
        return _balanced(layout, case, loads, is_floating)
    return loads


def _plus(
    load: Expansion | None, layout: Layout, place: Place, values: Array, error: Array
) -> Expansion:
    """A load, which may be absent, plus a constant on each cell."""
    if load is None:
        return Expansion.constant(values, error, len(layout.along(place)))
    return load.plus(values, error)


def _averaging(
    layout: Layout,
    case: LoadCase,
    box: Box,
    place: Place,
    sizes: Array,
    with_insulators: bool = False,
) -> tuple[Array, Array]:
    """The load of a mean over a box, and its error: each cell's size over the box's measure.

    It is zero outside the box. `sizes` must be products of some of each cell's widths.
    """
    inverse = inverse_measure(layout, case, box, place, with_insulators)
    cells = layout.at(place)
    sizes = np.where(layout.geometry(cells, place).inside(box), sizes, 0.0)
    shares = Ball(sizes, sizes * layout.relative_error(cells)).times(inverse)
    return shares.middle, shares.radius


class NetLoads(NamedTuple):
    """For each floating cluster: the sum of its loads, a bound on its error, and their size."""

    net: Array
    error: Array
    size: Array

    @classmethod
    def of(cls, layout: Layout, loads: dict[Place, Expansion], is_floating: Array) -> "NetLoads":
        """Add up the loads. A cluster that does not float gets zeros."""
        net, error, size = np.zeros((3, len(is_floating)))
        for place, load in loads.items():
            clusters = layout.clusters[layout.at(place)]
            parts = load.coefficients[0], load.error, norms(load.coefficients) + load.rest
            for total, part in zip((net, error, size), parts, strict=True):
                total[is_floating] += np.bincount(clusters, part, len(total))[is_floating]
        return cls(net, error + len(loads) * _summing(layout, len(net)) * size, size)


def _summing(layout: Layout, count: int) -> Array:
    """The relative rounding of a sum over each of `count` clusters.

    It is one unit for each cell, and 8 for the sum over the places, of which a cube has 7.
    """
    return EPS * (np.bincount(layout.clusters, minlength=count) + 8)


def _balanced(
    layout: Layout, case: LoadCase, loads: dict[Place, Expansion], is_floating: Array
) -> dict[Place, Expansion]:
    """The loads, less each floating cluster's net load as a uniform source over that cluster."""
    net, error, size = NetLoads.of(layout, loads, is_floating)
    unbalanced = np.flatnonzero(np.abs(net) - error > MOST_IMBALANCE * size)
    if unbalanced.size:
        cluster = unbalanced[0]
        raise ProblemError(_refusal(layout, case, loads, cluster, net[cluster]))
    cells = layout.at(None)
    measure = layout.measure(cells)
    relative_error = layout.relative_error(cells)
    volume = np.bincount(layout.clusters, measure)[layout.clusters]
    rounding = _summing(layout, len(net))[layout.clusters] * volume
    volume_error = np.bincount(layout.clusters, measure * relative_error)[layout.clusters]
    volume_error += rounding
    # If m is off by dm and V by e, then m/V is off by at most m(d + e/V)/(V − e).
    share_error = measure * (relative_error + volume_error / volume) / (volume - volume_error)
    shares = Ball(measure / volume, share_error)
    spread = Ball(-net[layout.clusters], error[layout.clusters]).times(shares)
    return loads | {None: _plus(loads.get(None), layout, None, spread.middle, spread.radius)}


def _refusal(
    layout: Layout, case: LoadCase, loads: dict[Place, Expansion], cluster: int, net: float
) -> str:
    """The refusal of a cluster with unbalanced loads. It names the first, and where it acts."""
    acts = {
        place: (layout.clusters[layout.at(place)] == cluster) & load.coefficients.any(axis=0)
        for place, load in loads.items()
    }
    place = next(place for place, where in acts.items() if where.any())
    at = layout.geometry(layout.at(place), place).place(acts[place])
    is_whole = layout.conducts.all() if layout.problem.transfers else np.ptp(layout.clusters) == 0
    return imbalance_message(layout.problem, case, place, at, net, bool(is_whole))


def imbalance_message(
    problem: Problem, case: LoadCase, place: Place, at: str, net: float, is_whole: bool
) -> str:
    """The refusal of a floating cluster whose loads add up to `net`. One acts `at` a point.

    The cluster `is_whole` if there is no other.
    """
    where = "in a pocket that insulators seal off from every fixed value and transfer"
    if is_whole and problem.transfers:
        where = "and nothing fixes u, since every transfer is zero"
    elif is_whole and not problem.fixed:
        where = (
            "and nothing fixes u (boundary: no Dirichlet side or Robin side; no fixed region or "
            "leakage)"
        )
    if case.averages:
        return (
            f"{case.label}: u is not determined at {at}, {where}; measure it against another box "
            "there with `relative_to`"
        )
    return (
        f"{case.sources[place].label}: not zero at {at}, {where}; the sources and inflows there "
        f"add up to {net:.6g} and do not balance, so there is no steady state; make them add "
        "up to zero, or fix u there"
    )


def pre_gradient(layout: Layout, case: LoadCase, flux: Component) -> Expansion:
    """The load of the mean of a flux's component: the adjoint's gradient is taken less this.

    That mean counts insulators, with a flux of zero.
    """
    widths = layout.width(slice(None), flux.axis)
    values, error = _averaging(layout, case, flux.box, None, widths, with_insulators=True)
    return Expansion.constant(values, error, len(layout.axes))


def pre_flux(layout: Layout, case: LoadCase, gradient: Component) -> Expansion:
    """The load of the mean of a gradient's component: the adjoint's flux is taken plus this."""
    areas = layout.measure(slice(None)) / layout.width(slice(None), gradient.axis)
    values, error = _averaging(layout, case, gradient.box, None, areas)
    return Expansion.constant(values, error, len(layout.axes))
