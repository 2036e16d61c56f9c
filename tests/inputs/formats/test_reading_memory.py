"""A reader stops before it passes the limit on memory, and does not stop far below it."""

import mmap
import tracemalloc
from functools import cache

import numpy as np
import psutil
import pytest
import tifffile
from grid_files import joined
from PIL import Image

from msfem import LimitReached, limits
from msfem.inputs.formats import errors
from msfem.inputs.formats.grid import open_grid, read_grid
from msfem.inputs.formats.options import GridOptions

NX, NY, NZ = SHAPE = 100, 80, 20
CELLS = NX * NY * NZ
PHASES = {"phases": {1: 0, 2: 1}}
NO_DATA = [(42113, "s", 0, "1")]
SIZED = {"dimensions": SHAPE}
DECK = f"DIMENS\n{NX} {NY} {NZ} /\n"


@cache
def volume():
    return np.random.default_rng(0).integers(1, 3, SHAPE[::-1], "u1")


def plane():
    return volume().reshape(400, 400)


def save_text(text):
    return lambda path: path.write_text(text(), encoding="utf-8")


def save_folder(path):
    path.mkdir()
    for k, layer in enumerate(volume()):
        Image.fromarray(layer).save(path / f"{k}.png")


def corner_point_deck():
    pillars = [[i, j, 0, i, j, NZ] for j in range(NY + 1) for i in range(NX + 1)]
    depths = " ".join(f"{4 * NX * NY}*{k + face}" for k in range(NZ) for face in (0, 1))
    return f"{DECK}COORD\n{joined(pillars)}/\nZCORN\n{depths} /\nPERMX\n{CELLS}*5 /\n"


def block_deck():
    arrays = {"DX": 1, "DY": 1, "DZ": 1, "PORO": 0.2, "NTG": 1, "MULTZ": 1, "ACTNUM": 1, "PERMX": 5}
    listed = "".join(f"{name}\n{CELLS}*{value} /\n" for name, value in arrays.items())
    return f"{DECK}{listed}MINPV\n0.01 /\nMULTIPLY\nPERMX 2 /\n/\n"


def points():
    return "x y k\n" + joined([x, y, 2] for y in range(200) for x in range(200))


FILES = {
    "labels.npy": (lambda path: np.save(path, volume()), PHASES),
    "grey.npy": (lambda path: np.save(path, volume()), {"threshold": 2, "phases": {0: 0, 1: 1}}),
    "single.npy": (lambda p: np.save(p, volume() * np.float32(0.1)), {"phases": {0.1: 1, 0.2: 2}}),
    "logarithms.npy": (lambda path: np.save(path, volume()), {"log": 10, "replace": 1}),
    "slice.npz": (lambda path: np.savez(path, k=np.tile(volume(), 4) / 2), {"slice": {"k": 1}}),
    "bytes.raw": (lambda path: volume().tofile(path), SIZED | PHASES),
    "stack.tif": (lambda path: tifffile.imwrite(path, volume(), compression="lzw"), PHASES),
    "no-data.tif": (lambda p: tifffile.imwrite(p, plane() / 2, extratags=NO_DATA), {}),
    "colours.tif": (lambda p: tifffile.imwrite(p, np.dstack([plane() / 2] * 3), photometric=2), {}),
    "section.tif": (lambda p: tifffile.imwrite(p, np.ones((2, 800, 800))), {"slice": {"i": 1}}),
    "pages.tif": (lambda p: tifffile.imwrite(p, np.ones((600, 5, 5), "u1")), {"slice": {"k": 1}}),
    "colours.png": (lambda path: Image.fromarray(plane()).convert("RGBA").save(path), PHASES),
    "palette.bmp": (lambda path: Image.fromarray(plane()).quantize().save(path), PHASES),
    "folder": (save_folder, PHASES),
    "square.csv": (save_text(lambda: joined(plane() / 7, ",")), {}),
    "wide.csv": (save_text(lambda: joined(volume().reshape(2, -1) * 11, ",")), {}),
    "tall.csv": (save_text(lambda: joined(volume()[:5].reshape(-1, 2) * 11, ",")), {}),
    "titled.csv": (save_text(lambda: "Rock 🪨\n" + joined(plane() / 7, ",")), {}),
    "points.txt": (save_text(points), {}),
    "line.txt": (save_text(lambda: joined([volume().ravel() * 11])), SIZED),
    "rows.txt": (save_text(lambda: joined(plane().reshape(-1, NX) / 7)), SIZED),
    "repeats.txt": (save_text(lambda: f"{CELLS}*2"), SIZED),
    "map.asc": (save_text(lambda: "ncols 400\nnrows 400\ncellsize 1\n" + joined(plane() / 7)), {}),
    "k.gslib": (save_text(lambda: "title\n1\nk\n" + joined(plane())), SIZED | {"slice": {"k": 1}}),
    "remarks.grdecl": (save_text(lambda: f"{DECK}PERMX\n" + "1 2 -- a\n" * (CELLS // 2) + "/"), {}),
    "corners.grdecl": (save_text(corner_point_deck), {"slice": {"k": 1}}),
    "blocks.grdecl": (save_text(block_deck), {}),
    "layer.grdecl": (save_text(block_deck), {"slice": {"k": 1}}),
}  # fmt: skip


@pytest.mark.parametrize("name", FILES)
def test_reader_asks_for_its_memory_before_it_takes_it(tmp_path, monkeypatch, name):
    """Memory is counted by tracemalloc, which unlike the system gives the same figure each time."""
    save, options = FILES[name]
    save(path := tmp_path / name)
    read_grid(path, GridOptions(**options, whole=True), True)  # so that imports are not counted
    granted, overdrafts = [0], []

    def settle():
        overdrafts.append(tracemalloc.get_traced_memory()[1] - max(granted))

    def grant(needed):
        settle()
        granted.append(tracemalloc.get_traced_memory()[0] + needed)

    monkeypatch.setattr(limits, "reserve", grant)
    monkeypatch.setattr(errors, "_NEGLIGIBLE_BYTES", 0)
    tracemalloc.start()
    try:
        read_grid(path, GridOptions(**options, whole=True), True)
        settle()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert max(overdrafts) < 2**19
    assert max(granted) < 4 * peak


@pytest.mark.parametrize("name", ["labels.npy", "stack.tif", "colours.png", "folder", "rows.txt"])
def test_limit_of_the_user_is_not_blamed_on_the_file(tmp_path, name):
    save, options = FILES[name]
    save(path := tmp_path / name)
    with (
        limits.within(limits.Limits(memory=limits.resident_memory() / 2)),
        pytest.raises(LimitReached, match=r"it needs about .* GB of memory"),
    ):
        read_grid(path, GridOptions(**options, whole=True))


@pytest.mark.skipif(not hasattr(mmap, "MADV_DONTNEED"), reason="pages cannot be handed back")
@pytest.mark.parametrize("order", "CF")
def test_section_of_a_mapped_file_does_not_hold_the_file(tmp_path, order):
    block = np.arange(200**3, dtype=float).reshape(200, 200, 200).copy(order)
    np.save(path := tmp_path / "k.npy", block)
    mapped, before = np.load(path, mmap_mode="r"), psutil.Process().memory_info().rss
    for axis, expected in {"i": block[:, :, 6], "k": block[6]}.items():
        assert np.array_equal(open_grid(mapped, GridOptions(slice={axis: 7})).values.T, expected)
    assert psutil.Process().memory_info().rss - before < block.nbytes / 4
