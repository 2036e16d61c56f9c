"""`upscale` takes the cells' shape from wherever a file states it, says so, and refuses degrees."""

import numpy as np
import pytest
import tifffile
from grid_files import PICTURE, joined, picture
from PIL import Image

from msfem import ProblemError, upscale
from msfem.api.sample import Sample
from msfem.cli import main

BYTES = PICTURE.astype("u1")
STACK = np.array([BYTES, BYTES])
ESRI = "ncols 4\nnrows 3\nxllcorner {}\nyllcorner {}\ncellsize {}\n" + joined(PICTURE)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sizes(name, cell_size=None, **options):
    return [widths[0] for widths in Sample.read(name, cell_size, None, options).cells.widths]


def stack(**settings):
    tifffile.imwrite("k.tif", STACK, photometric="minisblack", **settings)
    return "k.tif"


@pytest.mark.parametrize("name", ["k.png", "k.bmp", "k.tif"])
def test_resolution_counts_only_where_it_differs_between_the_axes(name):
    Image.fromarray(BYTES).save(name, dpi=(254, 508))
    assert np.divide(*sizes(name)) == pytest.approx(2)
    Image.fromarray(BYTES).save(name, dpi=(72, 72))
    assert sizes(name) == [1, 1]


@pytest.mark.parametrize(
    ("name", "world"), [("k.png", "k.pgw"), ("k.tif", "k.TFW"), ("k.bmp", "k.wld")]
)
def test_world_file_gives_the_sizes_and_the_way_up(tmp_path, name, world):
    Image.fromarray(BYTES).save(name)
    for step, rows in [(-5, PICTURE), (5, PICTURE[::-1])]:
        (tmp_path / world).write_text(f"20\n0\n0\n{step}\n5e5\n6e6\n")
        assert sizes(name) == [20, 5] and np.array_equal(picture(tmp_path / name), rows)
    (tmp_path / world).write_text("4\n3\n6\n-8\n0\n0\n")
    assert sizes(name) == [5, 10]
    for text, message in [("4 0 1 -4 0 0", "not rectangles"), ("0 1 1 0 0 0", "run east")]:
        (tmp_path / world).write_text(text)
        with pytest.raises(ProblemError, match=message):
            sizes(name)


@pytest.mark.parametrize(
    ("stated", "expected"),
    [
        ({"unit": "um", "spacing": 3}, [0.5, 0.25, 3]),
        ({"unit": "micron"}, [0.5, 0.25, 1]),
        ({"unit": "\\u00B5m", "zunit": "nm", "spacing": 300}, [0.5, 0.25, 0.3]),
    ],
)
def test_imagej_states_its_voxels(stated, expected):
    name = stack(imagej=True, resolution=(2, 4), metadata={"axes": "ZYX", **stated})
    assert sizes(name) == pytest.approx(expected)
    assert sizes(name, slice={"i": 1}) == pytest.approx(expected[1:])


def test_layer_of_square_pixels_has_its_lengths_in_pixels(tmp_path):
    stated = {"axes": "ZYX", "unit": "um", "spacing": 3}
    name = stack(imagej=True, resolution=(4, 4), metadata=stated)
    assert sizes(name) == [0.25, 0.25, 3]
    result = upscale(name, slice={"k": 1}, direction="x", tolerance=0.5, jobs=1).flows["x"]
    assert np.ptp(result.potential([0, 4], 3)) == pytest.approx(4)
    Image.fromarray(BYTES).save("k.png")
    (tmp_path / "k.pgw").write_text("20 0 0 -20 5e5 6e6")
    assert sizes("k.png") == [1, 1]
    tifffile.imwrite(name, BYTES, extratags=[(33550, "d", 3, (20, 20, 0))])
    assert sizes(name) == [20, 20]


@pytest.mark.parametrize("labels", [(5, 15, 25, 35), (0.17, 0.5, 0.83, 1.17)])
def test_labels_that_step_alike_give_squares_of_side_one(tmp_path, labels):
    rows = [[label, *row] for label, row in zip(labels, PICTURE, strict=False)]
    (tmp_path / "k.csv").write_text(joined([["", *labels], *rows], ","))
    assert sizes("k.csv", dimensions=(4, 3)) == [1, 1]


def test_folder_of_calibrated_slices_has_no_depth(tmp_path):
    for name in ("1.tif", "2.tif"):
        tifffile.imwrite(name, BYTES, imagej=True, resolution=(4, 4), metadata={"unit": "um"})
    assert sizes(tmp_path) == [1, 1, 1]


def test_ome_states_its_voxels_each_in_its_own_unit():
    stated = {"PhysicalSizeX": 2, "PhysicalSizeY": 500, "PhysicalSizeYUnit": "nm"}
    name = stack(ome=True, metadata={"axes": "ZYX", "PhysicalSizeZ": 3, **stated})
    assert sizes(name) == pytest.approx([2, 0.5, 3])


def test_stack_with_no_depth_has_cubes_only_if_its_pixels_are_square():
    stated = {"axes": "ZYX", "unit": "inch"}
    assert sizes(stack(imagej=True, resolution=(100, 100), metadata=stated)) == [1, 1, 1]
    assert sizes(stack(resolution=(2, 4)), slice={"k": 1}) == [0.5, 0.25]
    with pytest.raises(ProblemError, match=r"depth is not stated.*cell_size"):
        sizes("k.tif")


@pytest.mark.parametrize(
    "files",
    [
        {"k.asc": ESRI.format(0, 0, 1), "k.prj": 'GEOGCS["WGS 84"]'},
        {"k.asc": ESRI.format(10, 60, 0.001)},
        {"k.asc": "north: 60:30N\nsouth: 60N\neast: 11E\nwest: 10E\nrows: 1\ncols: 2\n1 2\n"},
        {"k.xyz": "10 60 1\n10.01 60 2\n10 60.01 3\n10.01 60.01 4\n"},
        {"k.csv": "lon,lat,k\n10,60,1\n11,60,2\n10,61,3\n11,61,4\n"},
    ],
)
def test_degrees_are_refused_only_where_the_shape_matters(tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    name = next(iter(files))
    with pytest.raises(ProblemError, match=r"degrees.*cell_size"):
        sizes(name)
    assert sizes(name, (1, 2)) == [1, 2] and picture(tmp_path / name).size


def test_projection_that_rests_on_a_geographic_system_has_lengths(tmp_path):
    (tmp_path / "k.asc").write_text(ESRI.format(10, 60, 0.01))
    (tmp_path / "k.prj").write_text('PROJCS["UTM 32N",GEOGCS["WGS 84"]]')
    assert sizes("k.asc") == [0.01, 0.01]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["k.asc"], "4 x 3 cells, 120 by 90; each 30 by 30, from its header;"),
        (["k.asc", "--cell-size", "2,1"], "each 2 by 1, from --cell-size;"),
        (["k.npy"], "taken as squares by default;"),
    ],
)
def test_first_line_says_what_was_taken_and_from_where(tmp_path, capsys, arguments, words):
    (tmp_path / "k.asc").write_text(ESRI.format(0, 0, 30))
    np.save("k.npy", np.ones((2, 2)))
    assert main(["upscale", *arguments, "--tolerance", "0.5", "--jobs", "1"]) == 0
    assert words in capsys.readouterr().out.splitlines()[0]
