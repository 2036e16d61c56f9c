"""Textbook problems and published data, with wells, rivers and closed sides."""

import pytest
from rods import CLOSED
from truths import REFERENCE, case_file, overlaps_reference

from msfem import certify, make_problem, read_problem


def agrees(case, problem, tolerance):
    found = certify(problem, tolerance=tolerance, jobs=1)
    assert found.converged and {(case, goal) for goal in found.goals} <= REFERENCE.keys()
    return all(overlaps_reference(case, name, i.lower, i.upper) for name, i in found.goals.items())


@pytest.mark.parametrize(
    ("case", "tolerance"),
    [
        ("cooled_wall", 1e-3),
        ("cube", 1e-3),
        ("electrodes", 1e-2),
        ("five_spot", 1e-3),
        ("holed_plate", 1e-2),
        ("water_table", 1e-3),
    ],
)
def test_textbook_problem_holds_its_reference(case, tolerance):
    assert agrees(case, read_problem(case_file(case)), tolerance)


def test_aquifer_with_a_river_holds_its_reference(data_directory):
    def grid(keyword):
        return {"file": data_directory / "freyberg.npz", "keyword": keyword}

    problem = make_problem(
        domain=[0, 5000, 0, 10000],
        coefficient=grid("transmissivity"),
        source=grid("source"),
        leakage={"transfer": grid("river_transfer"), "value": grid("river_stage")},
        fixed={"outlet": {"box": [1250, 3750, 0, 250], "value": 14}},
        boundary=dict.fromkeys(["left", "right", "bottom", "top"], CLOSED),
        goals={
            "head": {"kind": "mean", "box": [1250, 1500, 2750, 3000]},
            "outflow": {"kind": "flow", "through": "outlet"},
        },
    )
    assert agrees("freyberg", problem, 0.05)


def test_reservoir_between_two_wells_holds_its_reference(data_directory):
    file = data_directory / "spe10_corner.npz"
    problem = make_problem(
        domain=[0, 320, 0, 300, 0, 12],
        coefficient={2 * axis: {"file": file, "keyword": f"k{axis}"} for axis in "xyz"},
        fixed={
            "injector": {"box": [40, 60, 30, 40, 0, 12], "value": 300},
            "producer": {"box": [260, 280, 250, 260, 0, 6], "value": 200},
        },
        boundary={axis + end: CLOSED for axis in "xyz" for end in ("min", "max")},
        goals={
            "rate": {"kind": "flow", "through": "injector"},
            "pressure": {"kind": "mean", "box": [140, 180, 130, 170, 0, 12]},
        },
    )
    assert agrees("two_wells", problem, 0.2)
