"""Every example of the docs and the docstrings runs. Indented ones install, or start the workflow.

They run on the clone's own files, except for a smaller volume, and stand-ins for a user's files.
"""

import doctest
import json
import re
import shlex
import shutil
import subprocess

import numpy as np
import pytest
from truths import ROOT

import msfem
from msfem.api.result import Certification
from msfem.cli import main
from msfem.paper.report import samples

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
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


def test_readme_result_agrees_with_its_first_command(capsys):
    readme = (ROOT / "README.md").read_text()
    _, *arguments = shlex.split(re.search("```sh\n(.*)", readme)[1], comments=True)
    assert main([*arguments, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["goals"]["x"]
    quoted = re.search(r"^x +(\S+) +(\S+) +(\S+)", readme, re.M).groups()
    assert list(map(float, quoted)) == pytest.approx(list(found.values()), rel=1e-3)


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
