"""What Numba's cache and the proof need of the kernels, and when they are compiled."""

import ast
import os
import shutil
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from truths import ROOT

SOURCE = ROOT / "src/msfem"
DECORATORS = {"kernel", "fast_kernel", "inlined"}


@cache
def modules():
    """The tree of each module that has to do with voxels."""
    files = [file for file in SOURCE.rglob("*.py") if "voxels" in file.parts]
    return {file: ast.parse(file.read_text()) for file in files}


def kernels(tree, decorators=DECORATORS):
    functions = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))
    return {f.name: f for f in functions if decorators & set(map(ast.unparse, f.decorator_list))}


def names_in(node):
    """All names that are used, with or without a module before them."""
    parts = (part for part in ast.walk(node) if isinstance(part, ast.Name | ast.Attribute))
    return {part.id if isinstance(part, ast.Name) else part.attr for part in parts}


def test_no_kernel_calls_one_of_another_file():
    every = {name for tree in modules().values() for name in kernels(tree)}
    assert every
    for file, tree in modules().items():
        own = kernels(tree)
        for name, function in own.items():
            calls = (node.func for node in ast.walk(function) if isinstance(node, ast.Call))
            called = {ast.unparse(each) for each in calls}
            foreign = {each for each in called if not each.startswith("np.")} - set(own)
            assert not {each.split(".")[-1] for each in foreign} & every, (file.name, name)


def test_no_fast_kernel_lies_on_the_path_of_the_certificate():
    """Names are followed from the proof through all the functions and classes of the spaces."""
    proof, spaces = (
        [tree for file, tree in modules().items() if file.parts[-3] == package]
        for package in ("proof", "spaces")
    )
    definitions = [node for tree in spaces for node in tree.body if hasattr(node, "name")]
    reached, count = set().union(*map(names_in, proof)), 0
    while count < (count := len(reached)):
        reached = reached.union(*(names_in(node) for node in definitions if node.name in reached))
    assert {"add_products", "kernel"} <= reached and "fast_kernel" not in reached


def run(code, folder, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def test_plane_problem_for_the_direct_solver_never_imports_numba(tmp_path):
    """The image has pixels enough for the engine for voxels to offer."""
    np.save(tmp_path / "image.npy", 2 + np.add.outer(*2 * [np.linspace(0, 1, 150)]))
    code = """
import sys
from msfem.cli import main
assert main(["upscale", "image.npy", "--direction", "x", "--compare"]) == 0
assert "msfem.engines.direct.solution" in sys.modules and "numba" not in sys.modules
"""
    assert "two-point" in run(code, tmp_path).stdout


@pytest.mark.slow
def test_read_only_copy_compiles_once_and_says_so(tmp_path):
    copy = shutil.copytree(SOURCE, tmp_path / "msfem", ignore=shutil.ignore_patterns("__pycache__"))
    # Permissions would not stop the superuser, but a file in a directory's place does.
    for package in list(copy.rglob("__init__.py")):
        (package.parent / "__pycache__").touch()
    np.save(tmp_path / "layers.npy", np.broadcast_to([1.0, 4.0] * 7, (14, 14, 14)))
    code = """
import msfem, pathlib
from msfem.cli import main
assert pathlib.Path(msfem.__file__).parents[1] == pathlib.Path.cwd()
assert main(["upscale", "layers.npy", "--direction", "x"]) == 0
"""
    home = {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    first, second = (run(code, tmp_path, PYTHONPATH=str(tmp_path), **home) for _ in range(2))
    assert first.stderr.count("compiling") == 1 and "compiling" not in second.stderr
    assert "1.6000" in first.stdout and first.stdout == second.stdout
    assert not list(copy.rglob("*.nbi"))
