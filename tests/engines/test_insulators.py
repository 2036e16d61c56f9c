"""Insulators, and what `upscale` says of a porous medium."""

import json

import images
import numpy as np
import pytest
import tifffile
from truths import ACROSS, EFFECTIVE, holds

from msfem import ProblemError, certify, make_problem, plot, upscale
from msfem.cli import main

# A straight channel, two islands that meet at a corner, and a cell on the right side.
PORES = np.array(
    [
        [1, 1, 1, 1, 1],
        [0, 0, 0, 0, 0],
        [0, 1, 0, 0, 0],
        [0, 0, 1, 0, 1],
    ]
)


def problem_with(coefficient=PORES, **keys):
    given = {"domain": [0, 5, 0, 4], "boundary": ACROSS, "goals": EFFECTIVE} | keys
    return make_problem(coefficient=coefficient, **given)


def test_porosity_tortuosity_and_formation_factor_of_a_straight_channel():
    result = upscale(3 * PORES)
    assert holds(result.goals["x"], 3 / 4) and result.converged
    assert result.porosity == pytest.approx(8 / 20)
    assert result.connected_porosity == pytest.approx({"x": 5 / 20, "y": 0})
    assert holds(result.tortuosity["x"], 8 / 5) and holds(result.formation_factor["x"], 4)
    assert result.tortuosity["y"] is None and result.formation_factor["y"] is None
    assert (result.goals["y"].lower, result.goals["y"].upper, result.harmonic_mean) == (0, 0, 0)


def test_formation_factor_needs_one_conducting_value_and_porosity_an_insulator():
    assert upscale(PORES * [1, 2, 2, 2, 2]).formation_factor is None
    assert upscale(PORES + 1).porosity is None


@pytest.mark.parametrize("image", [np.eye(3), np.zeros((2, 2))])
def test_nothing_passes_through_corners_or_solid(image):
    result = upscale(image)
    assert result.converged and all(i.lower == i.upper == 0 for i in result.goals.values())


def test_bend_counts_its_known_share_of_a_square():
    path = np.zeros((9, 17))
    path[0, :9] = path[:, 8] = path[8, 8:] = 1
    result = upscale(path, direction="x", tolerance=1e-6).goals["x"]
    assert holds(result, float(17 / 9 / (23 + 2 * images.bend())))
    assert result.half_width < 1e-6 * result.value


def test_command_says_that_no_path_crosses(tmp_path, capsys):
    np.save(file := tmp_path / "pores.npy", PORES)
    assert main(["upscale", str(file), "--compare"]) == 0
    text = capsys.readouterr().out
    assert "no path in y" in text and "no path in x" not in text
    assert all(word in text for word in ("porosity", "tortuosity", "formation factor", "two-point"))
    assert main(["upscale", str(file), "--json"]) == 0
    content = json.loads(capsys.readouterr().out)
    assert content["goals"]["y"] == {"value": 0, "lower": 0, "upper": 0}
    assert content["tortuosity"]["y"] is None and "two_point" not in content
    assert content["tortuosity"]["x"]["lower"] <= 1.6 <= content["tortuosity"]["x"]["upper"]


def test_direction_limits_the_goals_and_the_files(tmp_path, capsys):
    np.save(file := tmp_path / "pores.npy", PORES.T)
    assert main(["upscale", str(file), "--direction", "y", "--output", str(tmp_path)]) == 0
    assert list(json.loads((tmp_path / "result.json").read_text())["goals"]) == ["y"]
    assert [path.name for path in tmp_path.glob("*.vtk")] == ["fields-y.vtk"]
    assert main(["upscale", str(file), "--direction", "z"]) == 2
    assert "--direction: expected x, y or x,y" in capsys.readouterr().err


def test_two_point_scheme_is_the_network_of_harmonic_means():
    """By the half turn, each left cell has two neighbours whose potentials add up to 1."""
    to_side, face = np.array([2.0, 18.0]), 1.8
    flow = to_side @ (face / (to_side + 2 * face))
    result = upscale([[1, 9], [9, 1]], compare=True)
    assert result.two_point == pytest.approx({"x": flow, "y": flow})
    assert flow < result.goals["x"].lower
    assert upscale(PORES, compare=True).two_point == pytest.approx({"x": 0.25, "y": 0})


def test_fields_are_zero_or_undefined_where_nothing_conducts():
    result = certify(problem_with())
    assert result.potential([1, 2.5, 1.5], [0.5, 1.5, 2.5]) == pytest.approx(
        [0.2, np.nan, np.nan], nan_ok=True
    )
    assert np.array(result.flux(2, [0.5, 1.5])) == pytest.approx(np.array([[0.2, 0], [0, 0]]))
    assert "insulators in grey" in plot(result).axes[0].get_title()


def test_mean_leaves_insulators_out_and_flux_counts_them_as_zero(caplog):
    box = [0, 5, 0, 2]
    goals = {kind: {"kind": kind, "box": box, "direction": "x"} for kind in ("gradient", "flux")}
    source = {"background": 0, "boxes": [{"box": [0, 5, 1, 2], "value": 7}]}
    result = certify(problem_with(source=source, goals=goals | {"m": {"kind": "mean", "box": box}}))
    assert all(map(holds, result.goals.values(), [0.2, 0.1, 0.5])) and result.converged
    assert "source: ignored on insulators" in caplog.text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"source": 1}, "source: not zero at x = 1.5, y = 2.5, in a pocket"),
        ({"goals": {"q": {"kind": "mean"}}}, "goals.q: u is not determined at x = 1.5"),
        ({"goals": {"q": {"kind": "mean", "box": [0, 1, 1, 2]}}}, "is all insulator"),
        ({"coefficient": {"xx": PORES, "yy": 1}}, "zero in both directions"),
        (
            {"coefficient": {"xx": PORES, "yy": PORES, "xy": 0.1}},
            "zero in both directions, and in xy",
        ),
        ({"coefficient": "0*x"}, "not positive definite"),
        ({"coefficient": 0}, "zero everywhere"),
        ({"coefficient": -PORES}, "must be positive or zero"),
        ({"coefficient": np.where(PORES, 1, np.nan)}, "has no value"),
    ],
)
def test_ill_posed_problem_is_refused_with_its_cause(keys, message):
    with pytest.raises(ProblemError, match=message):
        problem_with(**keys)


def test_new_source_in_a_pocket_is_refused():
    with pytest.raises(ProblemError, match="pocket"):
        problem_with().with_source(1)


def test_replace_makes_missing_cells_insulators_and_still_fills_zeros():
    assert upscale(np.where(PORES, 1, np.nan), replace=0).porosity == pytest.approx(0.4)
    assert holds(upscale(PORES, replace=1).goals["x"], 1)


DECK = "DIMENS\n2 2 1 /\nPERMX\n4*6 /\n"
ESRI = "ncols 2\nnrows 2\ncellsize 1\nNODATA_value -1\n6 6\n-1 -1\n"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.grdecl", DECK + "ACTNUM\n1 1 0 0 /\n"),
        ("a.grdecl", DECK + "PORO\n0.2 0.1 0 0 /\n"),
        ("a.grdecl", DECK + "PORV\n5 5 0 0 /\n"),
        ("a.grdecl", DECK + "NTG\n1 1 0 0 /\n"),
        ("a.asc", ESRI),
        ("a.tif", None),
    ],
)
def test_cells_that_a_file_declares_absent_insulate_with_a_notice(tmp_path, caplog, name, text):
    if text:
        (tmp_path / name).write_text(text)
    else:
        values, mark = np.float32([[6, 6], [-9, -9]]), (42113, "s", 0, "-9", True)
        tifffile.imwrite(tmp_path / name, values, extratags=[mark])
    assert holds(upscale(tmp_path / name).goals["x"], 3)
    assert "2 of 4 cells are inactive or marked as no data" in caplog.text


@pytest.mark.parametrize(
    ("file", "options", "ends"),
    [
        (
            "electrode_256.tif",
            {"slice": {"k": 128}, "phases": {0: 1, 85: 1e-3, 170: 1e-3}},
            (0.05925, 0.059279),
        ),
        ("berea_400.tif", {"slice": {"k": 201}, "phases": {0: 1e-3, 1: 1}}, (0.0031939, 0.0031997)),
        ("spe10_layer85.npy", {"cell_size": (20, 10)}, (91.808, 91.868)),
    ],
)
def test_real_images_agree_with_independent_intervals(data_directory, file, options, ends):
    result = upscale(data_directory / file, direction="x", **options)
    assert result.converged
    assert result.goals["x"].lower <= ends[1] and ends[0] <= result.goals["x"].upper
