"""`upscale` in three dimensions: the engine, its part of the proof, and whole files."""

import json

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage
from truths import holds

from msfem import ProblemError, check_admissibility, plot, upscale
from msfem.api.sample import Sample
from msfem.cli import main
from msfem.engines.cells import solution
from msfem.engines.store import Store
from msfem.spaces.layout import Layout

BLOCK = np.random.default_rng(0).integers(1, 200, (12, 3, 4)).astype(np.uint8)
BOARD = np.array(3 * [np.where(np.add.outer(range(4), range(4)) % 2, 4.0, 1.0)])


def cells_of(medium, **options):
    return Sample.read(medium, None, None, options).cells


def test_extruded_checkerboard_has_the_geometric_and_the_arithmetic_mean():
    result = upscale(BOARD, tolerance=0.005)
    assert result.converged and result.flows["x"].steps
    assert all(map(holds, result.goals.values(), [2, 2, 2.5]))
    assert check_admissibility(result.flows["x"].primal).ok


def test_corners_of_a_small_volume_get_cuts_before_degrees():
    board = np.where(np.indices((2, 2, 2)).sum(axis=0) % 2, 10.0, 1.0)
    result = upscale(board, direction="x", tolerance=0.005)
    assert result.converged and result.flows["x"].unknowns < 60_000


def first_degree_pair(volume, direction):
    problem = Sample.read(volume, None, direction, {}).problems[direction]
    layout, store = Layout(problem, problem.lines()), Store(problem.medium)
    return solution.CellSolution.on(layout, (1, 1, 1), 0, [0.01], store).pairs[0]


def test_voxels_that_share_only_an_edge_exchange_nothing():
    """Two rods touch along an edge, and have their poor halves at opposite ends."""
    volume = np.zeros((2, 2, 2))
    volume[0, 0], volume[1, 1] = [1, 100], [100, 1]
    result = upscale(volume, compare=True)
    assert holds(result.goals["x"], 100 / 101) and result.goals["x"].half_width < 1e-4
    assert result.goals["y"].upper == result.goals["z"].upper == 0 and result.converged
    assert result.porosity == 0.5 and result.connected_porosity == {"x": 0.5, "y": 0, "z": 0}
    assert result.two_point == pytest.approx({"x": 100 / 101, "y": 0, "z": 0})
    assert first_degree_pair(volume, "x").model.nodes.free == 8


@pytest.mark.parametrize("stand_in", [1e-12, 1e-30])
def test_stand_in_for_an_insulator_converges_as_zero_does(stand_in):
    pores = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(14, 14, 14)), 1.5) > 0
    exact, near = (
        upscale(np.where(pores, 1, solid), direction="x", tolerance=0.03) for solid in (0, stand_in)
    )
    assert near.converged and holds(near.goals["x"], exact.goals["x"].value)


def test_fields_of_a_uniform_block_follow_the_gradient():
    flow = upscale(np.full((2, 3, 4), 5.0), cell_size=(1, 2, 3), direction="z").flows["z"]
    assert flow.potential(1.5, 0.3, [0, 2.5, 6]) == pytest.approx([0, 2.5, 6])
    assert flow.flux(1.5, 0.3, 4) == pytest.approx((0, 0, 5), abs=1e-9)
    with pytest.raises(ProblemError, match="3 coordinates"):
        flow.potential(1, 1)


def test_each_format_gives_the_same_volume(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", BLOCK[:, ::-1])
    tifffile.imwrite(tmp_path / "a.tif", BLOCK, photometric="minisblack")
    BLOCK.tofile(tmp_path / "a.raw")
    BLOCK.astype(">f4").tofile(tmp_path / "b.raw")
    (tmp_path / "slices").mkdir()
    for k, layer in enumerate(BLOCK):
        Image.fromarray(layer).save(tmp_path / f"slices/slice{k}.png")
    text = "\n".join(map(str, BLOCK[:, ::-1].ravel()))
    (tmp_path / "a.gslib").write_text(f"4 3 12\n1\nk\n{text}\n")
    text = " ".join(map(str, BLOCK[::-1, ::-1].ravel()))
    (tmp_path / "a.grdecl").write_text(f"DIMENS\n4 3 12 /\nPERMX\n{text} /\n")
    sized = {"dimensions": (4, 3, 12)}
    options = {"a.raw": sized, "b.raw": sized | {"dtype": ">float32"}}
    for file in tmp_path.iterdir():
        cells = cells_of(file, **options.get(file.name, {}))
        assert np.array_equal(cells.values[0], BLOCK[:, ::-1].T), file.name
    monkeypatch.setattr("msfem.inputs.formats.errors.free_memory", lambda: 500)
    for name in ("a.tif", "a.raw", "slices"):
        file, own = tmp_path / name, options.get(name, {})
        with pytest.raises(ProblemError, match="take a part with crop, or a plane with slice"):
            cells_of(file, **own)
        cells = cells_of(file, crop={"i": (2, 3), "j": (1, 2), "k": (10, 12)}, **own)
        assert np.array_equal(cells.values[0], BLOCK[9:, 1::-1, 1:3].T)
        assert np.array_equal(cells_of(file, slice={"j": 2}, **own).values[0], BLOCK[:, 1].T)
        assert np.array_equal(cells_of(file, slice={"k": 3}, **own).values[0], BLOCK[2, ::-1].T)


def test_imagej_stack_states_its_voxels_and_times_are_no_depth(tmp_path):
    stated = {"resolution": (2, 4), "metadata": {"axes": "ZYX", "spacing": 3}}
    tifffile.imwrite(path := tmp_path / "a.tif", BLOCK, imagej=True, **stated)
    assert cells_of(path).lengths == [2, 0.75, 36]
    tifffile.imwrite(path, BLOCK, imagej=True, metadata={"axes": "TYX"})
    with pytest.raises(ProblemError, match="only Z is depth"):
        cells_of(path)


def test_eclipse_grid_has_uneven_layers_and_a_permeability_for_each_axis(tmp_path):
    sizes = "DIMENS\n2 2 2 /\nDX\n8*10 /\nDY\n8*5 /\nDZ\n4*1 4*3 /\n"
    (path := tmp_path / "a.grdecl").write_text(
        sizes + "PERMX\n4*8 4*4 /\nPERMY\n4*2 4*6 /\nPERMZ\n4*1 4*3 /\n"
    )
    assert all(map(holds, upscale(path, tolerance=1e-6).goals.values(), [5, 5, 2]))
    assert holds(upscale(path, keyword="PERMZ", direction="x").goals["x"], 2.5)
    path.write_text(sizes.replace("4*3", "3*3 2") + "PERMX\n8*1 /\n")
    with pytest.raises(ProblemError, match="DZ: the cells are uneven"):
        upscale(path)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.raw", {}, "give dimensions"),
        ("a.raw", {"dimensions": (5, 5, 5)}, "are not 5 x 5 x 5 numbers"),
        ("a.raw", {"dimensions": (4, 3, 3)}, "give their type with dtype"),
        ("a.raw", {"dimensions": (4, 3, 3), "dtype": "object"}, "dtype must be such as"),
        ("a.raw", {"dimensions": (4, 3, 12), "crop": {"k": (1, 13)}}, "k ends at 12"),
        ("a.raw", {"dimensions": (4, 3, 12), "phases": {0: 1}}, "at i = 1, j = 1, k = 1"),
        ("a.raw", {"dimensions": (4, 3, 12), "cell_size": (1, 2)}, "one or three positive"),
        ("", {}, "no PNG or TIFF slices"),
    ],
)
def test_bad_volume_is_refused_with_its_cause(tmp_path, name, options, message):
    BLOCK.tofile(tmp_path / "a.raw")
    with pytest.raises(ProblemError, match=message):
        upscale(tmp_path / name, **options)


def test_volume_that_cannot_fit_is_refused_at_once():
    with pytest.raises(ProblemError, match=r"need about \d+ GB|more than the limit"):
        upscale(np.broadcast_to(np.uint8(1), (2000, 2000, 2000)))


def test_command_writes_sections_and_a_volume(tmp_path):
    np.save(file := tmp_path / "a.npy", np.pad(np.ones((3, 1, 2)), [(0, 0), (1, 1), (1, 1)]))
    assert main(["upscale", str(file), "--direction", "x,z", "--output", str(tmp_path)]) == 0
    content = json.loads((tmp_path / "result.json").read_text())
    assert content["goals"]["x"]["upper"] == 0
    assert content["tortuosity"]["z"]["value"] == pytest.approx(1)
    data = (tmp_path / "fields-z.vtk").read_bytes()
    flux = np.frombuffer(data.split(b"VECTORS flux float\n")[1][: 36 * 12], ">f4")
    assert b"DIMENSIONS 5 4 4" in data
    assert flux.reshape(3, 3, 4, 3)[..., 2] == pytest.approx(np.load(file), abs=1e-6)
    assert len(plot(upscale(file, direction="z")).axes) == 7


def test_sandstone_agrees_with_an_independent_interval(data_directory):
    options = {"phases": {0: 0, 1: 1}, "direction": "x", "tolerance": 0.02, "compare": True}
    result = upscale(data_directory / "berea_64.tif", **options)
    assert (
        result.converged
        and holds(result.goals["x"], 0.067038)
        and holds(result.goals["x"], 0.067455)
    )
    assert result.two_point["x"] == pytest.approx(0.0621, abs=5e-5)
