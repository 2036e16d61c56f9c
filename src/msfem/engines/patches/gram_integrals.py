"""The certificate's integrals over the patches, from their Gram matrices.

One term of the value would need the fine fields: ∫ (f − Πf) ẑ. It is left out, and its bound by
Poincaré's inequality, Σ o_K ‖A∇ẑ‖_K, joins the radius.
"""

from dataclasses import dataclass, replace

import numpy as np

from msfem.arrays import ROUNDING, Array
from msfem.engines.patches.basis import polynomial_integrals
from msfem.engines.patches.online import ReducedPair, times
from msfem.proof.certificate import Interval, goal_bound
from msfem.proof.energy import EnergyBound, energy_bound


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("ci,ci->c", a, b)


@dataclass(frozen=True, eq=False)
class ReducedBound:
    """The energy bound of a pair. The arrays have one row for each patch."""

    pair: ReducedPair
    bound: EnergyBound
    stress: Array
    """∫ (A∇û − q̂)·∇v for each potential v of the basis."""
    strain: Array
    """∫ (A⁻¹q̂ − ∇û)·r for each flux r of the basis."""
    doubts: Array
    """How far E² may be off. A product of two pairs may be off by the root of their product."""
    slopes: Array
    """An upper bound of ‖A∇û‖."""


def reduced_bound(pair: ReducedPair) -> ReducedBound:
    patches, u, q = pair.patches, pair.potential, pair.flux
    grid, records, delta = patches.grid, patches.records, patches.deviations
    shape = grid.x.cells, grid.y.cells
    stiff, compliant = times(records["stiffness"], u), times(records["compliance"], q)
    stress, strain = stiff - times(records["work"].mT, q), compliant - times(records["work"], u)
    energy, square = np.abs(_dot(stiff, u)), _dot(stress, u) + _dot(strain, q)
    # A⁻¹ lies within δ/(1 − δ) of its model's.
    doubts = (delta / (1 - delta) + patches.rounding) * (energy + np.abs(_dot(compliant, q)))
    for name, x in (("stiffness", u), ("compliance", q)):
        sizes = np.sqrt(np.abs(np.einsum("cii->ci", records[name])))
        doubts += np.abs(_dot(times(records[f"{name}_doubt"], x), x))
        doubts += ROUNDING * _dot(sizes, np.abs(x)) ** 2
    allowed = np.maximum(square, 0) + doubts + 2 * _work_rounding(pair, pair)
    squares = np.array([np.maximum(square, 0), allowed]).reshape(2, *shape)
    integrals = squares, energy.sum(), (records["least"] * (1 - delta)).reshape(shape)
    bound = energy_bound(pair.coarse, patches.layout.effort, lambda *_: integrals)
    slopes = np.sqrt(energy + doubts)
    if given := pair.coarse.loads.pre_gradient:
        weights = records["diagonal"][:, given.axis] * (1 + delta) * grid.areas.ravel()
        slopes += np.sqrt(weights) * np.abs(grid.at_centres(given.load).ravel())
    return ReducedBound(pair, bound, stress, strain, doubts, slopes)


def _work_rounding(a: ReducedPair, b: ReducedPair) -> Array:
    """Of the work of one's flux on the other's gradient."""
    return ROUNDING * np.abs(a.flux).sum(axis=1) * np.abs(b.potential[:, 1:]).sum(axis=1)


def unbalanced_work(primal: ReducedBound, adjoint: ReducedBound) -> Array:
    """A bound on |∫ (f − Πf) ẑ| over each patch."""
    return np.sqrt(primal.bound.source_squares[0].ravel()) * adjoint.slopes


def reduced_interval(primal: ReducedBound, adjoint: ReducedBound) -> Interval:
    """The interval for the goal whose loads the adjoint carries."""
    u, z, patches = primal.pair, adjoint.pair, primal.pair.patches
    grid, records = patches.grid, patches.records
    polynomial_work = polynomial_integrals(grid.degree)[0]
    totals = (grid.at_centres(z.coarse.loads.source) * grid.areas).ravel()
    extracted = np.array(
        [
            totals * _dot(records["means"][:, 0], u.potential),  # ∫ f̃û
            _dot(z.given.pre_flux @ polynomial_work, u.potential),  # ∫ π·∇û
            _dot(u.flux @ polynomial_work, z.given.ramp),  # ∫ γ·q̂
        ]
    )
    correction = (_dot(primal.strain, z.flux) - _dot(primal.stress, z.potential)) / 2
    doubts = np.sqrt(primal.doubts) * np.sqrt(adjoint.doubts) / 2
    doubts += _work_rounding(u, z) + _work_rounding(z, u)
    doubts += (ROUNDING + patches.deviations + patches.rounding) * np.abs(extracted).sum(axis=0)
    allowance = doubts.sum() + primal.bound.source_drift * np.linalg.norm(adjoint.slopes)
    on_patches = correction.reshape(grid.x.cells, -1)
    inside = extracted.sum() + correction.sum(), allowance, np.zeros(2), on_patches, on_patches
    interval = goal_bound(
        primal.bound, adjoint.bound, patches.layout.effort, lambda *_: inside
    ).interval
    return replace(interval, radius=interval.radius + float(unbalanced_work(primal, adjoint).sum()))
