"""Tables, ESRI and GSLIB files give the medium that was written, or a refusal with its cause."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from grid_files import PICTURE, joined, picture

from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.grid import read_grid
from msfem.inputs.formats.options import GridOptions

MAP = PICTURE + 0.25
ROWS = MAP[::-1]
FRAME = pd.DataFrame(ROWS)
NAMED = FRAME.add_prefix("c")
PLAIN = joined(ROWS, ",")
ESRI = "ncols 4\nnrows 3\nxllcorner 0\nyllcorner 0\ncellsize 30\n"
CELLS = joined(ROWS.reshape(-1, 1))
POINTS = [[20 * i + 10, 10 * j + 5, k] for (j, i), k in np.ndenumerate(ROWS)]
GRASS = "north: 30\nsouth: 0\neast: 80\nwest: 0\nrows: 3\ncols: 4\n"
PETREL = "PETREL: Properties\n7\n" + "".join(
    f"{name} unit1 scale1\n"
    for name in ("i_index", "j_index", "k_index", "x_coord", "y_coord", "z_coord", "Perm")
)
PETREL += joined(
    [i + 1, j + 1, k, 20 * i, -10 * j, -2 * k, k * value]
    for k in (2, 1)
    for (j, i), value in np.ndenumerate(MAP)
)

TABLES = {
    "tabs": joined(ROWS, "\t"),
    "aligned": joined(ROWS, "   "),
    "comma and tab": joined(ROWS, ",\t"),
    "semicolons": joined(ROWS, ";"),
    **{f"decimal commas {d!r}": joined(ROWS, d).replace(".", ",") for d in (";", "\t", " ")},
    "quoted decimal commas": FRAME.to_csv(decimal=",", header=False, index=False),
    "Fortran exponents": PLAIN.replace(".25", ".25D+00"),
    "old Mac lines": PLAIN.replace("\n", "\r"),
    "UTF-16": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "code page": ("Perméabilité, couche 3\n\n" + PLAIN).encode("cp1252"),
    "padded": "Layer,3,,,,\n,,,,,\n" + joined([["", *row, ""] for row in ROWS], ",") + ",,,,,\n",
    "title with spaces": "Permeability of layer 3\n" + joined(ROWS),
    "comment": "# 4 3\n" + joined(ROWS),
    "counts and sizes in comments": "# rows 3\n# cols 4\n# dx 1\n# dy 1\n" + joined(ROWS),
    "title with a slash": "PERMX in mD / layer 3\n" + PLAIN,
    "title like MODFLOW's": "Internal 2020 survey\n" + PLAIN,
    "names with coordinates": FRAME.set_axis([f"x ({n} m)" for n in range(4)], axis=1).to_csv(
        index_label="y"
    ),
    "pandas": FRAME.to_csv(),
    "pandas, German": FRAME.to_csv(sep=";", decimal=","),
    "pandas, tabs": FRAME.to_csv(sep="\t"),
    "pandas, no index": FRAME.to_csv(index=False),
    "pandas, no header": FRAME.to_csv(header=False),
    "pandas, named index": FRAME.to_csv(index_label="row"),
    "pandas, printed": FRAME.to_string(),
    "title and pandas": "Layer 3,,,\n" + FRAME.to_csv(index=False),
    "names": NAMED.to_csv(index=False),
    "names and index": NAMED.to_csv(),
    "names and depths": NAMED.set_axis([5, 15, 25]).to_csv(index_label="depth"),
    "named rows": FRAME.set_axis(["Row 1", "Row 2", "Row 3"]).to_csv(),
    "named rows alone": FRAME.set_axis(["r1", "r2", "r3"]).to_csv(header=False),
    "coordinates": pd.DataFrame(ROWS, [5, 15, 25], [0.5, 1.5, 2.5, 3.5]).to_csv(),
    "R": '"V1" "V2" "V3" "V4"\n' + joined([[f'"{k + 1}"', *row] for k, row in enumerate(ROWS)]),
}


@pytest.mark.parametrize("name", TABLES)
def test_table_gives_the_clean_grid(tmp_path, name):
    assert np.array_equal(picture(tmp_path / "k.csv", TABLES[name]), MAP)


@pytest.mark.parametrize("rows", [[[0, 1], [1, 0]], [[0, 1, 2], [2, 2, 0]], [[1], [2]], [[2, 1]]])
def test_small_grid_of_labels_is_not_taken_for_an_index(tmp_path, rows):
    values = picture(tmp_path / "k.csv", joined(rows, ","), phases={0: 1, 1: 2, 2: 3})
    assert np.array_equal(values[::-1], np.add(rows, 1))


@pytest.mark.parametrize(
    "rows",
    [
        [[3, 5, 2], [4, 5, 4], [3, 3, 5], [5, 3, 3]],
        [[1, 5, 1, 9], [1, 1, 5, 9], [5, 5, 9, 1], [5, 1, 9, 1]],
        [[a, b, 2, 1, 2] for a, b in [(2, 2), (3, 1), (1, 1), (3, 2), (2, 1), (1, 2)]],
    ],
)
def test_small_grid_whose_rows_differ_by_chance_is_no_list_of_points(tmp_path, rows):
    assert picture(tmp_path / "k.csv", joined(rows, ",")).tolist() == rows[::-1]


def test_letters_of_a_spreadsheet_are_no_coordinates(tmp_path):
    rows = np.tile(ROWS, 3)
    assert np.array_equal(picture(tmp_path / "k.csv", joined(["ABCDEFGHIJKL", *rows])), rows[::-1])


def test_dimensions_settle_whether_a_counting_row_is_a_header(tmp_path):
    path = tmp_path / "k.csv"
    with pytest.raises(GridError, match=r"first row may be labels.*`dimensions`"):
        picture(path, "1,2,3,4\n" + PLAIN)
    assert np.array_equal(picture(path, dimensions=(4, 3)), MAP)
    assert np.array_equal(picture(path, dimensions=(4, 4)), [*MAP, [1, 2, 3, 4]])


ESRI_FILES = [
    ESRI + joined(MAP),
    ESRI.upper().replace("CORNER", "CENTER") + "NoData_Value -1\n" + joined([MAP.ravel()]),
    ESRI + joined(MAP).replace(".", ","),
    "Layer 1\n\n" + ESRI.replace("\nx", "\n# a remark\nx") + joined(MAP),
    "".join(f"# {line}\n" for line in ESRI.splitlines()) + joined(MAP),
    ESRI.replace(" ", ",").replace("\n", ",,\n") + joined(MAP, ","),
    (ESRI + joined(MAP)).replace(" ", ";").replace(".", ","),
    ESRI + joined(MAP, ","),
    ESRI.replace("cellsize 30", "xdim 30\nydim 30\nbyteorder LSBFIRST") + joined(MAP),
    GRASS + "null: *\ntype: float\nmultiplier: 0.5\n" + joined(2 * MAP),
]
GSLIB_FILES = [
    ("4 3 1\n1\nk\n" + CELLS, {}),
    ("grid (4X3x1)\n1\nk\n" + CELLS, {}),
    ("NX=4, NY=3\n1\nk\n" + CELLS, {}),
    ("SGSIM\n1 4 3 1 0.5 0.5 0.5 1 1 1 1\nvalue\n" + CELLS, {}),
    ("2020 12 1\n1\nk\n" + CELLS, {"dimensions": (4, 3)}),
    ("4 3 1\n2\nporo\nPerm X\n" + joined([[0.2, k] for k in ROWS.flat]), {"keyword": "perm x"}),
    ("4 3 2\n1\nk\n" + "1\n" * 12 + CELLS, {"slice": {"k": 2}}),
    ("4 1 3\n1\nk\n" + CELLS, {}),
    ("4 3 1\n3\nX\nY\nk\n" + joined([[i, j, k] for (j, i), k in np.ndenumerate(ROWS)]), {}),
    ("k\n3\nk\nNorthing (m)\nEasting (m)\n" + joined(p[::-1] for p in sorted(POINTS)), {}),
    ("4 3 1\n2\nk\nporo\n" + joined([[k, 0.2] for k in ROWS.flat], ", "), {"keyword": "k"}),
    ("4 3 2\n1\nk\n12*1\n" + CELLS, {"slice": {"k": 2}}),
    ("4 3 2\n3\nx\ny\nk\n" + joined(POINTS * 2), {"slice": {"k": 2}}),
    (
        "4 3 1\n3\nEasting\nNorthing\nk\n"
        + joined([9 * x - y, x + 9 * y, k] for x, y, k in POINTS),
        {},
    ),
    ("run 3 / 5\n1\nPERMX\n" + CELLS, {"dimensions": (4, 3)}),
    (PETREL, {"slice": {"k": 1}}),
    (PETREL, {"slice": {"k": 1}, "keyword": "Perm unit1 scale1", "dimensions": (4, 3, 2)}),
]
LISTS = [
    ("x,y,k\n" + joined(POINTS[::-1], ","), {}),
    (pd.DataFrame(POINTS, columns=["X", "Y", "Z"]).to_csv(), {}),
    ("i j k\n" + joined([i, j, k] for (j, i), k in np.ndenumerate(ROWS)), {}),
    ("# x y k\n" + joined(POINTS), {}),
    ("name POINT_X POINT_Y k\n" + joined(["well", *point] for point in POINTS), {}),
    ("12*1\n# layer 2\n" + PLAIN, {"dimensions": (4, 3, 2), "slice": {"k": 2}}),
    ("INTERNAL 1.0 (FREE) -1\n" + joined(MAP), {}),
    ("        11       1.0(4E15.6)   -1 #hk\n" + joined(MAP), {}),
    (2 * ("INTERNAL FACTOR 1\n" + joined(MAP)), {"dimensions": (4, 3, 2), "slice": {"k": 2}}),
    ("x z k\n" + joined(POINTS), {}),
    ("x depth k\n" + joined([x, 99 - y, k] for x, y, k in POINTS), {}),
    ("row col k\n" + joined([*cell, k] for cell, k in np.ndenumerate(MAP)), {"origin": "upper"}),
    ("permeability\n" + CELLS, {"dimensions": (4, 3)}),
    (joined([ROWS.flat], ","), {"dimensions": (4, 3)}),
    (joined(ROWS.reshape(2, 6)), {"dimensions": (4, 3)}),
    (joined(part for row in ROWS for part in (row[:3], row[3:])), {"dimensions": (4, 3)}),
    ("12*1\n" + PLAIN, {"dimensions": (4, 3, 2), "slice": {"k": 2}}),
]


@pytest.mark.parametrize(("text", "options"), [(text, {}) for text in ESRI_FILES] + GSLIB_FILES)
def test_esri_starts_at_the_top_and_gslib_at_the_bottom(tmp_path, text, options):
    assert np.array_equal(picture(tmp_path / "k.txt", text, **options), MAP)


@pytest.mark.parametrize(("text", "options"), LISTS)
def test_list_puts_each_cell_in_its_place(tmp_path, text, options):
    assert np.array_equal(picture(tmp_path / "k.txt", text, **options), MAP)


def test_modflow_array_starts_in_the_north_and_may_be_wrapped(tmp_path):
    path = tmp_path / "hk.ref"
    assert np.array_equal(picture(path, "INTERNAL 1.0 (FREE) -1\n" + joined(MAP)), MAP)
    with pytest.raises(GridError, match=r"wrap.*`dimensions`"):
        picture(path, joined([MAP.flat[:10], MAP.flat[10:]]))
    assert np.array_equal(picture(path, dimensions=(4, 3)), MAP)


def test_xyz_file_with_four_columns_is_a_volume(tmp_path):
    (tmp_path / "k.xyz").write_text(joined([x, y, z, z * k] for x, y, k in POINTS for z in (1, 2)))
    grid = read_grid(tmp_path / "k.xyz", GridOptions(whole=True))
    assert np.array_equal(grid.values.T, [ROWS, 2 * ROWS])


def test_petrel_counts_its_layers_from_the_top(tmp_path):
    (tmp_path / "k.gslib").write_text(PETREL)
    grid = read_grid(tmp_path / "k.gslib", GridOptions(whole=True))
    assert np.array_equal(grid.values.T, [2 * ROWS, ROWS])
    assert [w[0] for w in grid.widths] == pytest.approx([20, 10, 2])


@pytest.mark.parametrize(
    "text",
    [
        ESRI.replace("cellsize 30", "dx 20\ndy 10") + joined(MAP),
        "4 3 1 20 10 2 0 0 0\n1\nk\n" + CELLS,
        "title\n1 4 3 1 7 7 7 20 10 2\nk\n" + CELLS,
        GRASS + joined(MAP),
        "x,y,k\n" + joined(POINTS, ","),
        pd.DataFrame(ROWS, [5, 15, 25], [10, 30, 50, 70]).to_csv(),
    ],
)
def test_header_gives_the_sizes_of_the_cells(tmp_path, text):
    (tmp_path / "k.dat").write_text(text)
    assert np.concatenate(read_grid(tmp_path / "k.dat").widths) == pytest.approx(
        [20] * 4 + [10] * 3
    )


@pytest.mark.parametrize(
    "text",
    [
        ESRI + "NODATA_value 99\n" + joined(MAP).replace("5.25", "99"),
        ESRI + "nodata_value -3.4028234e38\n" + joined(MAP).replace("5.25", "-3.40282e38"),
        ESRI + joined(MAP).replace("5.25", "-9999"),
        ESRI + "NODATA_value 9999.900390625\n" + joined(MAP).replace("5.25", "9999.9"),
        GRASS + joined(MAP).replace("5.25", "*"),
        "4 3 1\n1\nk\n" + CELLS.replace("5.25", "-999"),
        *(PLAIN.replace("5.25", mark) for mark in ("", "NaN", "#N/A")),
    ],
)
def test_missing_value_is_refused_by_place_or_replaced(tmp_path, text):
    with pytest.raises(GridError, match="row 2, column 3 has no value; `replace`"):
        picture(tmp_path / "k.txt", text, positive=False)
    assert np.array_equal(picture(tmp_path / "k.txt", replace=5.25), MAP)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (PLAIN.replace("6.25", "6.2x"), {}, "line 1, column 1: '6.2x' is not a number"),
        (PLAIN.replace("6.25", "x"), {}, "line 1, column 1: 'x' is not a number"),
        (PLAIN.replace("6.25", "#DIV/0!"), {}, "line 1, column 1: '#DIV/0!'"),
        (PLAIN.replace("13.25", "1_3"), {}, "line 1, column 2: '1_3' is not a number"),
        (PLAIN.replace("6.25", ""), {}, "row 1, column 1 has no value"),
        ("Title\n" + PLAIN.replace("5.25", "-1"), {}, r"row 2, column 3 \(line 3\) is -1"),
        ("1,5;2.5\n", {}, "mix points and commas"),
        ("1,250\t900\n", {}, "group thousands"),
        ("1.250;900\n", {}, "group thousands"),
        ("x,y,k\n0.3,0.1,5\n0.4,0.2,5\n0.9,0.3,5\n", {}, "coordinate x does not step evenly"),
        ("x,y,k\n0,0,5\n0,1,5\n0,1,6\n", {}, "gives some cells twice"),
        ("x,y,k\n0,0,5\n0,1,5\n1,1,6\n", {}, "row 1, column 2 has no value"),
        ("x,y\n0,0\n", {}, "no column of values"),
        ("x,y,a,b\n0,0,5,5\n", {}, "`keyword` among: a, b"),
        ("row,col,k\n1,1,5\n2,1,5\n", {}, "say with `origin`"),
        ("0.5 0.5 1\n1.5 0.5 9\n0.5 1.5 9\n1.5 1.5 1\n", {}, "list of points"),
        (joined(POINTS[1:]), {}, "list of points"),
        (joined([[*p, 7.5] for p in np.ndindex(2, 2, 3)]), {}, "list of points"),
        (joined([[n, *p] for n, p in enumerate(POINTS)]), {}, "list of points"),
        (FRAME.to_csv(index_label="x"), {}, "x runs down the rows"),
        ("DSAA\n2 2\n0 1\n0 1\n1 9\n1 9\n9 1\n", {}, "Surfer"),
        ("INTERNAL 2.0 (FREE) -1\n" + joined(ROWS), {}, "multiplier 2.0"),
        (CELLS, {"dimensions": (4, 2, 2)}, "does not list 4 x 2 x 2 values"),
        ("1 2 3\n4 5\n6 7 8\n9 1 2 3\n", {"dimensions": (4, 3)}, "line 1 has 3 cells"),
        (joined([[i, j, k] for (j, i), k in np.ndenumerate(ROWS)]), {}, "list of points"),
        (FRAME.to_csv(index=False), {"log": 10}, "first row may be labels"),
        (joined([["Row", k + 1, *row] for k, row in enumerate(ROWS)]), {}, "second column"),
        (FRAME.set_axis([25, 15, 5]).to_csv(), {}, "labels of the rows fall.*`origin`"),
        (FRAME.set_axis(["a", "b", "Total"]).to_csv(), {}, "'Total' is a summary"),
        ("c1,c10,c2,c3\n" + PLAIN, {}, "labels of the columns do not rise"),
        (FRAME.set_axis(["r1", "r3", "r2"]).to_csv(), {}, "rows are out of order"),
        ("c1,c2,c3,\n" + PLAIN, {}, "column 4 alone has no name"),
        ('"1,000.5",2\n3,"2,000.5"\n', {}, "thousands separators"),
        (",,\n5,,3\n4,9,2\n", {"replace": 1}, "cells or padding"),
        (PLAIN, {"dimensions": (3, 4)}, "has 4 x 3 x 1 cells, but `dimensions` says 3 x 4"),
        (PLAIN, {"keyword": "k"}, "`keyword` cannot apply"),
        (PLAIN, {"replace": -1}, "`replace` must be positive"),
        ("-1,-2\n", {"replace": 1}, "would fill them all"),
        ("1,-999\n", {"log": "e"}, "row 1, column 2 has no value"),
        ("1,999\n", {"log": 10}, "row 1, column 2 is not finite"),
        ('"1,\n', {}, "quotation mark that is not closed"),
        ('y,5,15,25\n1"a,",,\n', {}, "line 2 has a quotation mark that is not closed"),
        ("only words\n", {}, "no rows of numbers"),
        (ESRI + joined(MAP[:2]), {}, "need 12 values, but there are 8"),
        (ESRI + joined(MAP.T), {}, "NCOLS and NROWS swapped"),
        (ESRI.replace("4", "2000000000") + "1", {}, "more than the limit"),
        ("title\n1\nk\n" + CELLS, {}, "give `dimensions`"),
        ("4 3 1\n1\nk\n" + CELLS * 2, {}, "several realisations"),
        ("99999 99999 9\n1\nk\n1\n", {}, "more than the limit"),
        (GSLIB_FILES[5][0], {}, "`keyword` among: poro, Perm X"),
        ("2 2 1\n1\nk\n1,5\n2,5\n", {}, "'1,5' is not a number"),
    ],
)
def test_ambiguous_text_is_refused_with_its_cause(tmp_path, text, options, message):
    with pytest.raises(GridError, match=rf"k\.txt: .*{message}"):
        picture(tmp_path / "k.txt", text, **options)


def test_message_spells_options_as_the_caller_does(tmp_path):
    with pytest.raises(GridError) as caught:
        picture(tmp_path / "k.csv", "5,3\n", phases={5: 1})
    assert caught.value.option == "phases"
    assert "label 3 at row 1, column 2 has no value in --phases" in caught.value.spelled(
        "--{}".format
    )


def test_plain_table_loads_no_heavy_library(tmp_path):
    (tmp_path / "k.csv").write_text(PLAIN)
    script = (
        "import sys; from msfem.inputs.formats.grid import read_grid; read_grid('k.csv'); "
        "assert not {'pandas', 'PIL', 'tifffile'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_public_text_grids_match_numpy(data_directory):
    layer, channels = (
        data_directory / n for n in ("spe10_layer01.csv", "strebelle_250x250x1.gslib")
    )
    assert np.array_equal(read_grid(layer).values.T, np.loadtxt(layer, delimiter=","))
    assert np.array_equal(read_grid(channels).values.T.ravel(), np.loadtxt(channels, skiprows=3))
