"""What msfem needs of its libraries, at any version that pyproject.toml allows."""

import subprocess
import sys

import numpy as np
import pyamg
import pytest
from scipy import sparse
from truths import ROOT, holds

import msfem
from msfem.cli import main


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have a BLAS of their own")
def test_blas_threads_can_be_limited():
    code = "import numpy, threadpoolctl as t; print([p['user_api'] for p in t.threadpool_info()])"
    assert "blas" in subprocess.check_output([sys.executable, "-c", code], text=True)


@pytest.mark.parametrize(
    ("contrast", "module", "coarsening"),
    [(2, pyamg.aggregation, "standard_aggregation"), (1000, pyamg, "ruge_stuben_solver")],
)
@pytest.mark.usefixtures("never_on_voxels")
def test_layers_are_solved_by_each_kind_of_multigrid(monkeypatch, contrast, module, coarsening):
    calls, coarsen = [], getattr(module, coarsening)

    def counted(matrix, **options):
        calls.append(matrix.shape)
        return coarsen(matrix, **options)

    monkeypatch.setattr(module, coarsening, counted)
    # A product of a factor along each axis conducts as its factors' means do.
    random = np.random.default_rng(0)
    x, y, z = (random.uniform(1, 2, 24) for _ in range(3))
    x[::2] *= contrast
    result = msfem.upscale(z[:, None, None] * y[:, None] * x, direction="x", jobs=1)
    assert calls
    assert result.converged and holds(result.goals["x"], y.mean() * z.mean() / np.mean(1 / x))


def test_multigrid_takes_indices_of_64_bits():
    """SciPy gives them to large matrices."""
    matrix = sparse.csr_array(pyamg.gallery.poisson((6, 6)))
    matrix.indices, matrix.indptr = matrix.indices.astype("i8"), matrix.indptr.astype("i8")
    assert pyamg.aggregation.standard_aggregation(matrix)[0].shape[0] == 36


def test_checkerboard_is_solved_in_a_plane():
    result = msfem.upscale([[1.0, 9.0], [9.0, 1.0]])
    assert result.converged and holds(result.goals["x"], 3)


def test_sample_scan_is_solved_and_drawn(tmp_path):
    options = ["--phases", "0=0,255=1", "--direction", "z", "--tolerance", "0.2", "--output"]
    assert main(["upscale", str(ROOT / "results/samples/scan.tif"), *options, str(tmp_path)]) == 0
    assert {"summary.png", "fields-z.vtk"} <= {file.name for file in tmp_path.iterdir()}


def test_real_scan_is_solved(data_directory):
    result = msfem.upscale(data_directory / "berea_64.tif", phases={0: 0, 1: 1}, direction="x")
    # The ends of an interval that was computed independently.
    assert holds(result.goals["x"], 0.067038) and holds(result.goals["x"], 0.067455)
