"""A simulator's EGRID and INIT files, and the net-to-gross ratio there and in a deck."""

from pathlib import Path

import numpy as np
import pytest
import resfo
from grid_files import BLOCK, SIZES, assert_holds

from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.grid import open_coefficient
from msfem.inputs.formats.options import GridOptions

DOWNWARDS = BLOCK[::-1].astype("f4")
ACTIVE = DOWNWARDS % 5 > 0
NET = np.where(DOWNWARDS % 2, 0.5, 1).astype("f4")
WHOLE = GridOptions(whole=True)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(in_grid=None, in_init=None, prefix=""):
    pillars = [[i / 10, j / 4, z] for j in range(5) for i in range(6) for z in (0, 9)]
    grid = {
        "FILEHEAD": np.zeros(100, "i4"),
        "GRIDHEAD": np.int32([1, 5, 4, 3, *[0] * 96]),
        "COORD": np.float32(pillars),
        "ZCORN": np.float32(np.repeat([0, 3, 3, 6, 6, 9], 80)),
        "ACTNUM": ACTIVE.astype("i4"),
        "ENDGRID": np.zeros(0, "i4"),
    }
    init = {
        "INTEHEAD": np.int32([*[0] * 8, 5, 4, 3, ACTIVE.sum(), *[0] * 83]),
        "PORV": np.float32(ACTIVE),
        "MULTX": np.ones(ACTIVE.sum(), "f4"),
        **{f"PERM{axis}": k * DOWNWARDS[ACTIVE] for k, axis in enumerate("XYZ", start=1)},
    }
    kind = resfo.Format.FORMATTED if prefix else resfo.Format.UNFORMATTED
    for end, arrays in {"EGRID": grid | (in_grid or {}), "INIT": init | (in_init or {})}.items():
        records = [(name.ljust(8), array.ravel()) for name, array in arrays.items()]
        resfo.write(f"CASE.{prefix}{end}", records, kind)
    return Path(f"CASE.{prefix}EGRID")


@pytest.mark.parametrize("prefix", ["", "F"])
@pytest.mark.parametrize("in_grid", [{}, {"ACTNUM": np.ones(60, "i4")}])
def test_init_file_has_the_active_cells_from_the_top(prefix, in_grid):
    for path in (write(in_grid, prefix=prefix), f"CASE.{prefix}INIT"):
        assert_holds(path, 2 * BLOCK * ACTIVE[::-1], SIZES, keyword="PERMY")


def test_net_to_gross_narrows_the_flow_along_x_and_y_alone():
    grids = open_coefficient(write(in_init={"NTG": NET[ACTIVE]}), WHOLE)
    expected = np.array([NET, 2 * NET, 3 + 0 * NET]) * DOWNWARDS * ACTIVE
    assert np.array_equal([grid.values.T[::-1] for grid in grids], expected)


def test_net_to_gross_makes_one_permeability_a_tensor(problem_from):
    Path("k.grdecl").write_text("DIMENS\n2 2 2 /\nPERMX\n8*8 /\nNTG\n4*0.25 4* /\n")
    net, gross = [8, 2], [8, 8]  # from the bottom up
    medium = problem_from(domain=[0, 1] * 3, coefficient={"file": "k.grdecl"}).medium
    assert [table.values[0, 0].tolist() for table in medium.diagonal] == [net, net, gross]
    section = {"file": "k.grdecl", "slice": {"j": 1}}
    for coefficient in (section, {"xx": section, "yy": section}):
        medium = problem_from(coefficient=coefficient).medium
        assert [table.values[0].tolist() for table in medium.diagonal] == [net, gross]
    with pytest.raises(GridError, match="NTG multiplies PERMX"):
        open_coefficient(Path("k.grdecl"), GridOptions(log=10, whole=True))


def test_transmissibility_that_was_edited_gets_a_notice(caplog):
    k = DOWNWARDS * ACTIVE + 1e-30
    across = np.zeros_like(k)
    across[..., :-1] = 0.008527 * 0.25 * 3 / (0.05 / k[..., :-1] + 0.05 / k[..., 1:])
    open_coefficient(write(in_init={"TRANX": across[ACTIVE]}), WHOLE)
    assert "TRANX" not in caplog.text
    across[0, 0, 0] /= 2
    open_coefficient(write(in_init={"TRANX": across[ACTIVE]}), WHOLE)
    assert "TRANX does not follow from PERMX" in caplog.text


@pytest.mark.parametrize(
    ("in_grid", "in_init", "cause"),
    [
        ({}, {"MULTZ": NET[ACTIVE]}, "MULTZ is not 1"),
        ({"NNC1": np.int32([1])}, {}, "no neighbours"),
        ({"LGR": np.array(["FINE    "])}, {}, "local refinements"),
        ({"FILEHEAD": np.int32([0, 0, 0, 0, 0, 1])}, {}, "dual porosity"),
        ({"ACTNUM": np.int32(~ACTIVE)}, {}, "active cells, and its grid has 0"),
        ({"GRIDHEAD": np.int32([1, 250, 250, 250])}, {}, "does not fit its 250"),
    ],
)
def test_what_a_grid_of_permeabilities_cannot_express_is_refused(in_grid, in_init, cause):
    with pytest.raises(GridError, match=cause):
        open_coefficient(write(in_grid, in_init), WHOLE)


def test_grid_needs_its_init_file():
    path = write()
    Path("CASE.INIT").unlink()
    with pytest.raises(GridError, match=r"(?i)CASE\.EGRID: CASE\.init: cannot be read"):
        open_coefficient(path, WHOLE)
