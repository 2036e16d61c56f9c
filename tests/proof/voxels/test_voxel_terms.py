"""Each term of the bound on voxels, where the truth is lost without it. See `make mutants`."""

from fractions import Fraction

import numpy as np
import pytest
from cubes import MEAN, problem, slab, through
from small_tiles import intervals_of, noisy_pairs, tiles_of
from truths import holds

from msfem.proof.ball import Ball
from msfem.proof.cells.totals import Product
from msfem.proof.voxels import integrals
from msfem.proof.voxels.certificate import certified
from msfem.proof.voxels.corrections import Coefficients, Corrections, CorrectionSpaces
from msfem.proof.voxels.integrals import TileCertifier
from msfem.proof.voxels.loads import TileLoads
from msfem.proof.voxels.model import VoxelModel
from msfem.proof.voxels.pair import TilePair
from msfem.proof.voxels.tile import VoxelTile
from msfem.ranks import ALONE
from msfem.spaces.voxels.entities import Entities
from msfem.spaces.voxels.hierarchical import CORNERS, FieldTables

GROUNDED = {"xmin": {"dirichlet": 0}}
SLOPE = {"kind": "gradient", "direction": "x"}
ROD = np.ones((1, 16))
UNIT = 2.0**-52


def by_hand(stated, rise=0.0, level=0.0, flow=0.0, unit=UNIT):
    """Pairs on one tile. In each, û rises by so much along x in a voxel, and q̂ is uniform."""
    model = VoxelModel(stated, ALONE)
    (block,) = model.blocks
    tile = VoxelTile(model, block)
    vertices = Entities.vertices(tile.window.neighbours)
    values, inflows = np.zeros(vertices.count), np.zeros((tile.window.count, 7), np.int64)
    lines = tile.window.index(slice(None), 0)[:, None] + np.array(CORNERS)[:, 0]
    values[vertices.numbers] = level + rise * lines
    inflows[:, :2] = np.array([-flow, flow]) / unit
    return [
        TilePair(tile, TileLoads(tile, case), vertices, values.copy(), inflows, unit)
        for case in range(len(stated.cases))
    ]


def constants(pairs, potential=None, stream=None):
    """Corrections that are 2 to these exponents all over, and so change no field."""
    window = pairs[0].tile.window
    degrees = np.ones(window.count)
    spaces = CorrectionSpaces(pairs[0].tile, Entities.every(window.neighbours), degrees)
    coefficients = [
        Coefficients(
            np.full((len(pairs), space.size), exponent is not None, np.float32),
            np.full(len(pairs), exponent or 0),
        )
        for space, exponent in ((spaces.potentials, potential), (spaces.streams, stream))
    ]
    return Corrections(spaces, *coefficients)


def bounded(pairs, corrections=None):
    """The primal's bound, and the first goal's interval."""
    record = TileCertifier(pairs).integrals(corrections).record
    bounds, intervals = certified(pairs[0].tile.model, record[None], [p.unit for p in pairs])
    return bounds[0], intervals[0]


def total(pairs, product, first=0, second=0, corrections=None):
    record = TileCertifier(pairs).integrals(corrections).record
    return Ball(*record["products"][:, product, first, second])


def encloses(ball, truth):
    return abs(Fraction(ball.middle) - truth) <= ball.radius


@pytest.mark.parametrize("unit", [1.0, 1024.0], ids=["unbalanced", "rounded away"])
def test_load_that_no_flux_carries_is_bounded_along_the_whole_rod(unit):
    """u = 8x, and û = 0."""
    sides = GROUNDED | {"xmax": {"neumann": 8}}
    rod = problem(2, sides, [MEAN], coefficient=ROD, domain=[0, 16, 0, 1])
    bound, interval = bounded(by_hand(rod, unit=unit))
    assert bound.total >= 8 * 16**0.5 and holds(interval, 64)


def test_load_that_no_flux_carries_is_bounded_through_a_weak_transfer():
    """u is over 10⁶, and its energy too."""
    sides = {"xmin": {"robin": {"transfer": 1e-6, "value": 0}}, "xmax": {"neumann": 1}}
    assert bounded(by_hand(problem(2, sides, [MEAN]), unit=1024.0))[0].total >= 1000


def test_oscillation_is_twice_the_imbalance_times_the_root_of_the_resistance():
    sides = GROUNDED | {"xmax": {"neumann": 8}}
    rod = problem(2, sides, [MEAN], coefficient=4 * ROD, domain=[0, 16, 0, 1])
    oscillation = bounded(by_hand(rod, unit=1.0))[0].oscillation
    assert oscillation.upper == pytest.approx(2 * 8 * (16 / 4) ** 0.5, rel=1e-5)


def test_imbalance_counts_the_rounding_of_a_source():
    stated = problem(2, GROUNDED | {"xmax": {"neumann": "0.1"}}, [MEAN])
    pair = by_hand(stated, unit=2.0**-58)[0]
    pair.inflows[0, 0] = -round(0.1 / pair.unit)
    defects = pair.defects()
    assert defects.largest_imbalance == 0
    assert defects.imbalance >= abs(Fraction(0.1) - Fraction("0.1")) > 0


@pytest.mark.parametrize("is_corrected", [False, True])
def test_spread_load_of_a_floating_cluster_does_no_work_on_a_constant(is_corrected):
    stated = problem(2, {"xmin": {"neumann": -1}, "xmax": {"neumann": "1.0000000001"}}, [SLOPE])
    pairs = by_hand(stated, rise=1.0, level=0.0 if is_corrected else 2.0**20)
    interval = bounded(pairs, constants(pairs, potential=20) if is_corrected else None)[1]
    assert holds(interval, Fraction("1.00000000005")) and interval.half_width < 0.1


def test_rounding_of_the_tables_is_counted_in_a_gradient():
    pairs = by_hand(
        problem(2, {"xmin": {"neumann": -1}, "xmax": {"neumann": 1}}, [SLOPE]), rise=0.3
    )
    stiffness = total(pairs, Product.STIFFNESS, corrections=constants(pairs, potential=40))
    assert encloses(stiffness, Fraction(0.3) ** 2) and stiffness.middle != 0.3**2


def test_rounding_of_the_tables_is_counted_in_a_flux():
    sides = {name: {"dirichlet": "x"} for name in ("xmin", "xmax", "ymin", "ymax")}
    pairs = by_hand(problem(2, sides, [SLOPE]), flow=0.3)
    corrections, flow = constants(pairs, stream=40), UNIT * Fraction(int(0.3 / UNIT))
    assert encloses(total(pairs, Product.COMPLIANCE, corrections=corrections), Fraction(flow) ** 2)
    assert encloses(total(pairs, Product.CROSSED, corrections=corrections), Fraction(flow))


@pytest.mark.slow
def test_rounding_of_a_long_sum_is_counted():
    """Each lane adds up 2¹⁴ terms, and most of them lose their last bits."""
    value, ends = 1 + 0.9 * 2.0**-41, GROUNDED | {"xmax": {"dirichlet": 1024}}
    with tiles_of(1024):
        wide = problem(2, ends, [through("xmin")], coefficient=np.full((1024, 1024), value))
        pairs = by_hand(wide, rise=1.0)
    pairs[0].tile.model.relative_error = 0.0  # these widths are exact
    assert encloses(total(pairs, Product.STIFFNESS), Fraction(value) * 2**20)


def test_weight_is_that_of_the_stated_widths():
    ends = {"xmin": {"dirichlet": 0}, "xmax": {"dirichlet": 1}}
    stated = problem(2, ends, [MEAN], domain=["1e3", "1000.001", 0, 1])
    assert encloses(total(by_hand(stated), Product.STIFFNESS), 1000)


def test_misfit_of_an_affine_value_is_counted():
    """û + w = y/10."""
    sides = {name: {"dirichlet": "(1e6 + 0.1*y) - 1e6"} for name in ("xmin", "xmax")}
    pairs = by_hand(problem(2, sides, [MEAN], source=1))
    assert pairs[0].corners.max() != 0.1
    assert encloses(total(pairs, Product.STIFFNESS), Fraction(1, 100))
    assert encloses(total(pairs, Product.WORK), Fraction(1, 20))


def test_misfit_of_an_affine_value_is_counted_in_a_transfer():
    sides = {name: {"dirichlet": "(1e6 + 0.1 + 0*y) - 1e6"} for name in ("xmin", "xmax")}
    leakage = {"transfer": 1, "value": 0}
    stated = problem(2, sides, [MEAN], coefficient=1e-20, leakage=leakage)
    assert encloses(total(by_hand(stated), Product.STIFFNESS), Fraction(1, 100))


def test_misfit_of_a_constant_value_is_bounded():
    pair = by_hand(problem(2, GROUNDED | {"xmax": {"dirichlet": "0.1"}}, [MEAN]))[0]
    assert pair.misfit >= abs(Fraction(pair.corners.max()) - Fraction("0.1")) > 0


def test_misfit_covers_each_of_two_values_that_agree_up_to_rounding():
    """The misfit of each value is its distance to the next double."""
    sides = {"xmin": {"dirichlet": "0.1"}, "ymin": {"dirichlet": "0.10000000000000003"}}
    fixed = {"drain": {"box": [1, 1, 0.5, 1], "value": 0}}
    pair = by_hand(problem(2, sides, [MEAN], fixed=fixed))[0]
    assert pair.misfit >= Fraction(pair.corners[0, 0]) - Fraction("0.1") > np.spacing(0.1)


def test_rounding_of_an_outside_value_is_counted():
    stated = problem(2, {"xmin": {"robin": {"transfer": 1, "value": "1000000.1"}}}, [MEAN])
    gap = Fraction("1000000.1") - Fraction(stated.offset)
    assert gap and encloses(total(by_hand(stated), Product.STIFFNESS), gap**2)


def test_rounding_of_a_pre_gradient_is_counted():
    stated = problem(2, GROUNDED, [SLOPE | {"kind": "flux"}], domain=[0, 1, 0, "0.3"], source=1)
    rise = by_hand(stated)[1].loads.pre_gradient.values.middle[0]
    gap = Fraction(rise) - Fraction(10, 3)
    assert encloses(total(by_hand(stated, rise), Product.STIFFNESS, 1, 1), gap**2 * Fraction(3, 10))


def test_rounding_of_a_pre_flux_is_counted():
    stated = problem(2, GROUNDED | {"xmax": {"dirichlet": 1}}, [SLOPE], domain=[0, "0.3", 0, 1])
    flow = by_hand(stated)[1].loads.pre_flux.values.middle[0]
    compliance = total(by_hand(stated, flow=-flow), Product.COMPLIANCE, 1, 1)
    assert encloses(compliance, (Fraction(flow) - Fraction(10, 3)) ** 2 * Fraction(3, 10))


def test_rounding_of_a_pre_flux_is_counted_in_its_work():
    """The box has a width that doubles misjudge, and the mean slope is 1000."""
    stated = problem(
        2, GROUNDED | {"xmax": {"dirichlet": 1}}, [SLOPE], domain=["1e3", "1000.001", 0, 1]
    )
    assert encloses(total(by_hand(stated), Product.WORK, 0, 1), 1000)


def test_jump_over_a_period_is_added_with_no_rounding():
    ring = dict.fromkeys(["xmin", "xmax"], "periodic")
    drop = {"background": 1, "boxes": [{"box": slab(2, 0, 0.5), "value": -1}]}
    stated = problem(2, ring, [through("xmax")], source=drop)
    model = VoxelModel(stated, ALONE)
    tile = VoxelTile(model, model.blocks[0])
    vertices = Entities.vertices(tile.window.neighbours)
    values, inflows = np.full(vertices.count, 0.1), np.zeros((tile.window.count, 7), np.int64)
    corners = TilePair(tile, TileLoads(tile, 1), vertices, values, inflows, UNIT).corners
    first, last = tile.window.own
    assert abs(Fraction(corners[last, 1]) - Fraction(corners[first, 0])) == 1


def test_flow_through_a_neumann_side_leaves_out_what_a_plate_covers():
    plate = {"plate": {"box": [1, 1, 0, 0.25], "value": 0}}
    stated = problem(2, {"xmax": {"neumann": 2}}, [through("xmax")], fixed=plate)
    with tiles_of(1):
        (interval,) = intervals_of(noisy_pairs(stated))
    assert holds(interval, 1.5) and interval.half_width < 1e-9


def test_table_is_never_taken_for_one_that_has_been_freed():
    """Two threads may each make the same tables, of which the cache then keeps only one."""
    for entry in range(1, 20):
        tables = FieldTables(np.full((1, 8), entry), np.ones((1, 1)), np.zeros(1, np.uint32), 1)
        assert np.all(integrals._compiled(tables, 1)[0].table.entries == entry)
        del tables
