"""What msfem writes keeps text as text and numbers as they are, and is checked when it is read."""

import csv
import json
import re

import numpy as np
import pytest

from msfem import make_problem
from msfem.cli import main
from msfem.digits import printed, rounded_down, rounded_up
from msfem.engines.store import Store
from msfem.files import FormatError, read_arrays, write_arrays

NAMES = ["a\r=1+1", "\r=1+1", "b\n@c", '=A("1")', "'=1", "-1", "d;=1", "'e"]
CELLS = ["a\r=1+1", "'\r=1+1", "b\n@c", '\'=A("1")', "''=1", "'-1", "d;=1", "'e"]
NEGATIVE_ZERO = re.compile(r"-0(\.0*)?(?![\d.])")


def rows_of(path):
    with path.open(newline="") as stream:
        return list(csv.reader(stream))


def flipped_copies(content, bits_of_each_byte=8):
    for place in range(len(content)):
        for bit in range(bits_of_each_byte):
            damaged = bytearray(content)
            damaged[place] ^= 1 << (place + bit) % 8
            yield damaged


@pytest.mark.slow
def test_stored_entry_with_any_flipped_bit_is_right_or_computed_again(tmp_path):
    goals = {"q": {"kind": "mean"}}
    medium = make_problem(domain=[0, 1, 0, 1], coefficient=1, goals=goals).medium
    store, values = Store(medium, tmp_path), np.arange(3.0)
    store.get("patch", [], lambda: values)
    (path,) = tmp_path.iterdir()
    store.writable = False
    for damaged in flipped_copies(content := path.read_bytes(), bits_of_each_byte=1):
        path.write_bytes(damaged)
        assert np.array_equal(store.get("patch", [], lambda: values), values)
    assert store.computed > len(content) / 2


def test_arrays_with_any_flipped_bit_are_whole_or_refused(tmp_path):
    write_arrays(path := tmp_path / "a.npz", "test", {"a": 1, "b": 2})
    content = path.read_bytes()
    start = content.index(b"PK\1\2")  # of the directory, which no checksum covers
    for damaged in flipped_copies(content[start:]):
        path.write_bytes(content[:start] + damaged)
        try:
            assert read_arrays(path, "test") == {"a": 1, "b": 2}
        except FormatError as error:
            assert "damaged" in str(error)


def test_name_of_a_goal_stays_one_cell_of_text_in_the_history(write, tmp_path):
    file = write(source=1, goals={name: {"kind": "mean"} for name in NAMES})
    assert main(["certify", str(file), "--output", str(tmp_path)]) == 0
    _, *rows = rows_of(tmp_path / "history.csv")
    assert {len(row) for row in rows} == {7}
    assert [row[0] for row in rows[: len(NAMES)]] == CELLS


def test_zero_is_printed_without_a_sign():
    assert printed(-0.0, -0.0, -0.0) == ("0", "0", "0")
    assert rounded_down(-0.0, 3) == rounded_up(-0.0, 3) == "0"


@pytest.mark.parametrize("options", [[], ["--json"]])
def test_blocked_direction_is_a_plain_zero_everywhere(tmp_path, capsys, caplog, options):
    np.save(file := tmp_path / "k.npy", np.array([[[1.0, -0.0, 1.0]] * 2] * 2))
    arguments = ["upscale", str(file), "--direction", "x", "--compare", "--output", str(tmp_path)]
    assert main([*arguments, *options]) == 0
    result = json.loads((tmp_path / "result.json").read_text())
    assert result["goals"]["x"] == {"value": 0, "lower": 0, "upper": 0}
    del result["input_sha256"]
    written = json.dumps(result) + (tmp_path / "history.csv").read_text()
    assert not NEGATIVE_ZERO.search(written + capsys.readouterr().out + caplog.text)


def vtk_field(path, header, count):
    match = re.search(
        rb"%s (float|double).*\n(LOOKUP_TABLE default\n)?" % header, path.read_bytes()
    )
    kind = {b"float": ">f4", b"double": ">f8"}[match[1]]
    return np.frombuffer(match.string, kind, count, match.end()).astype(float)


@pytest.mark.parametrize("shape", [(2, 2), (2, 2, 2)])
@pytest.mark.parametrize("value", [1e40, 3.0, 1e-42, 1e-50])
def test_vtk_file_holds_values_of_any_size(tmp_path, shape, value):
    np.save(file := tmp_path / "k.npy", np.full(shape, value))
    assert main(["upscale", str(file), "--direction", "x", "--output", str(tmp_path)]) == 0
    path = tmp_path / "fields-x.vtk"
    assert vtk_field(path, b"SCALARS A", 4) / value == pytest.approx(1)
    assert vtk_field(path, b"VECTORS flux", 12)[::3] / value == pytest.approx(1)
