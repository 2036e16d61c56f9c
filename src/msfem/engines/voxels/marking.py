"""Which tiles are to gain how much, and which voxels get which degree. Nothing here is a bound."""

from functools import cache
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.compiled import fast_kernel
from msfem.problem.model import Problem
from msfem.proof.cells.totals import Product
from msfem.spaces.voxels.entities import Entities
from msfem.spaces.voxels.hierarchical import MAX_DEGREE, modes

_DEGREES = np.arange(MAX_DEGREE + 1)
LEFT = np.append([1.0, 0.87, 0.29, 0.19], 0.87 * (_DEGREES[4:] - 0.25) ** -1.6)
"""The share of a voxel's error that corrections of each degree are expected to leave."""
_OVERHEAD = 20  # the work on a voxel with corrections, in modes, besides its own
_BINS, _BIN_RATIO = 128, 2**0.5
_LEAST_GAIN = 0.2  # the share of its error for which a tile is worth a visit
_FLOOR = 0.5  # of the mean share that is left: the last of a tile's error costs the most
_ELASTICITY = 0.55  # a tile's error is best left in proportion to this power of what it was


class Aim(NamedTuple):
    """What a pass over the tiles is to reach: a `wanted` sum of the cases' weighted E²."""

    weights: Array
    scales: Array
    """The factor that the certificate is expected to give each case's corrected flux."""
    wanted: float

    @classmethod
    def of(cls, problem: Problem, records: Array, weights: Array, wanted: float) -> "Aim":
        """The aim, given the tiles' records so far.

        The best factor is the exact energy over ∫ g·σ, which no correction changes. That energy
        lies between its two bounds, and the lower is the nearer if the potential is still poor.
        """
        stiffness, compliance, crossed = _energies(records).sum(axis=1)
        scales, shrinkage = np.ones(len(weights)), 1.0
        for case, loads in enumerate(problem.cases):
            if loads.is_unloaded and crossed[case] > 0:
                at_present = crossed[case] / compliance[case]
                middle = (at_present + stiffness[case] / crossed[case]) / 2
                scales[case] = np.clip(
                    min(middle, at_present * max(at_present, 1.0) ** 2.5), 0.5, 2
                )
                if weights[case] and all(each.is_unloaded for each in problem.cases):
                    # The tolerance is relative to a value that will fall with that energy.
                    shrinkage = min(shrinkage, max(scales[case] / middle, 0.1))
        return cls(weights, scales, shrinkage * wanted)

    def errors(self, records: Array) -> Array:
        """About the weighted E² on each tile."""
        stiffness, compliance, crossed = _energies(records)
        squares = stiffness + self.scales**2 * compliance - 2 * self.scales * crossed
        return squares.clip(0) @ self.weights


def _energies(records: Array) -> Array:
    """The products of each case's fields with themselves, indexed [product, tile, case]."""
    middles = records["products"][..., 0, : Product.WORK, :, :]
    return np.moveaxis(np.diagonal(middles, axis1=-2, axis2=-1), -2, 0)


def tile_targets(errors: Array, voxels: Array, wanted: float) -> Array:
    """The error that each tile is to be left with, so that they add up to no more than `wanted`.

    Tiles whose errors are dense are to gain the larger share. The others may be left alone.
    """
    densities = errors / np.maximum(voxels, 1)
    profile = (densities / (densities.max() or 1.0)).clip(1e-200) ** (_ELASTICITY - 1)
    # Of equal tiles, the first are taken first.
    profile *= 1 + 1e-6 * np.linspace(0, 1, len(errors))
    floor = _FLOOR * wanted / (errors.sum() or 1.0)

    def targets(level: float) -> Array:
        shares = floor + level * profile
        return errors * np.where(shares < 1 - _LEAST_GAIN, shares, 1.0)

    low, high = 1e-30, 1.0
    for _ in range(50):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if targets(middle).sum() <= wanted else (low, middle)
    return targets(low)


def neighbourhood_errors(vertices: Entities, errors: Array) -> Array:
    """Each voxel's error, averaged with those around it.

    An edge has the least degree of its voxels, so a voxel's error calls for its neighbours too.
    """
    spread = np.empty_like(errors)
    _spread(vertices.numbers, errors, np.zeros(vertices.count), spread)
    return spread


@fast_kernel
def _spread(vertices: Array, errors: Array, at_vertices: Array, spread: Array) -> None:
    for voxel in range(len(vertices)):
        for corner in range(8):
            at_vertices[np.uint32(vertices[voxel, corner])] += errors[voxel]
    for voxel in range(len(vertices)):
        total = 0.0
        for corner in range(8):
            total += at_vertices[np.uint32(vertices[voxel, corner])]
        spread[voxel] = total / 64


@cache
def work(dimension: int) -> Array:
    """The work on one voxel at each degree."""
    counts = [
        len(modes(p, dimension, False)) + len(modes(p, dimension, True)) for p in _DEGREES.tolist()
    ]
    return np.array(counts) + _OVERHEAD * (_DEGREES > 0)


def raised_degrees(
    degrees: Array, errors: Array, nearby: Array, share: float, most: int, dimension: int
) -> tuple[Array, float]:
    """The cheapest degrees up to `most` to leave this share of the errors, and their forecast.

    Each voxel takes the degree that best trades its `nearby` error against work, at one price for
    all. If no price is low enough, all voxels with any error that counts get the highest degree.
    """
    uncorrected = nearby / LEFT[degrees]
    ratios = np.maximum(uncorrected / (uncorrected.max() or 1.0), _BIN_RATIO ** (1 - _BINS))
    bins = (np.log(ratios) / -np.log(_BIN_RATIO)).astype(np.intp)
    histogram = np.bincount(bins * len(LEFT) + degrees, errors, _BINS * len(LEFT))
    histogram = histogram.reshape(_BINS, -1) / LEFT
    centres = _BIN_RATIO ** -(np.arange(_BINS) + 0.5)
    costs = work(dimension)[: most + 1]
    prices = centres[:, None, None] / costs[1]
    choices = np.argmin(centres[:, None] * LEFT[: most + 1] + prices * costs, axis=2)
    left = (histogram * LEFT[np.maximum(choices[..., None], _DEGREES)]).sum(axis=(1, 2))
    is_enough = left <= max(share * errors.sum(), 1.03 * left[-1])
    price = np.argmax(is_enough)
    raised = np.maximum(degrees, choices[price].astype(np.uint8)[bins])
    return raised, float(left[price] / errors.sum())
