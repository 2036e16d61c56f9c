"""The campaign's routes through the engine for voxels, on small tiles and on up to three ranks."""

from collections import Counter
from contextlib import contextmanager
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from small_tiles import (
    first_solution,
    intervals_of,
    noisy_pairs,
    random_corrections,
    refined,
    tiles_of,
)
from threaded_ranks import on_ranks

from msfem import certify
from msfem.engines import voxels
from msfem.engines.voxels import multigrid

shared_runs = Counter()
"""How many problems have been solved on each number of ranks."""


def takes(problem):
    with tiles_of(1):
        return voxels.suits(problem)


@contextmanager
def small_sizes(rng):
    """Tiles of a few voxels, and a multigrid that has several levels even so."""
    with (
        tiles_of(int(rng.choice([1, 2, 3, 5], p=[0.05, 0.3, 0.35, 0.3]))),
        patch.object(multigrid, "_DENSE_NODES", dense := int(rng.choice([4, 300]))),
        patch.object(multigrid, "_GATHERED_NODES", dense * int(rng.choice([1, 50]))),
    ):
        yield


def _shared(rng, problem, work):
    """The intervals that `work(rng)` gives on up to three ranks, which must all agree."""
    layers = len(problem.lines()[2]) - 1 if problem.dimension == 3 else 1
    size, seed = min(layers, int(rng.integers(1, 4))), rng.integers(2**32)
    with small_sizes(rng):
        first, *others = on_ranks(size, lambda: work(np.random.default_rng(seed)))
    assert all(other == first for other in others)
    shared_runs[f"ranks {size}"] += 1
    return dict(zip(problem.goals, first, strict=True))


def voxels_by_certify(rng, problem):
    """The route of `certify`, for a few steps."""
    with small_sizes(rng):
        return certify(replace(problem, tolerance=1e-3), max_steps=2, jobs=1).goals


def voxels_corrected(rng, problem):
    """The route with an accurate solve, and the engine's own corrections."""

    def work(rng):
        return refined(first_solution(problem), 10 ** rng.uniform(0, 2)).intervals

    return _shared(rng, problem, work)


def voxels_stopped_early(rng, problem):
    """The route whose global solve stops after a step or two."""
    with patch.object(multigrid, "_MOST_STEPS", int(rng.integers(3))):
        return _shared(rng, problem, lambda _: intervals_of(noisy_pairs(problem, accuracy=1.0)))


def voxels_spoiled(rng, problem):
    """The route with noise in the pressures, and random corrections."""

    def work(rng):
        noise, size = 10 ** rng.uniform(-8, -1, 2)
        merged = int(rng.integers(1, 4))
        pairs = noisy_pairs(problem, rng, noise)
        return intervals_of(pairs, lambda on_tile: random_corrections(rng, on_tile, size), merged)

    return _shared(rng, problem, work)
