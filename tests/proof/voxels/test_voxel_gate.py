"""What makes pairs on tiles admissible, and the refusal of those that are not."""

import numpy as np
import pytest
from cubes import MEAN, problem, through
from small_tiles import noisy_pairs, random_corrections, tiles_of

from msfem import ProblemError
from msfem.errors import InadmissiblePair
from msfem.proof.cells.totals import Product
from msfem.proof.voxels.certificate import certified, covers_once
from msfem.proof.voxels.integrals import TileCertifier
from msfem.proof.voxels.pair import MOST_UNITS, TilePair
from msfem.spaces.voxels import INSIDE

ENDS = {"xmin": {"dirichlet": 1}, "xmax": {"dirichlet": 2}}


@pytest.fixture(autouse=True)
def small_tiles():
    with tiles_of(2):
        yield


def records_of(pairs, correct=lambda on_tile: None):
    on_tiles = [pairs.on(block)[0] for block in pairs.model.blocks]
    return np.array([TileCertifier(own).integrals(correct(own)).record for own in on_tiles])


def with_first_tile(spoil):
    """The intervals of a bar of two tiles, after `spoil` has changed the pairs of the first."""
    pairs = noisy_pairs(problem(3, ENDS, [through("xmin")], coefficient=np.ones((1, 1, 4))))
    first, vertices = pairs.on(pairs.model.blocks[0])
    first[0] = spoil(first[0], vertices) or first[0]
    records = records_of(pairs)
    records[0] = TileCertifier(first).integrals().record
    return certified(pairs.model, records, pairs.pressures.units)[1]


def add_to_inflow(voxel, side, amount=1):
    def spoil(pair, _):
        pair.inflows[voxel, side] += amount

    return spoil


def move_last_bit(pair, _):
    pair.corners[1, 7] = np.nextafter(pair.corners[1, 7], 9)


def negate_face(pair, _):
    """Four changes of the highest bit cancel in any checksum that is linear."""
    pair.corners[1, 1::2] *= -1


def double_unit(pair, vertices):
    values = np.empty(vertices.count)
    values[vertices.numbers] = pair.corners
    return TilePair(pair.tile, pair.loads, vertices, values, pair.inflows, 2 * pair.unit)


def test_sound_pairs_pass():
    (interval,) = with_first_tile(lambda *_: None)
    assert interval.lower <= -1 <= interval.upper


@pytest.mark.parametrize(
    ("spoil", "defect"),
    [
        (move_last_bit, "potential_jump=1"),
        (negate_face, "potential_jump=1"),
        (double_unit, "flux_jump=1"),
        pytest.param(add_to_inflow(1, 1), "flux_jump=1", id="between tiles"),
        pytest.param(add_to_inflow(0, 1), "flux_jump=1", id="within a tile"),
        pytest.param(add_to_inflow(0, 2), "flux_jump=1", id="through a closed side"),
        pytest.param(add_to_inflow(0, INSIDE), "flux_jump=1", id="with no leakage"),
        pytest.param(add_to_inflow(0, 0, 2 * MOST_UNITS), "flux_jump=1", id="too many units"),
        pytest.param(add_to_inflow(0, 0, MOST_UNITS // 4), "divergence=0.2", id="unbalanced"),
    ],
)
def test_spoiled_pair_is_refused(spoil, defect):
    with pytest.raises(InadmissiblePair, match=defect):
        with_first_tile(spoil)


def test_unit_that_is_no_power_of_two_is_refused():
    def spoil(pair, vertices):
        TilePair(pair.tile, pair.loads, vertices, np.zeros(vertices.count), pair.inflows, 0.3)

    with pytest.raises(InadmissiblePair, match="power of 2"):
        with_first_tile(spoil)


def test_tile_in_the_place_of_another_is_refused():
    """The two share no face, and have as many voxels."""
    strips = np.array([1.0, 0, 0, 2])[:, None] * np.ones(2)
    pairs = noisy_pairs(problem(2, ENDS, [through("xmin")], coefficient=strips))
    with pytest.raises(InadmissiblePair, match="cover"):
        certified(pairs.model, records_of(pairs)[[0, 0]], pairs.pressures.units)


def test_cover_is_judged_as_by_counting():
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(300):
        blocks = np.array(
            [[[0, 2], [0, 2], [0, 1]], [[0, 2], [0, 1], [1, 2]], [[0, 2], [1, 2], [1, 2]]]
        )
        blocks[tuple(rng.integers([3, 3, 2]))] = rng.integers(3)
        counts = np.zeros((2, 2, 2), int)
        for block in (blocks := np.sort(blocks)):
            counts[tuple(slice(*ends) for ends in block)] += 1
        verdicts.append(covers_once(blocks, counts.shape))
        assert verdicts[-1] == np.all(counts == 1)
    assert any(verdicts) and not all(verdicts)


def walled(dimension):
    """Insulators, a plate, a period, a Robin side and leakage. All given values are zero."""
    rng = np.random.default_rng(dimension)
    medium = rng.uniform(1, 9, dimension * (4,)) * (rng.random(dimension * (4,)) < 0.8)
    sides = {"xmin": {"dirichlet": 0}, "xmax": {"robin": {"transfer": 2, "value": 0}}}
    sides |= dict.fromkeys(["ymin", "ymax"], "periodic")
    plate = {"plate": {"box": [0.75, 0.75, *(dimension - 1) * [0.25, 0.5]], "value": 0}}
    leakage = {"transfer": 1, "value": 0}
    return problem(
        dimension, sides, [MEAN], coefficient=medium, source=1, fixed=plate, leakage=leakage
    )


@pytest.mark.parametrize("dimension", [2, 3])
def test_any_corrected_flux_does_the_work_of_the_loads_on_any_corrected_potential(dimension):
    """That is Green's formula, so curls do no work on gradients, and nothing jumps."""
    rng = np.random.default_rng(0)
    pairs = noisy_pairs(walled(dimension), rng, noise=0.1)
    records = records_of(pairs, lambda on_tile: random_corrections(rng, on_tile, 1.0))
    products = records["products"][:, 0].sum(axis=0)
    norms = (np.sqrt(products[k].diagonal()) for k in (Product.STIFFNESS, Product.COMPLIANCE))
    gaps = products[Product.CROSSED] - products[Product.WORK]
    assert records["unknowns"].sum() > 0
    assert np.all(np.abs(gaps) <= 1e-13 * np.outer(*norms))


@pytest.mark.parametrize("side", ["xmin", "ymax"])
def test_fixed_values_that_meet_and_disagree_are_refused(side):
    plate = {"plate": {"box": [0, 0.5, 0, 1, 0.5, 0.5], "value": "1.000001"}}
    with pytest.raises(ProblemError, match="disagree"):
        noisy_pairs(problem(3, {side: {"dirichlet": 1}}, [MEAN], fixed=plate))


def test_flow_across_a_period_that_a_plate_lies_on_is_refused():
    ring, plate = dict.fromkeys(["xmin", "xmax"], "periodic"), {"box": [0, 0, 0, 0.5], "value": 0}
    with pytest.raises(ProblemError, match="across the period"):
        noisy_pairs(problem(2, ring, [through("xmax")], source=1, fixed={"plate": plate}))
