"""Send small problems through the engine for voxels, on tiles of a few voxels."""

from contextlib import contextmanager
from unittest.mock import patch

import numpy as np

from msfem.engines import voxels
from msfem.engines.store import Store
from msfem.engines.voxels import pressures
from msfem.engines.voxels.offer import LEAST_VOXELS
from msfem.engines.voxels.pairs import pairs_and_records
from msfem.engines.voxels.solution import VoxelSolution
from msfem.proof.voxels import model
from msfem.proof.voxels.certificate import certified
from msfem.proof.voxels.corrections import Coefficients, Corrections, CorrectionSpaces
from msfem.proof.voxels.integrals import TileCertifier
from msfem.ranks import current
from msfem.spaces.voxels.entities import Entities


@contextmanager
def tiles_of(side):
    """Within the block, the engine comes first for all that it can take."""
    offer = voxels.offer

    def cheapest(*given):
        return (own := offer(*given)) and own._replace(cost=-2)

    with (
        patch.dict(LEAST_VOXELS, {2: 0, 3: 0}),
        patch.dict(model.TILE, {2: side, 3: side}),
        patch.object(voxels, "offer", cheapest),
    ):
        yield


def first_solution(problem):
    return VoxelSolution.first(problem, Store(problem.medium))


def refined(solution, excess):
    """The solution with corrections that aim to divide each case's E² by the excess."""
    weights = [1 / (bound.square.upper or 1.0) for bound in solution.bounds]
    return solution.refined(weights, excess, False, 0)


def noisy_pairs(problem, rng=None, noise=0.0, accuracy=1e-8):
    """The pairs of pressures to which that share of their range has been added as noise."""
    own = model.VoxelModel(problem, current())
    solved = pressures.solved(own, accuracy)
    for values in solved.values if noise else ():
        span = own.ranks.largest([values.max(initial=-1e300), -values.min(initial=1e300)]).sum()
        values += noise * max(span, 0) * rng.normal(size=len(values))
        own.halo.exchange(values)
    return pairs_and_records(own, solved)[0]


def random_corrections(rng, pairs, size, most=4):
    """Corrections of random degrees, whose coefficients are about `size` times the pairs' own."""
    tile = pairs[0].tile
    count = tile.window.count
    degrees = rng.integers(rng.integers(most + 1), most + 1, count)
    keeps_flux = rng.random(count) < rng.choice([0, 0.3, 1])
    spaces = CorrectionSpaces(tile, Entities.every(tile.window.neighbours), degrees, keeps_flux)
    rises = [np.ptp(pair.corners, axis=1).max(initial=0) for pair in pairs]
    flows = [pair.unit * np.abs(pair.inflows).max(initial=0) for pair in pairs]
    coefficients = [
        Coefficients(
            rng.normal(size=(len(pairs), space.size)).astype(np.float32),
            np.frexp(size * np.array(scales) + 1e-140)[1],
        )
        for space, scales in ((spaces.potentials, rises), (spaces.streams, flows))
    ]
    return Corrections(spaces, *coefficients)


def intervals_of(pairs, correct=lambda on_tile: None, merged=1):
    """The intervals of some `VoxelPairs`, with what `correct` makes of the pairs on each tile."""
    records = []
    for block in pairs.model.tiling(merged):
        on_tile, _ = pairs.on(block)
        records.append(TileCertifier(on_tile).integrals(correct(on_tile)).record)
    every = pairs.model.ranks.gathered(np.array(records))
    return certified(pairs.model, every, pairs.pressures.units)[1]
