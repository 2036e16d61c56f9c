"""Files are read as they are meant, and bad ones are refused by file, key and cause."""

from pathlib import Path

import numpy as np
import pytest
from truths import ACROSS

from msfem import ProblemError, certify, read_problem
from msfem.api.problems import read_for_the_paper
from msfem.inputs import problem_file
from msfem.inputs.document import Entry
from msfem.problem.geometry import Cells

GRID = np.array([[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]])
VALID = "domain: [0, 1, 0, 1]\ncoefficient: 1\ngoals: {q: {kind: mean}}\n"
ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(40))


def boxes(box, value=2):
    return {"background": 1, "boxes": [{"box": box, "value": value}]}


def goal(**keys):
    return {"goals": {"q": keys}}


def cell_values(problem, nx, ny):
    cells = Cells.between(np.linspace(0, 1, nx + 1), np.linspace(0, 1, ny + 1))
    return problem.medium.sample(cells.centres).xx


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tolerence": 1}, "tolerence: unknown key; did you mean 'tolerance'"),
        ({"boundary": {"lft": {"neumann": 0}}}, "boundary.lft: .*did you mean 'left'"),
        ({"source": "sin(x/epsilon)", "parameters": {"epsilom": 1}}, "source: .*mean 'epsilom'"),
        ({"source": "X"}, "source: unknown name 'X'; did you mean 'x'"),
        ({"source": "__import__('os').getcwd()"}, "source: .*not code"),
        ({"source": "x if x > 0 else 1"}, "source: .*not code"),
        ({"source": "x.real"}, "source: .*not code"),
        ({"source": "9**9**9**9"}, "source: .*not a finite"),
        ({"source": "(" * 500 + "x" + ")" * 500}, "source: .*nested"),
        ({"source": "sin(x, y)"}, "source: sin takes one argument"),
        ({"source": "1 +"}, "source: the formula ends too soon"),
        ({"source": "1/(x - 0.3)"}, r"source: .*finite.* x = 0\.3"),
        ({"source": "sqrt(x - 0.5)"}, "source: not finite at x = 0.25"),
        ({"source": "sin(1e12*x)"}, "source: the formula varies too fast"),
        ({"source": 1e-200}, "source: .*change the units"),
        ({"coefficient": "1e200*(1 + x)"}, "coefficient: .*change the units"),
        ({"boundary": ACROSS | {"top": {"neumann": 1e-170}}}, "top.neumann: .*change the units"),
        ({"coefficient": -1}, "coefficient: not positive definite at x = "),
        ({"coefficient": "x"}, "coefficient: .*positive definite"),
        ({"coefficient": "1 - 2*exp(-((x - 0.3137)/1e-8)^2)"}, r"definite at x = 0\.313[67]"),
        ({"coefficient": boxes([0.5, 0.7, 0.1, 0.2], -1)}, "definite at x = 0.6, y = 0.15"),
        ({"coefficient": {"xx": 1, "yy": 1, "xy": "2*x"}}, "coefficient: not positive definite"),
        ({"coefficient": {"xx": 1}}, "coefficient: the key 'yy' is missing"),
        ({"coefficient": float("nan")}, "coefficient: "),
        ({"coefficient": "exp(1e4*x)"}, "coefficient: not finite"),
        ({"coefficient": boxes([0.5, 0.5, 0, 1])}, r"coefficient.boxes\[0\].box: .* is empty"),
        ({"coefficient": boxes([2, 3, 0, 1])}, r"boxes\[0\].box: .*outside the domain"),
        ({"coefficient": {"file": "absent.npy"}}, "coefficient.file: .*absent.npy: cannot be read"),
        ({"domain": [1, 0, 0, 1]}, "domain: .* is empty"),
        ({"domain": [0, 1, 0]}, "domain: expected 4 numbers"),
        (goal(kind="mean", box=[0.5, 1.5, 0, 1]), "goals.q.box: .*outside the domain"),
        (goal(kind="flx"), "goals.q.kind: .*did you mean 'flux'"),
        (goal(kind="flux"), "goals.q: the key 'direction' is missing"),
        (goal(kind="mean", direction="x"), "goals.q.direction: unknown key"),
        (goal(kind="side_mean", side="top"), "goals.q.side: .*Neumann side"),
        ({"goals": {}}, "goals: name at least one"),
        ({"boundary": {s: {"neumann": 0} for s in ACROSS}}, "boundary: no Dirichlet side"),
        ({"boundary": {"left": {"dirichlet": 1}}}, "boundary: .*no finite energy"),
        ({"boundary": {"top": {"dirichlet": 0, "neumann": 0}}}, "boundary.top: expected either"),
        ({"tolerance": 0}, "tolerance: must be positive"),
        ({"absolute_tolerance": -1}, "absolute_tolerance: must be positive"),
        ({"scale": -1}, "scale: must be positive"),
        ({"mesh": {"coarse": [2.5, 0]}}, "mesh.coarse: expected two whole numbers"),
        ({"parameters": {"x": 1}}, "parameters.x: "),
        ({"version": 2}, "version: this release reads version 1"),
        ({"text": ""}, "the file is empty"),
        ({"text": "- 1"}, "expected a mapping"),
        ({"text": "domain: [0, 1\ngoals: 3"}, "broken YAML at line 2"),
        ({"text": "[" * 5000}, "broken YAML"),
        ({"text": VALID + "coefficient: 2\n"}, "coefficient: repeated key, at line 4"),
        ({"text": VALID + "boundary: {top: {neumann: max(0, x)}}"}, "top: .*needs quotes"),
        ({"text": VALID + "source:\n"}, "source: the value is missing"),
        ({"text": VALID + "source: &a {background: *a}\n"}, "an alias holds itself"),
        ({"text": VALID + ALIASES}, "with its aliases written out"),
        ({"text": VALID + "Coefficient: 2\n"}, "Coefficient: repeated key, at line 4"),
        ({"source": {"file": "k", "origin": "top"}}, "source.origin: unknown word"),
        ({"source": {"file": "k", "log": 2}}, "source.log: 'log' must be the base: 10 or e"),
        ({"source": {"file": "k", "slice": {"i": 1, "j": 1}}}, "source.slice: .*one of i, j and k"),
        ({"source": {"file": "k", "slice": {"k": 0}}}, "source.slice: .*from 1"),
        ({"source": {"file": "k", "dimensions": [2.5, 1]}}, "source.dimensions: .*whole"),
        ({"source": {"file": "k", "threshold": 3}}, "source.threshold: .*needs 'phases'"),
        ({"source": {"file": "."}}, "source.file: .*not a regular file"),
        ({"source": {"file": "k\0.csv"}}, "source.file: .*not a valid path"),
        ({"text": VALID + "source: !!python/name:os.getcwd ''\n"}, "source: "),
    ],
)
def test_bad_input_is_refused_by_file_key_and_cause(write, keys, message):
    path = write(**keys)
    with pytest.raises(ProblemError, match=message) as caught:
        read_problem(path)
    assert str(caught.value).startswith(str(path))
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "content",
    [b"1,2,3\n4,5,6\n", b"\xef\xbb\xbf1, 2, 3\r\n\r\n4, 5, 6", "1,2,3\n4,5,6\n".encode("utf-16")],
)
def test_csv_columns_run_along_x_from_the_bottom_row(problem_from, tmp_path, content):
    (tmp_path / "k.csv").write_bytes(content)
    assert np.array_equal(cell_values(problem_from(coefficient={"file": "k.csv"}), 3, 2), GRID.T)


@pytest.mark.parametrize("array", [GRID, np.asfortranarray(GRID), GRID.astype(">i2")])
def test_npy_honours_the_origin(problem_from, tmp_path, array):
    np.save(tmp_path / "k.npy", array)
    problem = problem_from(coefficient={"file": "k.npy", "origin": "upper"})
    assert np.array_equal(cell_values(problem, 3, 2), GRID[::-1].T)


def test_phases_map_labels_and_name_a_missing_one(problem_from, tmp_path):
    np.save(tmp_path / "k.npy", [[0, 7]])
    problem = problem_from(coefficient={"file": "k.npy", "phases": {0: "1e-5", 7: 2}})
    assert cell_values(problem, 2, 1).ravel().tolist() == [1e-5, 2]
    with pytest.raises(ProblemError, match="label 7"):
        problem_from(coefficient={"file": "k.npy", "phases": {0: 1}})


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("k.csv", b"1,2\n3\n", "line 1 has 2 cells, but line 2 has 1"),
        ("k.csv", b"1,2\n3,\n", "row 2, column 2 has no value; 'replace' gives"),
        ("k.csv", b"1,2\n-3,4\n", "row 2, column 1 is -3, .*'replace' .*'log'"),
        ("k.csv", b"1,inf\n", "row 1, column 2 is not finite"),
        ("k.csv", b"", "the file is empty"),
        ("k.npy", b"1", "not a NumPy array"),
        ("k.npy", np.array([[{}]]), "not a NumPy array"),
        ("k.npy", np.ones((2, 2, 2)), r"shape \(2, 2, 2\).*'slice'"),
        ("k.npy", np.ones((2, 2), complex), "expected real numbers"),
        ("k.xlsx", b"1", "unknown file type"),
    ],
)
def test_bad_grid_file_is_refused(problem_from, tmp_path, name, content, message):
    if isinstance(content, bytes):
        (tmp_path / name).write_bytes(content)
    else:
        np.save(tmp_path / name, content)
    with pytest.raises(ProblemError, match=f"coefficient.file: .*{name}: .*{message}"):
        problem_from(coefficient={"file": name})


def test_later_box_covers_an_earlier_one(problem_from):
    field = boxes([0, 0.75, -1, 1], 2)
    field["boxes"].append({"box": [0.25, 0.5, 0, 1], "value": 3})
    assert cell_values(problem_from(coefficient=field), 4, 1).ravel().tolist() == [2, 3, 2, 1]


def test_names_stay_text_and_exponents_are_numbers(write):
    problem = read_problem(write(VALID.replace("q:", "no:") + "tolerance: 1e-5\n"))
    assert list(problem.goals) == ["no"]
    assert problem.tolerance == 1e-5


def test_papers_method_refuses_dirichlet_data_that_is_not_affine(write):
    with pytest.raises(ProblemError, match=r"boundary.top.dirichlet: .*affine"):
        read_for_the_paper(write(boundary={"top": {"dirichlet": "x*(1 - x)"}}))


def test_dirichlet_data_need_only_be_affine_along_each_side(problem_from):
    boundary = {side: {"dirichlet": "3 + x*y"} for side in ACROSS}
    boundary["right"] = {"dirichlet": "3 + y + sin(pi*x)"}
    interval = certify(problem_from(boundary=boundary)).goals["q"]
    assert interval.lower <= 3.25 <= interval.upper < interval.lower + 1e-10


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_keys_and_words_may_be_in_any_case_and_encoding(tmp_path, encoding):
    (tmp_path / "mes données").mkdir()
    np.save(tmp_path / "mes données" / "perméabilité 1.npy", np.log(GRID))
    text = """
        DOMAIN: [0, 1, 0, 1]
        Parameters: {a: 1e-5, A: 2}
        Coefficient: {FILE: mes données\\perméabilité 1.npy, Origin: UPPER, Log: E}
        Boundary: {TOP: {Neumann: SQRT(4)}}
        Goals: {Q: {Kind: FLUX, Direction: X}, q: {KIND: Side_Mean, Side: Top}}
        TOLERANCE: a*A^2
    """
    (tmp_path / "p.yaml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    problem = read_problem(tmp_path / "p.yaml")
    assert np.allclose(cell_values(problem, 3, 2), GRID[::-1].T)
    assert list(problem.goals) == ["Q", "q"]
    assert problem.tolerance == pytest.approx(4e-5)


def test_only_diagonal_coefficient_grids_must_be_positive(problem_from, tmp_path):
    np.save(tmp_path / "k.npy", [[-0.5, 0]])
    grid = {"file": "k.npy"}
    problem_from(source=grid, coefficient={"xx": 1, "yy": 1, "xy": grid})
    with pytest.raises(ProblemError, match=r"yy.background.file: .*row 1, column 1 is -0.5"):
        problem_from(coefficient={"xx": 1, "yy": {"background": grid}})


def test_uneven_cells_keep_their_share_of_the_domain(problem_from, tmp_path):
    (tmp_path / "k.inc").write_text("PERMX\n1 2 3 4 /")
    (tmp_path / "k.data").write_text("DIMENS\n2 1 2 /\nDXV\n1 3 /\nDZV\n1 4 /\nINCLUDE\nk.inc /")
    problem = problem_from(coefficient={"file": "k.data"}, domain=[10, 18, 0, 10])
    assert [problem.medium.jumps(axis).tolist() for axis in (0, 1)] == [[12], [8]]
    assert problem.data_files == (tmp_path / "k.data", tmp_path / "k.inc")


def from_python(**keys):
    base = {"domain": np.array([0, 1, 0, 1]), "goals": {"q": {"kind": "mean", "box": (0, 1, 0, 1)}}}
    return problem_file.problem_from(Entry.of("problem", base | keys), {}, id)


def test_python_array_is_copied_with_its_first_row_at_the_bottom():
    array = GRID.copy()
    problem = from_python(coefficient=array, tolerance=np.float64(1 / 3))
    array[:] = 9
    assert np.array_equal(cell_values(problem, 3, 2), GRID.T)
    assert problem.tolerance == 1 / 3


def test_python_paths_start_from_the_working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("k.npy", GRID)
    for field in (Path("k.npy"), {"file": "k.npy"}, {"file": np.log10(GRID), "log": 10}):
        assert np.allclose(cell_values(from_python(coefficient=field), 3, 2), GRID.T)


def circular():
    field = {}
    field["background"] = field
    return field


@pytest.mark.parametrize(
    ("field", "message"),
    [
        (GRID - 2, "coefficient: row 1, column 1 is -1"),
        (np.ma.masked_equal(GRID, 6), "coefficient: row 2, column 3 has no value"),
        (GRID.astype(object), "coefficient: expected real numbers"),
        (np.ones((0, 3)), "coefficient: there are no cells"),
        ({"xx": abs}, "coefficient.xx: expected a number"),
        (float("nan"), "coefficient: not a finite number"),
        (10**400, "coefficient: not a finite number"),
        (None, "coefficient: the value is missing"),
        (circular(), "too large or too deeply nested"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_bad_python_data_is_refused_by_key_and_cause(field, message):
    with pytest.raises(ProblemError, match=f"^problem: {message}"):
        from_python(coefficient=field)
