import logging
import os
from pathlib import Path

import pytest
import yaml
from threadpoolctl import threadpool_limits

from msfem import read_problem
from msfem.engines.voxels.offer import LEAST_VOXELS
from msfem.problem.plane.view import as_plane

threadpool_limits(1)
# No test may depend on whether the kernels were compiled before it.
logging.getLogger("msfem").addFilter(lambda record: not str(record.msg).startswith("compiling"))


@pytest.fixture(autouse=True)
def unconfigured_logging():
    """The command and the workflow configure the library's logger. No later test may see that."""
    logger = logging.getLogger("msfem")
    level, handlers = logger.level, list(logger.handlers)
    logger.setLevel(logging.NOTSET)
    logger.propagate = True
    yield
    logger.setLevel(level)
    logger.handlers[:] = handlers


@pytest.fixture
def never_on_voxels(monkeypatch):
    """Leave media of any size to the engine for cells."""
    for dimension in (2, 3):
        monkeypatch.setitem(LEAST_VOXELS, dimension, float("inf"))


@pytest.fixture
def write(tmp_path):
    """Write a problem file from text, or from keys laid over a small valid problem."""

    def write(text=None, **keys):
        base = {"domain": [0, 1, 0, 1], "coefficient": 1, "goals": {"q": {"kind": "mean"}}}
        path = tmp_path / "problem.yaml"
        path.write_text(yaml.safe_dump(base | keys, sort_keys=False) if text is None else text)
        return path

    return write


@pytest.fixture
def problem_from(write):
    return lambda **keys: read_problem(write(**keys))


@pytest.fixture
def plane_from(problem_from):
    """The plane engines' view of such a problem."""
    return lambda **keys: as_plane(problem_from(**keys))


@pytest.fixture
def data_directory():
    if not os.environ.get("MSFEM_DATA"):
        pytest.skip("MSFEM_DATA does not name the directory of public data")
    return Path(os.environ["MSFEM_DATA"]).resolve()
