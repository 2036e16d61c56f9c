"""The Python names, and `upscale`, against closed forms and the references on public data."""

import json

import numpy as np
import pytest
from truths import ACROSS, EFFECTIVE, holds, overlaps_reference

import msfem
from msfem.cli import main

LAYERS = np.array([[1.0, 4.0, 2.0]] * 2)


def upscaled(capsys, *arguments):
    assert main(["upscale", *map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_layers_conduct_by_the_harmonic_mean_across_and_the_arithmetic_along():
    result = msfem.upscale(LAYERS, cell_size=(5, 0.1))
    assert result.converged
    assert holds(result.goals["x"], 12 / 7) and holds(result.goals["y"], 7 / 3)
    assert (result.harmonic_mean, result.arithmetic_mean) == pytest.approx((12 / 7, 7 / 3))


def test_uneven_cells_of_a_file_weigh_the_means(tmp_path, capsys):
    (path := tmp_path / "deck.GRDECL").write_text(
        "DIMENS\n2 1 1 /\nDX\n1 3 /\nDY\n2*1 /\nDZ\n2*1 /\nPERMX\n1 9 /\n"
    )
    result = upscaled(capsys, path)
    assert result["goals"]["x"]["lower"] <= 3 <= result["goals"]["x"]["upper"]
    assert (result["harmonic_mean"], result["arithmetic_mean"]) == pytest.approx((3, 7))


@pytest.mark.parametrize("phases", [["1=1,2=9"], ["1:1", "2:9"], ["{1: 1, 2: 9}"]])
def test_checkerboard_of_phases_has_the_geometric_mean(tmp_path, capsys, phases):
    (path := tmp_path / "labels.csv").write_text("1,2\n2,1\n")
    goals = upscaled(capsys, path, "--phases", *phases, "--tolerance", 0.03)["goals"]
    assert all(goals[name]["lower"] <= 3 <= goals[name]["upper"] for name in "xy")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "--replace"),
        (["--replace", "1", "--cell-size", "1,2,3"], "--cell-size: expected one or two"),
        (["--phases", "0=1,0=2"], "--phases: a label is repeated"),
        (["--log", "2"], "--log must be"),
    ],
)
def test_upscale_names_the_file_and_the_option(tmp_path, capsys, options, cause):
    (path := tmp_path / "k.csv").write_text("1,2\n-1,1\n")
    assert main(["upscale", str(path), *options]) == 2
    message = capsys.readouterr().err
    assert message.startswith(f"msfem: {path}: ") and cause in message


def test_upscale_of_a_reservoir_layer_is_its_case(data_directory, capsys):
    path = data_directory / "spe10_layer85.npy"
    found = upscaled(capsys, path, "--cell-size", 20, 10, "--tolerance", 0.1)["goals"]["y"]
    case = msfem.make_problem(
        domain=[0, 1200, 0, 2200],
        coefficient=path,
        boundary={"left": {"neumann": 0}, "right": {"neumann": 0}, "top": {"dirichlet": 2200}},
        goals={"y": {"kind": "flux", "direction": "y"}},
    )
    expected = msfem.certify(case, tolerance=0.1).goals["y"]
    assert (found["lower"], found["upper"]) == (expected.lower, expected.upper)
    assert overlaps_reference("spe10_layer85", "effective", expected.lower, expected.upper)


@pytest.mark.parametrize("case", ["spe10_model1", "micrograph", "aquifer"])
def test_public_medium_meets_its_tolerance_and_overlaps_the_reference(data_directory, case):
    if not (path := data_directory.parent / "cases" / f"{case}.yaml").exists():
        pytest.skip("the problem files are not beside the data")
    result = msfem.certify(msfem.read_problem(path))
    ((goal, interval),) = result.goals.items()
    assert result.converged
    assert overlaps_reference(case, goal, interval.lower, interval.upper)


@pytest.mark.parametrize("coefficient", [2, {"xx": 2, "yy": "2 + sin(700*y)*sin(700*x)"}])
def test_fields_are_evaluated_at_any_points(coefficient):
    """u = 10 + x(1 − x)/4. The second medium is solved by patches."""
    sides = ACROSS | {"left": {"dirichlet": 10}, "right": {"dirichlet": 10}}
    keys = {
        "coefficient": coefficient,
        "source": 1,
        "boundary": sides,
        "goals": {"q": {"kind": "mean"}},
    }
    result = msfem.certify(msfem.make_problem(domain=[0, 1, 0, 1], **keys))
    x, y = np.array([[0], [0.3], [1]]), np.array([0.77, 1])
    assert result.potential(x, y) == pytest.approx(10 + x * (1 - x) / 4 + 0 * y, abs=1e-4)
    assert result.flux(0.3, 0.4) == pytest.approx((0.2, 0), abs=1e-3)
    with pytest.raises(msfem.ProblemError, match="outside the domain"):
        result.potential(1.1, 0.5)


def test_new_source_may_be_a_formula_an_array_or_boxes():
    """The flux is the source to the right of a point, so its mean is the source's moment."""
    sides = ACROSS | {"right": {"neumann": 0}}
    keys = {"coefficient": LAYERS, "boundary": sides, "goals": EFFECTIVE, "parameters": {"c": 3}}
    problem, store = msfem.make_problem(domain=[0, 1, 0, 1], **keys), msfem.OfflineStore()
    boxes = {"background": 0, "boxes": [{"box": [0.5, 0.7, 0, 1], "value": 5}]}
    for source, moment in (("c*x", 1), (np.array([[0, 8]]), 3), (boxes, 0.6), (2, 1)):
        assert holds(msfem.certify(problem.with_source(source), store=store).goals["q"], moment)


def test_plot_has_a_row_for_each_flow(tmp_path):
    figure = msfem.plot(msfem.upscale(LAYERS), tmp_path / "flows.pdf")
    assert [axes.get_title() for axes in figure.axes].count("u") == 2
    assert (tmp_path / "flows.pdf").read_bytes().startswith(b"%PDF")
