"""A problem with no solution, or none that can be bounded, gets its cause and its cure."""

import re

import numpy as np
import pytest
from rods import CLOSED
from truths import SIDES, holds

from msfem import certify, make_problem
from msfem.cli import main

SHUT = {"boundary": dict.fromkeys(SIDES, CLOSED)}
CUBE = {"domain": [0, 1, 0, 1, 0, 1]}
MOAT = [{"box": [0.2, 0.8, 0.2, 0.8], "value": 0}, {"box": [0.4, 0.6, 0.4, 0.6], "value": 1}]
POCKET = {"coefficient": {"background": 1, "boxes": MOAT}}
HALVES = {"coefficient": {"background": 1, "boxes": [{"box": [0.4, 0.6, 0, 1], "value": 0}]}}
SLOPE = {"goals": {"q": {"kind": "gradient", "direction": "x"}}}
BOX = [0.2, 0.5, 0.2, 0.5]
DISAGREE = "the fixed values disagree.*make them agree.*or leave a gap"


def wells(first, second=None, values=(1, 2)):
    boxes = zip("ab", filter(None, (first, second)), values, strict=False)
    return {"fixed": {name: {"box": box, "value": value} for name, box, value in boxes}}


def flow(name):
    return {"goals": {"q": {"kind": "flow", "through": name}}}


def sides(**given):
    return {"boundary": given}


REFUSALS = [
    (SHUT | SLOPE | {"source": 3}, "source: .*add up to 3 and do not balance.*or fix u there"),
    (SHUT | SLOPE | {"source": "x - 0.5 + 1e-8"}, "source: .*add up to 1e-08 "),
    (
        SLOPE | sides(**SHUT["boundary"] | {"top": {"neumann": -2}}),
        "boundary.top.neumann: .*add up to -2 .*make them add up to zero",
    ),
    (POCKET | SLOPE | {"source": 1}, "source: .*in a pocket.*add up to 0.04 .*or fix u there"),
    (SHUT | HALVES | SLOPE | {"source": "x - 0.5"}, "source: .*in a pocket.*add up to -0.12 "),
    (
        SHUT | {"source": 1, "leakage": {"transfer": 0, "value": 1}},
        "source: .*every transfer is zero.*do not balance",
    ),
    (SHUT, "goals.q: u is not determined.*nothing fixes u.*`relative_to`"),
    (POCKET, "goals.q: u is not determined at x = 0.5, y = 0.5, in a pocket.*`relative_to`"),
    (
        SHUT | HALVES | {"goals": {"q": {"kind": "mean", "relative_to": [0, 0.1, 0, 1]}}},
        "goals.q: u is not determined.*in a pocket.*another box there",
    ),
    (wells(BOX, [0.5, 0.7, 0.2, 0.5]), f"fixed.b: 'a' and 'b' touch at x = 0.5, .*{DISAGREE}"),
    (wells(BOX, [0.5, 0.7, 0.5, 0.7]), f"fixed.b: 'a' and 'b' touch at x = 0.5, .*{DISAGREE}"),
    (wells(BOX, BOX), f"fixed.b: 'a' and 'b' touch.*{DISAGREE}"),
    (wells(BOX, [0.3, 0.4, 0.3, 0.3]), f"fixed.b: 'a' and 'b' touch.*{DISAGREE}"),
    (wells([0, 0.5, 0.2, 0.5]), f"fixed.a: 'left' and 'a' touch at x = 0, .*{DISAGREE}"),
    (sides(top={"dirichlet": "x^2"}), f"boundary.top.dirichlet: 'right' and 'top' .*{DISAGREE}"),
    (sides(top={"dirichlet": 1}), "boundary: .*no finite energy; make the sides agree"),
    (CUBE | sides(xmin={"dirichlet": 1}), f"boundary: 'xmin' and '.min' touch.*{DISAGREE}"),
    (
        sides(left="periodic", right="periodic", top={"dirichlet": "x"}),
        f"boundary.top.dirichlet: 'top' reaches across the period.*{DISAGREE}",
    ),
    (flow("left"), "goals.q: 'left' and 'bottom' touch.*cannot be bounded; leave a gap"),
    (
        wells([0, 0.2, 0, 1])
        | flow("right")
        | sides(left="periodic", right="periodic", top=CLOSED, bottom=CLOSED),
        "goals.q: 'a' reaches across the period at x = 1, .*cannot be bounded; leave a gap",
    ),
    (wells([0.5, 0.5, 0.5, 0.5]), "fixed.a.box: .*is a point, which holds nothing.*give it a size"),
    (CUBE | wells([0.5, 0.5, 0.5, 0.5, 0, 1]), "fixed.a.box: .*is a line.*give it a size"),
    (sides(left="periodic"), "boundary.left: only one side is periodic.*make 'right' periodic"),
    (CUBE | sides(zmax="periodic"), "boundary.zmax: only one side .*make 'zmin' periodic"),
]
MISTAKES = [
    ({"fixed": {"box": BOX, "value": 1}}, "fixed.box: expected a name for each region"),
    (sides(left={"periodic": True}), "boundary.left: expected .* or the word periodic"),
    (sides(left={"robin": {"h": 1, "value": 1}}), "boundary.left.robin.h: unknown key"),
    ({"leakage": {"transfer": -1, "value": 1}}, "leakage.transfer: it must be zero or more"),
    ({"leakage": {"transfer": "x - 0.5", "value": 1}}, "leakage.transfer: it must be zero or more"),
    (flow("leakage"), "goals.q.through: the problem has no leakage"),
    (wells(BOX) | flow("A"), "goals.q.through: unknown name 'A'; did you mean 'a'"),
    (
        wells(BOX, values=["x"]) | SLOPE,
        "goals.q: it reaches into the region 'a'.*leave the region out",
    ),
    (CUBE | {"source": "1/(x - 0.5)"}, "source: not finite at x = 0.5"),
    (CUBE | sides(xmin={"dirichlet": "log(y - 2)"}), "boundary.xmin.dirichlet: not finite at"),
    (CUBE | {"source": "1e-200*x"}, "source: a size of 1e-200 .*change the units"),
    (CUBE | wells([*BOX, 0.2, 0.5], values=["1e200*x"]), "fixed.a.value: .*change the units"),
]


@pytest.mark.parametrize("command", ["check", "certify"])
@pytest.mark.parametrize(("keys", "message"), REFUSALS + MISTAKES)
def test_one_message_names_the_file_and_the_key(write, capsys, command, keys, message):
    path = write(**keys)
    assert main([command, str(path)]) == 2
    out, err = capsys.readouterr()
    (line,) = (line for line in err.splitlines() if "ignored on insulators" not in line)
    assert not out and re.match(f"msfem: {re.escape(str(path))}: {message}", line), line


def test_imbalance_under_a_billionth_is_spread(problem_from):
    found = certify(problem_from(**SHUT, **SLOPE, source="x - 0.5 + 1e-10"), tolerance=1e-9)
    assert found.converged and holds(found.goals["q"], 1 / 12)


def test_regions_that_agree_may_overlap(problem_from):
    keys = wells([0, 0.3, 0, 1], [0.2, 0.5, 0, 1], (2, 2)) | flow("right")
    problem = problem_from(**keys, **sides(**SHUT["boundary"] | {"right": {"dirichlet": 0}}))
    assert holds(certify(problem).goals["q"], -4)


@pytest.mark.parametrize(
    ("labels", "kind"),
    [((1, 2), np.uint8), ((0.1, 0.7), np.float32), ((0.1, 0.7), float), ((2**24, 2**24 + 1), int)],
)
def test_regions_are_the_cells_of_a_file_that_have_their_labels(
    tmp_path, problem_from, labels, kind
):
    np.save(tmp_path / "wells.npy", np.array(2 * [[labels[0], 0, 0, 0, labels[1]]], kind))
    pairs = zip("ab", labels, (3, 0), strict=True)
    fixed = {name: {"file": "wells.npy", "label": k, "value": value} for name, k, value in pairs}
    goals = flow("a")["goals"] | {"level": {"kind": "mean", "box": [0, 0.5, 0, 1]}}
    found = certify(problem_from(**SHUT, fixed=fixed, goals=goals))
    assert found.converged and all(map(holds, found.goals.values(), [5, 2.55]))


def test_labels_of_a_volume_are_indexed_as_its_coefficient_is():
    labels = np.broadcast_to(np.array([1, 0, 0, 2])[:, None, None], (4, 2, 3))
    problem = make_problem(
        domain=[0, 3, 0, 2, 0, 4],
        coefficient=5,
        boundary={axis + end: CLOSED for axis in "xyz" for end in ("min", "max")},
        fixed={f"w{k}": {"file": labels, "label": k, "value": k} for k in (1, 2)},
        **flow("w2"),
    )
    found = certify(problem)
    assert found.converged and holds(found.goals["q"], 15)


def test_label_that_no_cell_has_is_refused(tmp_path, write, capsys):
    np.save(tmp_path / "wells.npy", np.eye(2))
    path = write(fixed={"a": {"file": "wells.npy", "label": 7, "value": 1}})
    assert main(["check", str(path)]) == 2
    assert "fixed.a.label: no cell of the grid has the label 7" in capsys.readouterr().err
