"""The files around the library agree with it, and with each other."""

import tomllib

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from truths import ROOT

from msfem.files import FormatError, atomic, read_json, write_json


def requirements():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = (project["optional-dependencies"][name] for name in ("workflow", "dev"))
    return project["dependencies"] + [line for extra in extras for line in extra]


def test_conda_environment_is_in_step_with_the_project():
    environment = yaml.safe_load((ROOT / "environment.yml").read_text())
    *listed, by_pip = environment["dependencies"]
    assert {*listed, *by_pip["pip"]} == {"python=3.11", "pip", "--editable .", *requirements()}
    assert environment["channels"] == ["conda-forge", "nodefaults"]


def test_lock_file_pins_every_requirement():
    lines = (ROOT / "requirements.lock").read_text().splitlines()
    pins = {canonicalize_name(n): version for n, version in (line.split("==") for line in lines)}
    for requirement in map(Requirement, requirements()):
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier


def test_interrupted_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "result.json"
    write_json(path, "rows", {"rows": [1]})
    with pytest.raises(KeyboardInterrupt), atomic(path) as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert read_json(path, "rows") == {"rows": [1]}
    assert list(tmp_path.iterdir()) == [path]


def test_file_of_another_version_is_refused_by_name(tmp_path):
    path = tmp_path / "result.json"
    path.write_text('{"format": "msfem-rows/2"}')
    with pytest.raises(FormatError, match=r"result\.json: its format is msfem-rows/2"):
        read_json(path, "rows")
