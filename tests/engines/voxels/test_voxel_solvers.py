"""The global solve and the forests, against SciPy."""

import numpy as np
import pytest
from cubes import MEAN, problem
from scipy import sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.sparse.linalg import spsolve
from small_tiles import noisy_pairs, tiles_of
from threaded_ranks import on_ranks

from msfem.engines.voxels import multigrid
from msfem.engines.voxels.trees import Forest

SHAPE, WIDTHS = (12, 10, 14), np.array([1.0, 0.5, 2.0])
ENDS = {"xmin": {"dirichlet": 0}, "xmax": {"dirichlet": 1}}
ENDS |= dict.fromkeys(["zmin", "zmax"], "periodic")


def two_point_scheme(values):
    """The pressures, and what enters each voxel by its upper face along each axis.

    The source is 0.01, and the sides are the `ENDS`.
    """
    numbers, volume = np.arange(values.size).reshape(SHAPE), WIDTHS.prod()
    matrix, loads = sparse.csr_array(2 * (values.size,)), np.full(SHAPE, 0.01 * volume)
    links = []
    for axis, width in enumerate(WIDTHS):
        conductances = 2 * volume / width**2 / (1 / values + 1 / np.roll(values, -1, axis))
        if axis < 2:
            np.moveaxis(conductances, axis, 0)[-1] = 0
        identity = sparse.eye_array(values.size, format="csr")
        rises = identity[np.roll(numbers, -1, axis).ravel()] - identity
        links.append(sparse.diags_array(conductances.ravel()) @ rises)
        matrix += rises.T @ links[-1]
    ground = np.zeros(SHAPE)
    ground[[0, -1]] = 2 * volume / WIDTHS[0] ** 2 * values[[0, -1]]
    loads[-1] += ground[-1]
    pressures = spsolve((matrix + sparse.diags_array(ground.ravel())).tocsc(), loads.ravel())
    return pressures.reshape(SHAPE), np.array([(own @ pressures).reshape(SHAPE) for own in links])


@pytest.mark.parametrize(("decades", "size"), [(0, 1), (3, 1), (3, 3)])
def test_pressures_and_flows_are_those_of_a_direct_solve(monkeypatch, decades, size):
    values = 10 ** np.random.default_rng(0).uniform(0, decades, SHAPE)
    domain = np.column_stack([np.zeros(3), WIDTHS * SHAPE]).ravel().tolist()
    monkeypatch.setattr(multigrid, "_DENSE_NODES", 10)
    monkeypatch.setattr(multigrid, "_GATHERED_NODES", 100)

    def on_slab():
        pairs = noisy_pairs(stated, accuracy=1e-14)
        block = (*map(range, SHAPE[:2]), pairs.model.layers)
        pair = pairs.on(block)[0][0]
        own, shape = pair.tile.window.own, (-1, *SHAPE[1::-1])
        flows = pair.unit * pair.inflows[own, 1:6:2]
        return pairs.pressures.values[0, : len(own)].reshape(shape), flows.reshape(*shape, 3)

    with tiles_of(8):
        stated = problem(3, ENDS, [MEAN], coefficient=values.T, source=0.01, domain=domain)
        pressures, flows = (np.concatenate(p).T for p in zip(*on_ranks(size, on_slab), strict=True))
    expected, expected_flows = two_point_scheme(values)
    assert np.allclose(pressures, expected, rtol=0, atol=1e-4)
    assert np.allclose(flows[:, :-1], expected_flows[:, :-1], atol=1e-3 * expected_flows.max())


@pytest.mark.parametrize("links", [0, 30, 200])
def test_forest_is_the_lightest_and_carries_each_surplus_to_its_root(links):
    rng, size = np.random.default_rng(links), 40
    every = np.array(np.triu_indices(size, 1), np.int32)
    first, second = every[:, rng.permutation(every.shape[1])[:links]].copy()
    forest = Forest(size, first, second)
    graph = sparse.csr_array((1.0 + np.arange(links), (first, second)), (size, size))
    assert sorted(forest.links) == sorted(minimum_spanning_tree(graph).data - 1)
    labels = connected_components(graph, directed=False)[1]
    assert np.array_equal(forest.roots, np.unique(labels, return_index=True)[1][labels])

    surplus = rng.integers(-(2**50), 2**50, (size, 2))
    left, at_roots = surplus.copy(), np.zeros_like(surplus)
    np.add.at(at_roots, forest.roots, surplus)
    flows = forest.carry(surplus)
    np.subtract.at(left, forest.first, flows)
    np.add.at(left, forest.second, flows)
    assert np.array_equal(left, at_roots) and np.array_equal(surplus, at_roots)
