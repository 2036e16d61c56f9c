"""Runs, clusters, windows and entities, against plain arrays and SciPy's labels."""

import numpy as np
import pytest
from scipy import ndimage
from threaded_ranks import on_ranks

from msfem import ranks
from msfem.limits import OutOfMemory
from msfem.spaces.voxels import entities
from msfem.spaces.voxels.entities import CorrectionSpace, Entities
from msfem.spaces.voxels.halo import Halo
from msfem.spaces.voxels.hierarchical import ENTITIES, modes
from msfem.spaces.voxels.lanes import LANES
from msfem.spaces.voxels.runs import ABSENT, Runs
from msfem.spaces.voxels.window import TileWindow, tiling

PERIODIC = pytest.mark.parametrize("periodic", [(), (0,), (1, 2), (0, 1, 2)])


def random_mask(seed, least_depth=1):
    rng = np.random.default_rng(seed)
    return rng.random(rng.integers([1, 1, least_depth], 7)) < rng.uniform(0.3, 0.8)


def runs_of(mask, periodic=()):
    layers = ranks.current().share(mask.shape[2])
    return Runs.of(lambda some: mask[..., some], mask.shape, layers, 2 in periodic)


def whole(mask):
    return tuple(map(range, mask.shape))


def periodic_clusters(mask, periodic):
    """Each voxel's label, and whether its cluster winds round some axis, from many periods."""
    repeats = [5 if axis in periodic else 1 for axis in range(3)]
    labels = ndimage.label(np.tile(mask, repeats))[0]
    copies = labels.reshape(np.column_stack([repeats, mask.shape]).ravel())
    copies = copies.transpose(1, 3, 5, 0, 2, 4)[mask].reshape(mask.sum(), np.prod(repeats))
    winds = np.array([len(set(own)) < len(own) for own in copies], bool)
    sets = [set(own) for own in copies]
    is_joined = np.array([[bool(a & b) for b in sets] for a in sets], bool)
    return is_joined.reshape(len(sets), len(sets)), winds


@PERIODIC
@pytest.mark.parametrize("size", [1, 3])
def test_clusters_of_runs_are_those_of_scipy(periodic, size):
    for seed in range(6):
        mask = random_mask(seed, size)

        def of_slab(mask=mask):
            runs = runs_of(mask, periodic)
            labels, winds = runs.clusters(ranks.current(), periodic)
            nodes = runs.nodes_at(*map(np.array, (*whole(mask)[:2], runs.layers))).T
            assert np.array_equal(nodes != ABSENT, mask[..., runs.layers])
            return labels[runs.runs_of(nodes.clip(0))] if len(labels) else nodes, winds

        slabs, (winds, *_) = zip(*on_ranks(size, of_slab), strict=True)
        labels = np.concatenate(slabs, axis=2)[mask]
        is_joined, is_winding = periodic_clusters(mask, periodic)
        assert np.array_equal(labels[:, None] == labels, is_joined)
        assert np.array_equal(winds[labels].any(axis=1), is_winding)


@PERIODIC
def test_window_lists_its_voxels_with_a_margin_that_wraps_round_periods(periodic):
    for seed in range(6):
        mask = padded = random_mask(seed)
        for axis in range(3):
            widths = [(own == axis,) * 2 for own in range(3)]
            padded = np.pad(
                padded, np.array(widths, int), "wrap" if axis in periodic else "constant"
            )
        for block in tiling(whole(mask), 3):
            window = TileWindow(runs_of(mask, periodic), block, periodic)
            expected = padded[tuple(slice(span.start, span.stop + 2) for span in block)]
            assert np.array_equal(window.positions, np.argwhere(expected.T)[:, ::-1])
            assert len(window.own) == mask[np.ix_(*block)].sum()
            numbers = {tuple(at): k for k, at in enumerate(window.positions.tolist())}
            steps = np.kron(np.eye(3, dtype=int), [[-1], [1]])
            beside = [
                [numbers.get(tuple(at + s), ABSENT) for s in steps] for at in window.positions
            ]
            assert window.neighbours.tolist() == beside


@pytest.mark.parametrize(("size", "merged"), [(1, 1), (3, 2), (40, 1), (7, 4), (200, 3)])
def test_tiles_cover_each_voxel_once(size, merged):
    counts = np.zeros((100, 9, 5), int)
    for block in tiling((range(100), range(9), range(2, 5)), size, merged):
        counts[np.ix_(*block)] += 1
    assert np.all(counts[..., 2:] == 1) and not counts[..., :2].any()


@pytest.mark.parametrize("seed", range(4))
def test_voxels_share_an_entity_just_if_faces_that_hold_it_join_them(seed):
    mask = random_mask(seed)
    window = TileWindow(runs_of(mask), whole(mask), ())
    numbers, padded = Entities.every(window.neighbours).numbers, np.pad(mask, 1)
    keys = []
    for at in window.positions:
        for kind in np.array(ENTITIES):
            first = at - (kind == 0)
            around = padded[tuple(map(slice, first, at + 1 + (kind == 1)))]
            keys.append((*first, *around.shape, ndimage.label(around)[0][tuple(at - first)]))
    pairs = set(zip(keys, numbers.ravel().tolist(), strict=True))
    assert len(pairs) == len(set(keys)) == len(np.unique(numbers))


def space_on_a_pair(degrees, is_stream):
    mask = np.ones((2, 1, 1), bool)
    every = Entities.every(TileWindow(runs_of(mask), whole(mask), ()).neighbours)
    return CorrectionSpace(every, np.array(degrees, np.uint8), np.zeros((2, 6), bool), 3, is_stream)


@pytest.mark.parametrize("is_stream", [False, True])
def test_modes_above_every_degree_of_a_space_are_absent(is_stream):
    numbers = space_on_a_pair([1, 1], is_stream).numbers(np.arange(2), 4)[0, :, :2]
    lowest = len(modes(1, 3, is_stream))
    assert np.all(numbers[:lowest] >= LANES) and np.all(numbers[lowest:] == [0, 1])


def test_tile_whose_numbers_would_overflow_is_refused(monkeypatch):
    monkeypatch.setattr(entities, "_MOST_NUMBERS", 100)
    with pytest.raises(OutOfMemory, match="coefficients"):
        space_on_a_pair([5, 5], False)


def test_entries_with_no_group_have_no_ghost_on_the_coarser_level():
    halo = Halo(3, 2, 2, (np.array([0, 1]), np.array([1, 2])))
    groups = np.array([0, -1, 1, 9, 9, 9, 9])
    coarse = halo.coarsened(groups, 2)
    coarse.exchange(values := np.array([5.0, 7.0, 0.0, 0.0]))
    assert groups.tolist() == [0, -1, 1, 2, -1, -1, 3]
    assert coarse.size == 4 and values.tolist() == [5, 7, 5, 7]
