"""Every example of the docs and the docstrings runs. Indented ones install, or start the workflow.

They run on the clone's own files, except for a smaller volume, and stand-ins for a user's files.
Every link, path and name that a page quotes exists.
"""

import ast
import doctest
import json
import re
import shlex
import shutil
import subprocess
from collections import defaultdict
from functools import cache

import numpy as np
import pytest
from truths import ROOT

import msfem
from msfem.api.result import Certification
from msfem.cli import main
from replication import samples

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
INTERNAL_PAGES = {"architecture", "engines", "method", "proof"}
SOURCE = ROOT / "src/msfem"
COMMITTED_FOLDERS = ".ci", "benchmarks", "config", "docs", "profiles", "src", "tests", "workflow"
PUBLIC = [getattr(msfem, name) for name in msfem.__all__]
DECK = """
DIMENS
4 2 2 /
DX
16*50 /
DY
16*50 /
DZ
16*10 /
PERMX
8*100 3*20 5*300 /
PERMZ
16*5 /
"""


def examples(language):
    pattern = re.compile(rf"```{language}\n(.*?)```", re.S)
    return [
        pytest.param(code, id=page.stem)
        for page in PAGES
        for code in pattern.findall(page.read_text())
    ]


@pytest.fixture(autouse=True)
def users_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("results/samples", "config/gallery"):
        shutil.copytree(ROOT / folder, folder)
    pores = np.full((4, 4, 4), samples.PORE, np.uint8)
    pores[1:3, 0, 0] = samples.GRAIN
    samples.write("results/samples/scan.tif", pores)
    np.savetxt("layer.csv", np.pad(np.zeros((3, 4)), 2, constant_values=1.3), delimiter=",")
    (tmp_path / "model.GRDECL").write_text(DECK)


@pytest.mark.parametrize("code", examples("python"))
def test_python_example_runs(code, capsys):
    exec(code, {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("code", examples("sh"))
def test_shell_example_runs(code):
    for line in code.splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "msfem":
            assert main(arguments) == 0, line
        else:
            subprocess.run(line, shell=True, check=True)


@pytest.mark.parametrize("code", [e for e in examples("yaml") if "goals:" in e.values[0]])
def test_problem_example_certifies(code, write):
    assert main(["certify", str(write(code))]) == 0


@pytest.mark.parametrize(
    "public", [*PUBLIC, Certification.potential, Certification.flux], ids=lambda p: p.__name__
)
def test_public_name_has_an_example_that_runs_as_it_is(public):
    example = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, None)
    assert any(public.__name__ in line.source for line in example.examples)
    assert not doctest.DocTestRunner().run(example).failed


@pytest.mark.parametrize("name", ["README.md", "docs/getting-started.md"])
def test_quoted_result_agrees_with_its_command(name, capsys):
    shutil.copy(ROOT / "results/samples/scan.tif", "results/samples")
    page = (ROOT / name).read_text()
    _, *arguments = shlex.split(re.search("```sh\n(.*)", page)[1], comments=True)
    assert main([*arguments, "--json"]) == 0
    ((axis, interval),) = json.loads(capsys.readouterr().out)["goals"].items()
    quoted = re.search(rf"^{axis} +(\S+) +(\S+) +(\S+)", page, re.M).groups()
    assert list(map(float, quoted)) == pytest.approx(list(interval.values()), rel=1e-3)


def test_readme_example_is_under_ten_lines():
    (code,) = (example.values[0] for example in examples("python") if example.id == "README")
    assert len(code.splitlines()) < 10


def test_links_between_pages_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
                assert anchor in [
                    re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
                ]


def quoted(page):
    """Return each piece of inline code on a page. Fenced code and mathematics are left out."""
    prose = re.sub(r"```.*?```|\$`.*?`\$", "", page.read_text(), flags=re.S)
    return re.findall(r"`([^`]+)`", prose)


def is_source_path(code, page):
    if not re.fullmatch(r"[\w./-]+", code) or code == "__init__.py":
        return False
    folder, slash, _ = code.partition("/")
    if code.endswith(".py") or (slash and folder in COMMITTED_FOLDERS):
        return True
    return bool(slash) and page.stem in INTERNAL_PAGES


@cache
def definitions():
    """Return the names that each module or class defines, by its own unqualified name."""
    members = defaultdict(set, msfem=set(msfem.__all__))

    def collect(owner, body):
        for node in body:
            if isinstance(node, ast.ClassDef):
                collect(node.name, node.body)
            if isinstance(node, ast.ClassDef | ast.FunctionDef):
                members[owner].add(node.name)
            elif isinstance(node, ast.Assign):
                members[owner].update(map(ast.unparse, node.targets))
            elif isinstance(node, ast.AnnAssign):
                members[owner].add(ast.unparse(node.target))

    for module in SOURCE.rglob("*.py"):
        collect(module.stem, ast.parse(module.read_text()).body)
    return members


def is_stale_name(code):
    """Return whether this is a `Class`, `module.name` or `Class.name` that the source lacks."""
    if re.fullmatch(r"([A-Z][a-z]+)+", code):
        return not any(code in names for names in definitions().values())
    if re.fullmatch(r"\w+\.\w+", code) and not code.endswith((".py", ".toml")):
        owner, name = code.split(".")
        return name not in definitions().get(owner, ())
    return False


def test_quoted_paths_exist():
    missing = [
        f"{page.name}: {code}"
        for page in PAGES
        for code in quoted(page)
        if is_source_path(code, page) and not ((ROOT / code).exists() or (SOURCE / code).exists())
    ]
    assert not missing, "\n".join(missing)


def test_quoted_names_exist():
    stale = [
        f"{page.name}: {code}"
        for page in PAGES
        for code in quoted(page)
        if page.stem in INTERNAL_PAGES and is_stale_name(code)
    ]
    assert not stale, "\n".join(stale)


def test_quoted_make_targets_exist():
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.M)
    pages = "\n".join(page.read_text() for page in PAGES)
    assert set(re.findall(r"(?:`|^    )make ([\w-]+)", pages, re.M)) <= set(targets)


def test_api_reference_has_every_public_name():
    listed = re.findall(r"^::: msfem\.(\w+)$", (ROOT / "docs/site/api.md").read_text(), re.M)
    assert sorted(listed) == sorted(msfem.__all__)


@pytest.mark.parametrize("name", ["performance", "volumes"])
def test_measured_page_has_the_prose_of_its_template(name):
    page = (ROOT / f"docs/{name}.md").read_text()
    template = (ROOT / f"benchmarks/{name}.template.md").read_text()
    for prose in re.split(r"\$\w+", template):
        assert prose in page
