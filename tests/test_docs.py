"""Every example of the docs runs, on files like those that it names. Indented ones install."""

import re
import shlex
import subprocess

import numpy as np
import pytest
import tifffile
from PIL import Image
from truths import ROOT

from msfem.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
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
    grains = np.pad(np.zeros((3, 4), np.uint8), 2, constant_values=255)
    Image.fromarray(grains).save("rock.png")
    tifffile.imwrite("scan.tif", np.array([grains, grains]), photometric="minisblack")
    np.savetxt("layer.csv", grains / 200, delimiter=",")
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
