"""Whatever changes an Eclipse array or its geometry is applied, or refused by name."""

from fractions import Fraction

import numpy as np
import pytest
from grid_files import joined, picture

from msfem import ProblemError, upscale
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.grid import read_grid
from msfem.inputs.formats.options import GridOptions

# The cell (i, j, k) holds the number whose digits are i, j, k.
VALUES = [100 * i + 10 * j + k for k in (1, 2) for j in (1, 2) for i in (1, 2, 3)]
SIZE = "DIMENS\n3 2 2 /\n"
DECK = SIZE + f"PERMX\n{joined([VALUES])}/\n"
TOP = {"slice": {"k": 1}}
LAYER = np.array([[121, 221, 321], [111, 211, 311]])
HOLED = [[121, 221, 321], [111, 7, 311]]
PORES = "DX\n12*2 /\nDY\n12*2 /\nDZ\n12*1 /\nPORO\n0.5 0.25 10*0.5 /\n"
REGIONS = "MULTNUM\n1 2 10*1 /\n"


def corner_point(turn=0.0, lean=0.0, shear=0.0, throw=0.0, slope=0.0):
    points = [np.exp(1j * turn) * (x + (1j + shear) * y) for y in (0, 5, 12) for x in (0, 1, 3, 6)]
    coord = [[p.real, p.imag, 0, p.real + lean, p.imag, 9] for p in points]
    zcorn = [
        [z + throw * (i >= 4) + slope * i for i in range(6)] for z in (0, 2, 2, 9) for _ in range(4)
    ]
    return f"SPECGRID\n3 2 2 1 F /\nCOORD\n{joined(coord)}/\nZCORN\n{joined(zcorn)}/\n" + DECK


@pytest.mark.parametrize(
    ("plane", "expected"),
    [
        ({"k": 1}, LAYER),
        ({"J": 2}, [[121, 221, 321], [122, 222, 322]]),
        ({"i": 3}, [[311, 321], [312, 322]]),
    ],
)
def test_layer_has_j_upwards_and_section_has_k_downwards(tmp_path, plane, expected):
    assert np.array_equal(picture(tmp_path / "k.GRDECL", DECK, slice=plane), expected)


def test_comments_repeats_exponents_and_other_keywords_change_nothing(tmp_path):
    text = """-- it's a deck / PERMX
        RUNSPEC
        TITLE
        PERMX of the field
        specgrid -- size
        3 2 1 /
        GRID
        RPTGRID
        DX PERMX /
        PORO
        6*0.2 /
        permx -- mD
        1.11D+02 2*2.11d2 -- 5 5 /
        --7
        3*.5/ the rest 9 9
        SKIP
        PERMX
        6*1 /
        ENDSKIP
        PROPS
        INCLUDE
        'absent' /
    """
    assert picture(tmp_path / "k.data", text).tolist() == [[0.5] * 3, [111, 211, 211]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("MULTIPLY\n'PERMX' 2 /\n/", 2 * LAYER),
        ("COPY\nPERMX PERMY /\n/\nADD\nPERMY 1 /\n/\nCOPY\nPERMY PERMX /\n/", LAYER + 1),
        (
            "BOX\n2 3 1 1 1 1 /\nPERMX\n5 1* /\nENDBOX\nADD\nPERMX 1 /\n/",
            [[122, 222, 322], [112, 6, 312]],
        ),
        ("BOX\n1 1 1 2 1 2 /\nEQUALS\nPERMX 5 /\n/", [[5, 221, 321], [5, 211, 311]]),
        ("EQUALS\nPORO 1 3 3 2 2 1 1 /\nPERMX 5 /\n/", [[121, 221, 5], [111, 211, 311]]),
        ("MULTIPLY\nPERMX 2 4* 2 2 /\n/", LAYER),
        ("MINVALUE\nPERMX 200 /\n/\nMAXVALUE\nPERMX 300 /\n/", LAYER.clip(200, 300)),
        ("OPERATE\nPORO 6* MULTX PERMX 2 /\n/\nMULTZ\n12*0 /\nNTG\n12*1 /", LAYER),
        ("ACTNUM\n1 0 10*1 /", HOLED),
        ("MULTPV\n1 0 10*1 /", HOLED),
        (PORES + "MINPV\n1.5 /", HOLED),
        (PORES + "MINPV\n1 /\nPINCH\n/", LAYER),
        (PORES + "MINPVV\n12*1.5 /", HOLED),
        (PORES + "FIELD\nMINPORV\n0.3 /", HOLED),
        ("MULTIPLY kv/kh, as measured\nPERMX, 2, 1,3, 1,2, 1,2 /\n/", 2 * LAYER),
        ("MULTIPLY PERMX 2 /\n/", 2 * LAYER),
        ("RPTISOL\nNOECHO\nINIT\nMULTIPLY\nPERMX 2 /\n/", 2 * LAYER),
        ("RPTGRID\n'PERMX'\n'NTG' TRANX /\nRPTINIT\nNNC /\nMULTREGP\n1 2 /\n/", LAYER),
        ("PERMX 2020 model, in m2/s\n12*5 /", np.full((2, 3), 5)),
        ("PERMX 6*5\n6*1 /", np.full((2, 3), 5)),
        ("DZ\n12*2 /\nDZNET\n12*2 /\nEQUALS\nMULTX 0 3 3 /\n/", LAYER),
        (REGIONS + "EQUALREG\nPERMX 7 2 M /\n/", HOLED),
        (REGIONS + "ADDREG\nPERMX -204 2 /\n/", HOLED),
        (REGIONS + "MULTIREG\nPERMX 2 1 /\nPERMX 2 2 /\n/", 2 * LAYER),
        (REGIONS + "PERMY\n12*7 /\nCOPYREG\nPERMY PERMX 2 M /\n/", HOLED),
        (PORES + "OPERATE\nPERMX 2 2 1 1 1 1 MULTA PORO 8 5 /\n/", HOLED),
        (PORES + REGIONS + "OPERATER\nPERMX 2 POLY PORO -3264 2 MULTNUM /\n/", HOLED),
        (PORES + REGIONS + "EQUALREG\nPORO 0 2 /\n/", HOLED),
        (PORES + REGIONS + "ADDREG\nPORO -0.25 2 /\n/", HOLED),
        (PORES + "OPERATE\nPORO 6* ADDX PORO -0.25 /\n/", HOLED),
        (REGIONS + "MULTREGP\n2 0 /\n/", HOLED),
        (REGIONS + "MULTREGP\n2 0 /\n2 1 /\n/", LAYER),
        (PORES + REGIONS + "MULTREGP\n2 2 /\n/\nMINPV\n1.5 /", LAYER),
        (PORES + "EDIT\nADD\nPORV -1 /\n/", HOLED),
        ("PORO\n1 0 10*1 /\nMULTREGP\n1 2 /\n/\nEDIT\nMULTIPLY\nPORV 9 /\n/", HOLED),
        ("MULTPV\n1 0 10*1 /\nEDIT\nMULTPV\n12*1 /", HOLED),
        ("MULTFLT\nF1 1.0 /\n/\nNNC\n/\nSOLUTION\nTHPRES\n1 2 0 /\n/", LAYER),
        ("EDIT\nMULTIPLY\nPERMX 2 /\n/", 2 * LAYER),
        ("EQLOPTS\n'THPRES'\nTHPRES /\nPROPS\nPERMFACT\n0 1 /\nCOPY\nPERMX SWL /\n/", LAYER),
        ("SUMMARY\nTRANX\nSCHEDULE\nMULTZ\n12*0 /\nMULTX\n12*1 /\nMULTPV\n12*2 /\nEND\nNNC", LAYER),
    ],
)
def test_operations_apply_in_order_inside_their_boxes(tmp_path, text, expected):
    values = picture(tmp_path / "k.inc", DECK + text, keyword="permx", replace=7, **TOP)
    assert np.array_equal(values, expected)


def test_top_layer_is_copied_to_cells_below_that_have_no_value(tmp_path):
    text = "DIMENS\n2 1 3 /\nPERMX\n5 6 7 3* /\nADD\nPERMX 1 1 2 1 1 1 1 /\n/"
    assert picture(tmp_path / "k.inc", text).tolist() == [[6, 7], [7, 6], [5, 6]]


def test_pinch_that_would_bridge_a_removed_cell_is_refused(tmp_path):
    with pytest.raises(GridError, match="PINCH bridges the cell at i = 2, j = 1, k = 1"):
        picture(tmp_path / "k.inc", DECK + PORES + "MINPV\n1.5 /\nPINCH\n/", slice={"j": 1})


@pytest.mark.parametrize(
    ("plane", "expected"), [({"k": 1}, [2, 3]), ({"j": 2}, [2, 5]), ({"i": 3}, [3, 5])]
)
def test_each_direction_of_a_plane_has_its_own_permeability(tmp_path, plane, expected):
    deck, arrays = tmp_path / "k.inc", tmp_path / "k.npz"
    deck.write_text(SIZE + "PERMX\n12*2 /\nPERMY\n12*3 /\nPERMZ\n12*5 /\n")
    np.savez(arrays, **{n: np.full((2, 2, 3), v) for n, v in {"kx": 2, "ky": 3, "kz": 5}.items()})
    for path in (deck, arrays):
        goals = upscale(path, slice=plane).goals
        assert [goals[axis].value for axis in "xy"] == pytest.approx(expected)


def test_direction_with_no_permeability_or_a_skew_one_is_refused(tmp_path):
    (path := tmp_path / "k.inc").write_text(DECK + "PERMY\n12*3 /\nPERMXY\n6*0 6*1 /")
    assert upscale(path, slice={"k": 1}, direction="y").goals["y"].value == pytest.approx(3)
    for plane, message in [({"j": 1}, "among: PERMX, PERMY"), ({"k": 2}, "PERMXY is not 0")]:
        with pytest.raises(ProblemError, match=message):
            upscale(path, slice=plane)


def test_includes_are_followed_and_listed(tmp_path):
    files = [tmp_path / "k.DATA", tmp_path / "my grid" / "a--b.inc", tmp_path / "my grid" / "é.inc"]
    files[1].parent.mkdir()
    files[0].write_text("INCLUDE -- the grid\n'my grid\\a--b.inc' /\nADD\nPERMX 1 /\n/")
    files[1].write_text("INCLUDE\n  ./é.inc /", "utf-16")
    files[2].write_text(DECK)
    grid = read_grid(files[0], GridOptions(**TOP))
    assert np.array_equal(grid.values.T[::-1], LAYER + 1)
    assert list(grid.files) == files


@pytest.mark.parametrize(
    "text",
    [
        corner_point(),
        corner_point(turn=0.5),
        DECK + "DXV\n1 2 3 /\nDYV\n5 7 /\nDZV\n2 7 /",
        DECK + "DX\n1 2 3 1 2 3 /\nDY\n3*5 3*7 /\nDZ\n6*2 6*7 /\nTOPS\n6*1000 /",
    ],
    ids=["corners", "turned", "vectors", "blocks"],
)
def test_uneven_rows_and_columns_keep_their_widths(tmp_path, text):
    (tmp_path / "k.inc").write_text(text)
    for plane, heights in [({"k": 2}, [5, 7]), ({"j": 1}, [7, 2])]:
        x, y = read_grid(tmp_path / "k.inc", GridOptions(slice=plane)).widths
        assert np.allclose(x, [1, 2, 3]) and np.allclose(y, heights)


REFUSED = [
    (DECK + "OPERATE\nPERMX 6* MULTX PORO 2 /\n/", "OPERATE at line 6: it changes PERMX"),
    (DECK + "MULTIREG\nPERMX 2 1 M /\n/", "MULTIREG .*changes PERMX"),
    (DECK + "MULTIPLYY\n'PERMX' 2 /\n/", "MULTIPLYY .*changes PERMX"),
    (DECK + "MULTIPLY\nPERMX 2 /\nPORO\n12*1 /", "MULTIPLY .*slash"),
    (DECK + "COPY\nPORO PERMX /\n/", "PORO is copied before it has values"),
    (DECK + "EQUALS\nPERMX 1 1 4 1 1 1 1 /\n/", "outside the grid"),
    (DECK + "BOX\n1 1 1 1 1 1 /\nADD\nPERMX 1 4* 1 1 /\n/", "partly defaulted"),
    (DECK + "BOX\n7*1 /\nEQUALS\nPERMX 1 6*1 /\n/", "a box has six numbers"),
    (DECK + "MULTX\n0 11*1 /", "MULTX is not 1"),
    (DECK + "MULTIPLY\nTRANX 2 /\n/", "TRANX changes the flow"),
    (DECK + "CARFIN\n'A' 1 1 1 1 1 1 2 2 2 /", "CARFIN changes the geometry"),
    (DECK + "PERMY\n12*1 /", "`keyword` among: PERMX, PERMY"),
    (DECK + "DX\n1 2 3 3 2 1 /\nDY\n12*1 /", "DX: the cells are uneven .*i = 1, j = 2"),
    (DECK + "DZ\n5*1 7*2 /", "DZ: the cells are uneven in thickness"),
    (DECK + "DZ\n12*1 /\nTOPS\n5*0 3 /", "TOPS: the layer dips or is faulted at i = 3, j = 2"),
    (corner_point(throw=1), "ZCORN: the layer dips or is faulted at i = 3"),
    (corner_point(slope=0.1), "ZCORN: the cell slopes"),
    (corner_point(lean=1), "COORD: a pillar leans"),
    (corner_point(shear=0.1), "COORD: the cell is not a rectangle"),
    (DECK.replace("111 ", ""), "11 values for 12 cells"),
    (DECK.replace("111", "1,5"), "more values than the 12"),
    (DECK + "DZ\n12*2 /\nDZNET\n1 11*2 /", "DZNET is not DZ at i = 1"),
    (DECK + "MINPV\n1 /", "MINPV at line 6: it needs PORO"),
    (DECK + "MULTREGP\n1 0 /\n/", "MULTREGP at line 6: it changes MULTPV"),
    (DECK + "PORO\n12*1 /\nEQUALREG\nPORO 0 1 /\n/", "EQUALREG .*changes PORO"),
    (DECK + REGIONS + "FLUXNUM\n12*2 /\nADDREG\nPERMX 1 2 /\n/", "differ on its default regions"),
    (DECK + "OPERATE\nPORO 6* CUBE PERMX /\n/", "OPERATE .*changes PORO, and is not supported"),
    (DECK + "MULTX\n0 11*1 /\nEDIT\nEQUALS\nMULTX 1 /\n/", "MULTX is not 1 at i = 1"),
    (DECK + "EDIT\nMULTIPLY\nMULTY 2 /\n/", "MULTY in EDIT is not 1"),
    (DECK + "PROPS\nMULTIPLY\nPERMX 2 /\n/", "MULTIPLY at line 7: it changes PERMX in PROPS"),
    (DECK + "REGIONS\nEQUALS\nACTNUM 0 /\n/", "it changes ACTNUM in REGIONS"),
    (DECK + "SOLUTION\nTHPRES\n1 2 5 /\n/", "THPRES changes the flow"),
    (DECK + "PROPS\nINCLUDE\nabsent /\nSCHEDULE\nMULTFLT\n'F' 0 /\n/", "MULTFLT changes the flow"),
    (DECK + "SCHEDULE\nMULTX\n12*2 /\nMULTX\n12*1 /", r"MULTX \(MULTX at line 7\) is not 1"),
    (DECK + "AQUNUM\n1 1 1 1 9 9 0.2 500 /\n/", "AQUNUM changes the flow"),
    (DECK + "RPTISOL\nMULTFLT in the north\n'F' 0 /\n/", "MULTFLT changes the flow"),
    (DECK[:-3], "do not end with a slash"),
    (DECK.replace(SIZE, ""), "give `dimensions`"),
    (DECK + "SPECGRID\n3 2 2 1 T /", "radial"),
    (SIZE + "PERMX\n2000000000*1.0 /", "more values than the 12"),
    ("DIMENS\n2000 1000 1000 /\nPERMX\n2000000000*1.0 /", "more than the limit"),
    ("DIMENS\n1 1 9999999 /\nPERMX\n9999999*1 /", "layers are more than the limit"),
    (DECK + "BOX\n2000000000*1 /", "BOX at line 6"),
    (DECK + "INCLUDE\n'k.inc' /", "includes itself"),
    (DECK + "INCLUDE\n'absent.inc' /", r"INCLUDE at line 6: .*absent\.inc: cannot be read"),
]


@pytest.mark.parametrize(("text", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_what_is_not_applied_is_refused_by_name(tmp_path, text, message):
    with pytest.raises(GridError, match=message):
        picture(tmp_path / "k.inc", text, **TOP)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("PROPS\nINCLUDE\n'pvt.inc' /", "not checked for changes to the flow: INCLUDE at line 7"),
        ("SOLUTION\nIMPORT\n'a.bin' /", "not checked for changes to the flow: IMPORT at line 7"),
        ("REGIONS\nEQUALS\nSATNUM 1", "not checked for changes to the flow: EQUALS at line 7"),
        ("PORO\n3*0.2 /", "pore volumes are not used: PORO at line 6"),
    ],
)
def test_part_that_cannot_be_checked_gets_a_notice(tmp_path, caplog, text, words):
    assert np.array_equal(picture(tmp_path / "k.inc", DECK + text, **TOP), LAYER)
    assert words in caplog.text


def test_includes_that_multiply_are_refused(tmp_path):
    for level in range(15):
        (tmp_path / f"{level}.inc").write_text(f"INCLUDE\n{level + 1}.inc /\n" * 9 * (level < 14))
    with pytest.raises(GridError, match="at most 1000 files"):
        picture(tmp_path / "0.inc")


def test_public_decks_are_read_or_refused(data_directory):
    def read(name, keyword="PERMX", **options):
        return picture(data_directory / name, keyword=keyword, **options)

    section = read("PERM_SPE10MODEL1.INC", dimensions=(100, 1, 20))
    assert (section[0, 0], section[0, 1], section[-1, -1]) == (69.449, 84.4631, 26.544)
    layer = read("SPE9_PERMVALUES.DATA", "PERMZ", dimensions=(24, 25, 15), slice={"k": 15})
    assert layer[0, [0, -1]] == pytest.approx([0.225348, 0.4705342])
    assert np.all(read("SeniorDesign.GRDECL", "PERMZ", dimensions=(60, 30, 5), **TOP) == 20)
    with pytest.raises(GridError, match="`dimensions`"):
        read("SeniorDesign.GRDECL")
    with pytest.raises(GridError, match="TOPS: the layers overlap"):
        read("SeniorDesign.GRDECL", dimensions=(60, 30, 5), slice={"j": 1})
    with pytest.raises(GridError, match="DZ: the cell has no positive size"):
        read("Cart2D_Fault.GRDECL")


def layers(tmp_path, geometry):
    """Three cells along x. The resistance is that of the middle one, all but 1e-9 of it."""
    (path := tmp_path / "k.grdecl").write_text(f"DIMENS\n3 1 1 /\n{geometry}\nPERMX\n1e9 1 1e9 /\n")
    return upscale(path, direction="x", keyword="PERMX").goals["x"]


def across(widths):
    a, b, c = map(Fraction, widths)
    return (a + b + c) / (b + (a + c) / 10**9)


def test_thin_cell_at_map_coordinates_has_its_stated_width(tmp_path, caplog):
    lines = ("5000000", "5000001.001", "5000001.002", "5000003")
    pillars = " ".join(f"{x} {y} 0 {x} {y} 1" for y in (0, 1) for x in lines)
    interval = layers(tmp_path, f"COORD\n{pillars} /\nZCORN\n12*0 12*1 /")
    assert interval.lower <= across(["1.001", "0.001", "1.998"]) <= interval.upper
    assert not caplog.text


def test_sizes_that_are_nearly_equal_stay_as_they_are(tmp_path):
    interval = layers(tmp_path, "DXV\n1 1.00005 1 /\nDYV\n1 /\nDZV\n1 /")
    assert interval.lower <= across(["1", "1.00005", "1"]) <= interval.upper


def test_coordinates_that_are_evened_out_get_a_notice(tmp_path, caplog):
    pillars = " ".join(f"{x} {y} 0 {x} {y} 1" for y in (0, 1) for x in (0, 0.33333, 0.66667, 1))
    layers(tmp_path, f"COORD\n{pillars} /\nZCORN\n12*0 12*1 /")
    assert "COORD: the cells' sizes along i are evened out" in caplog.text
