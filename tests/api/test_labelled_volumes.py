"""Volumes that stay as labels: their statistics, their slabs, and what a problem makes of them."""

import pickle

import numpy as np
import pytest
from scipy import ndimage
from truths import holds

import msfem
from msfem.api.sample import Sample
from msfem.api.statistics import Statistics
from msfem.problem.fields import Table
from msfem.problem.geometry import Points
from msfem.problem.labelled import LabelledVolume
from msfem.ranks import Ranks

LABELS = np.random.default_rng(0).choice(3, (13, 14, 15), p=[0.6, 0.3, 0.1]).astype(np.uint8)
VALUES = np.array([0.0, 2.0, 7.0])
PHASES = dict(enumerate(VALUES.tolist()))


@pytest.mark.parametrize("layers", [np.ones(13), np.arange(1.0, 14)], ids=["even", "uneven"])
def test_statistics_are_those_of_the_values(layers):
    sample = Sample.read(LABELS, (1, 1, layers), None, {"phases": PHASES})
    assert sample.cells.values[0].labels(range(13)).dtype == np.uint8
    statistics = Statistics.of(sample)

    def mean(values):
        return np.average(values.mean(axis=(1, 2)), weights=layers)

    assert statistics.arithmetic_mean == pytest.approx(mean(VALUES[LABELS]), rel=1e-13)
    assert statistics.porosity == pytest.approx(mean(LABELS > 0), rel=1e-13)
    assert statistics.phases == pytest.approx({v: np.mean(k == LABELS) for k, v in PHASES.items()})
    clusters = ndimage.label(LABELS)[0]
    for name, axis in zip("zyx", range(3), strict=True):
        through = np.intersect1d(clusters.take(0, axis), clusters.take(-1, axis))
        joined = np.isin(clusters, through[through > 0])
        assert statistics.connected_porosity[name] == pytest.approx(mean(joined), abs=1e-13)


def test_harmonic_mean_leaves_out_the_labels_that_no_cell_has():
    statistics = Statistics.of(Sample.read(LABELS + np.uint8(1), None, None, {}))
    assert statistics.harmonic_mean == pytest.approx(1 / np.mean(1 / (LABELS + 1.0)), rel=1e-13)
    assert (statistics.least, statistics.most, statistics.porosity) == (1, 3, None)


def test_samples_are_those_of_the_values_at_any_points():
    rng = np.random.default_rng(1)
    lines = [np.arange(count + 1.0) for count in LABELS.T.shape]
    volume = LabelledVolume(LABELS.T.shape, VALUES, lambda start, stop: LABELS.T[..., start:stop])
    table = Table.between(lines, volume)
    scattered = [rng.integers(count, size=50) for count in volume.shape]
    wrapped = np.ix_([14, 0, 1, 1], [3, 4, 5], [11, 12, 0, 1])
    for indices in (scattered, wrapped):
        sampled = table.sample(Points.at(*(k + 0.5 for k in indices)))
        assert np.array_equal(sampled, VALUES[LABELS.T[tuple(indices)]])


def test_rank_reads_only_its_slab_and_the_layers_that_touch_it():
    class Second(Ranks):
        rank, size = 1, 3

    read = []

    def reading(start, stop):
        read.extend(range(start, stop))
        return LABELS.T[..., start:stop]

    assert LabelledVolume(LABELS.T.shape, VALUES, reading, Second()).layers == range(4, 8)
    assert sorted(read) == [0, 3, 4, 5, 6, 7, 8, 12]


def test_one_changed_voxel_changes_the_digest():
    changed = LABELS.copy()
    changed[7, 7, 7] = (changed[7, 7, 7] + 1) % 3
    samples = [
        Sample.read(each, None, "x", {"phases": PHASES}) for each in (LABELS, changed, LABELS)
    ]
    first, other, same = (sample.problems["x"].digest for sample in samples)
    assert first == same != other


def test_result_on_labels_can_be_pickled_and_drawn():
    layers = np.broadcast_to(np.arange(15, dtype=np.uint8) % 2, LABELS.shape)
    result = msfem.upscale(layers, phases={0: 1, 1: 4}, direction="x", jobs=1)
    restored = pickle.loads(pickle.dumps(result))
    assert holds(restored.goals["x"], 15 / 9.75)
    assert restored.flows["x"].flux(3.5, 2, 2)[0] == pytest.approx(15 / 9.75, rel=1e-3)
    assert msfem.plot(restored).axes
