"""A volume is read a slab at a time, stays in bytes, and is refused quickly if its file lies."""

import gzip
import random
import re
import shutil
import subprocess
import sys
import tracemalloc
from contextlib import suppress
from importlib.util import find_spec

import numpy as np
import pytest
import tifffile
from grid_files import BLOCK, volume
from PIL import Image
from truths import ROOT

from msfem.inputs.formats import binary, lazy, readings, streams
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.grid import open_grid
from msfem.inputs.formats.options import GridOptions

WRITTEN, FAULTS = ROOT / "tests/inputs/formats/written", ROOT / "tests/faults/volumes"
PHASES = {"threshold": [20, 40], "phases": {0: 0, 1: 7.5, 2: 0.1}}
VALUES = np.array([0, 7.5, 0.1])[np.digitize(BLOCK, [20, 40])]
ONE_OF_EACH = [
    "itk.mha", "itk.nrrd", "itk.nii", "netcdf3_classic.nc", "netcdf4.nc", "v73.mat",
    "vtk-raw-ZLib.vti", "vtk-inline-None.vti", "vtk-Binary-u1.vtk",
]  # fmt: skip


def needs_its_library(name):
    library = {"netcdf4.nc": "h5py", "v73.mat": "h5py", "hdf5_a.h5": "h5py"}.get(name)
    if library and not find_spec(library):
        pytest.skip(f"{library} is not installed")


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_slabs_in_tiny_pieces_make_up_the_volume(monkeypatch, name):
    needs_its_library(name)
    monkeypatch.setattr(lazy, "PIECE_CELLS", 7)
    monkeypatch.setattr(readings, "BATCH_CELLS", 3)
    monkeypatch.setattr(binary, "_STRETCH_BYTES", 8)
    keyword = "k" if name.startswith("vtk") else None
    grid = open_grid(WRITTEN / name, GridOptions(**PHASES, keyword=keyword, whole=True))
    upper, lower = grid.slab(1, 3), grid.slab(0, 1)
    assert grid.shape == (5, 4, 3) and upper.dtype == np.uint8
    assert np.array_equal(grid.table[np.dstack([lower, upper])].T, VALUES)


def test_slab_reads_no_other_slice_and_makes_no_claim_about_them(tmp_path):
    for k, layer in enumerate([BLOCK[0], 0 * BLOCK[1], BLOCK[2]]):
        Image.fromarray(layer[::-1]).save(tmp_path / f"{k}.png")
    (tmp_path / "2.png").write_bytes((tmp_path / "2.png").read_bytes()[:-25])
    grid = open_grid(tmp_path, GridOptions(**PHASES, whole=True))
    assert np.array_equal(grid.table[grid.slab(0, 1)].T, VALUES[:1])
    assert not grid.table[grid.slab(1, 2)].any()
    with pytest.raises(GridError, match=r"2\.png: .*damaged"):
        grid.slab(2, 3)


@pytest.mark.parametrize("name", ["k.raw.gz", "single.npy", "wide.npy", "colours.tif"])
def test_labels_take_a_byte_for_each_voxel_and_little_besides(tmp_path, monkeypatch, name):
    monkeypatch.setattr(lazy, "PIECE_CELLS", 2**14)
    monkeypatch.setattr(readings, "BATCH_CELLS", 2**12)
    pores = np.tile(BLOCK > 30, (40, 25, 20)).view("u1")
    path, options = tmp_path / name, {"phases": {0: 0, 1: 2}, "origin": "lower"}
    if name == "k.raw.gz":
        path.write_bytes(gzip.compress(pores.tobytes(), 1))
        options["dimensions"] = pores.shape[::-1]
    elif name == "colours.tif":
        tifffile.imwrite(path, pores[..., None] * np.uint8([9, 0, 0]), photometric="rgb")
        options["phases"] = {0: 0, 0x090000: 2}
    else:
        np.save(path, pores * (np.float32(0.9) if name == "single.npy" else np.int64(999)))
        options["threshold"] = 0.5
    grid = open_grid(path, GridOptions(**options, whole=True))
    tracemalloc.start()
    try:
        labels, peak = grid.labels, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.array_equal(grid.table[labels].T, 2 * pores) and peak < 1.6 * pores.size


def test_long_stream_has_its_checksum_checked_at_its_end(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "_CHECKED_BYTES", 10)
    monkeypatch.setattr(streams, "CHUNK_BYTES", 16)
    content = bytearray(gzip.compress(np.tile(BLOCK, (99, 1, 1)).tobytes(), 0))
    content[-20] ^= 1
    (path := tmp_path / "k.raw.gz").write_bytes(content)
    grid = open_grid(path, GridOptions(dimensions=(5, 4, 297), whole=True))
    with pytest.raises(GridError, match="damaged"):
        grid.slab(296, 297)


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        (WRITTEN / "itk.mha", b"3 5 4", b"999 999 999"),
        (WRITTEN / "itk.nrrd", b"3 5 4", b"999 999 999"),
        (WRITTEN / "itk.nii", b"\3\0\5\0\4\0", b"\0\4" * 3),
        (FAULTS / "mrc_a.mrc", b"\x08\0\0\0\n\0\0\0\7\0\0\0", b"\0\4\0\0" * 3),
        (FAULTS / "amira_a.am", b"12 7 8", b"999 999 999"),
        (FAULTS / "vti_a.vti", b"14 0 10 0 6", b"999 0 999 0 999"),
        (FAULTS / "legacy_a.vtk", b"11 7 6", b"999 999 999"),
        (WRITTEN / "netcdf3_classic.nc", b"x\0\0\0\0\0\0\5", b"x\0\0\0\5\0\0\5"),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_header_that_promises_far_more_is_refused_on_opening(tmp_path, file, old, new):
    (path := tmp_path / file.name).write_bytes(file.read_bytes().replace(old, new))
    with pytest.raises(GridError, match=r"cut short|damaged"):
        open_grid(path, GridOptions(whole=True))


DAMAGEABLE = [
    *(WRITTEN / name for name in [*ONE_OF_EACH, "vtk-raw-LZ4.vti", "vtk-ASCII-u1.vtk"]),
    *(FAULTS / name for name in ["amira_a.am", "matlab_a.mat", "mrc_a.mrc", "nifti_a.nii.gz"]),
    *(FAULTS / name for name in ["egrid_a.EGRID", "egrid_a.INIT"]),
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("file", DAMAGEABLE, ids=lambda file: file.name)
def test_damaged_file_gives_a_grid_or_a_refusal_and_a_cut_one_no_wrong_grid(tmp_path, file):
    needs_its_library(file.name)
    for beside in FAULTS.glob("egrid_a.*"):
        shutil.copy(beside, tmp_path)
    content, path, draw = file.read_bytes(), tmp_path / file.name, random.Random(0)
    keyword = {"vtk": "k", "egr": "PERMX"}.get(file.name[:3])
    sound = volume(file, keyword=keyword)
    for size in range(1, len(content), len(content) // 60 + 1):
        path.write_bytes(content[:size])
        with suppress(GridError):
            values, sizes = volume(path, keyword=keyword)
            assert np.array_equal(values, sound[0]) and sizes == sound[1], size
    # HDF5 itself is not proof against a damaged structure.
    for _ in range(0 if b"\x89HDF" in content else 300):
        damaged = bytearray(content)
        damaged[draw.randrange(min(len(content), 1200))] ^= 1 << draw.randrange(8)
        path.write_bytes(damaged)
        with suppress(GridError):
            volume(path, keyword=keyword)


def test_missing_library_gets_the_command_that_adds_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    monkeypatch.delitem(sys.modules, "msfem.inputs.formats.hdf5", raising=False)
    with pytest.raises(GridError, match="add it with: pip install h5py"):
        volume(FAULTS / "hdf5_a.h5")


def test_reading_one_format_loads_no_other_formats_library():
    script = (
        "import sys, pathlib, msfem.cli.solving\n"
        "from msfem.inputs.formats.grid import GridOptions, open_grid\n"
        f"open_grid(pathlib.Path({str(WRITTEN / 'itk.mha')!r}), GridOptions(whole=True)).labels\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert not re.findall(
        r"\b(?:h5py|zarr|nibabel|nrrd|mrcfile|resfo|PIL|pandas|IPython)\b", loaded
    )
