"""Correct the pairs on one tile, in stages of rising degrees, until its error is small enough."""

import time
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.engines.voxels.local_solver import SINGLE_CONTRAST, Descent, LocalProblem
from msfem.engines.voxels.marking import neighbourhood_errors, raised_degrees, work
from msfem.parallel import in_threads
from msfem.proof.voxels.corrections import Coefficients, Corrections, CorrectionSpaces
from msfem.proof.voxels.integrals import TileCertifier, TileIntegrals
from msfem.proof.voxels.pair import TilePair
from msfem.spaces.voxels.entities import Entities
from msfem.spaces.voxels.hierarchical import MAX_DEGREE

_FIRST_DEGREE, _DEGREE_STEP = 5, 2  # the highest of the first stage, and what each further may add
_FAR = 0.13  # a tile that is to keep less of its error than this starts with a stage at degree 1
# No solve is exact, and an edge gets only the least degree of its voxels. So to leave the share s,
# degrees are chosen that are forecast to leave `_AIM` times s to the power `_POWER`.
_AIM, _POWER = 0.93, 1.18
_MOST_CAUTION = 1.6  # a further power, after a stage that gained less than was forecast
_NEAR_ENOUGH = 1.08  # within this factor of the wanted error, no further stage is worth its cost
_LEAST_STAGE_GAIN = 0.1  # the share of the error that a stage must remove, to be followed by one
# A solve goes on while a step gains the first share of the error, or the second of what is lacking.
_WORTH_A_STEP, _NEARLY_THERE = 0.004, 0.08
_LOWEST_STEP_COST = 0.03  # the factor on both at degree 1, where steps are cheap
_AMONG_THE_BEST = 0.5  # of the largest gain of any solve's last step
_MOST_STEPS = 400
_MODE_BYTES, _CASE_BYTES = 5, 8  # for each mode on each voxel, and more for each case


class _Target(NamedTuple):
    """When a stage's solves may stop."""

    error: float
    until: float
    step_cost: float


def improved(
    pairs: Sequence[TilePair],
    vertices: Entities,
    weights: Array,
    scales: Array,
    wanted: float,
    until: float = inf,
) -> Array:
    """The record of a tile whose E², summed over the cases by these weights, is about `wanted`.

    E is taken with each case's flux times its scale. The tile is left with more if that would take
    too much memory, or last past the time `until`.
    """
    started = time.monotonic()
    certifier = TileCertifier(pairs, scales)
    first = best = certifier.integrals(with_residuals=True)
    tile = certifier.tile
    dimension = tile.model.problem.dimension
    degrees = np.zeros(tile.window.count, np.uint8)
    # Single precision cannot keep a flux out of a voxel that conducts next to nothing.
    keeps_flux = tile.weights[:, 0] * SINGLE_CONTRAST < tile.weights[:, 0].max(initial=0)
    entities = corrections = None
    stages = [*range(_FIRST_DEGREE, MAX_DEGREE, _DEGREE_STEP), MAX_DEGREE]
    if wanted < _FAR * (weights @ first.errors).sum():
        stages.insert(0, 1)  # smooth errors take many steps, and those are cheapest at degree 1
    caution = 1.0
    for most in stages:
        errors = weights @ best.errors
        error = float(errors.sum())
        # To set a stage up takes about as long as all that came before it.
        is_late = 2 * time.monotonic() - started > until
        if is_late or error <= wanted * (_NEAR_ENOUGH if corrections else 1.0):
            break
        nearby = neighbourhood_errors(vertices, errors) * tile.window.is_own
        share = _AIM * (wanted / error) ** (_POWER * caution)
        degrees, forecast = raised_degrees(degrees, errors, nearby, share, most, dimension)
        if most == 1:
            degrees = (nearby > 0).astype(np.uint8)
        modes = int(np.bincount(degrees, minlength=MAX_DEGREE + 1) @ work(dimension))
        memory = modes * (_MODE_BYTES + _CASE_BYTES * len(pairs))
        if corrections and memory > limits.spare_memory():
            break
        limits.reserve(memory)
        entities = entities or Entities.every(tile.window.neighbours)
        spaces = CorrectionSpaces(tile, entities, degrees, keeps_flux)
        target = _Target(wanted, until, _LOWEST_STEP_COST if most == 1 else 1.0)
        corrections = _solved(certifier, first, spaces, corrections, weights, error, target)
        latest = certifier.integrals(corrections)
        left = float((weights @ latest.errors).sum())
        if left < error:
            best = latest
        if most > 1:
            if not 0 < left < (1 - _LEAST_STAGE_GAIN) * error:
                break
            caution = float(np.clip(np.log(forecast) / np.log(left / error), 1, _MOST_CAUTION))
    return best.record


def _solved(
    certifier: TileCertifier,
    first: TileIntegrals,
    spaces: CorrectionSpaces,
    before: Corrections | None,
    weights: Array,
    error: float,
    target: _Target,
) -> Corrections:
    """Corrections in these spaces. They start from those `before`, which leave this error."""
    coefficients, descents = [], []
    for is_stream, space in enumerate((spaces.potentials, spaces.streams)):
        problem = LocalProblem(
            certifier.terms, first.residuals, spaces, bool(is_stream), certifier.scales
        )
        if before:
            smaller = (before.spaces.potentials, before.spaces.streams)[is_stream]
            values, exponents = (before.potentials, before.streams)[is_stream]
            values = np.array([space.extended(smaller, own) for own in values])
        else:
            values = np.zeros((len(weights), space.size), np.float32)
            exponents = np.array([problem.exponent(own) for own in first.errors.sum(axis=1)])
        coefficients.append(Coefficients(values, exponents))
        descents += [
            (weight, Descent(problem, coefficients[-1], case))
            for case, weight in enumerate(weights.tolist())
            if weight
        ]
        problem.forget_targets()
    _descend(descents, error, target)
    return Corrections(spaces, *coefficients)


def _descend(descents: Sequence[tuple[float, Descent]], error: float, target: _Target) -> None:
    """Lower the error to its target, or until steps gain too little.

    Each round steps those of the weighted descents whose last gains were among the best.
    """
    gains = np.full(len(descents), np.inf)
    for _ in range(_MOST_STEPS):
        least = min(_WORTH_A_STEP * error, _NEARLY_THERE * (error - target.error))
        is_gaining = gains.max() > least * target.step_cost / len(descents)
        if error <= target.error or not is_gaining or time.monotonic() > target.until:
            return
        chosen = np.flatnonzero(gains >= _AMONG_THE_BEST * gains.max()).tolist()
        steps = in_threads([descents[k][1].step for k in chosen])
        gains[chosen] = [descents[k][0] * gain for k, gain in zip(chosen, steps, strict=True)]
        error -= float(gains[chosen].sum())
