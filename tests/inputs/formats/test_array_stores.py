"""HDF5, NetCDF and Zarr: names, coordinates, fill values, levels, and chunks that are not there."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from grid_files import BLOCK, SIZES, assert_holds, volume

from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.grid import open_coefficient, open_grid
from msfem.inputs.formats.options import GridOptions

h5py = pytest.importorskip("h5py")
zarr = pytest.importorskip("zarr")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
WHOLE = GridOptions(whole=True)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_hdf5_array_is_chosen_by_its_path_or_its_name():
    with h5py.File("k.h5", "w") as file:
        file.create_dataset("a/raw", data=BLOCK.astype(">i4"), chunks=(2, 2, 2), compression="lzf")
        file["a/angles"], file["title"] = np.arange(9.0), "a scan"
        assert np.array_equal(open_grid(file["a/raw"], WHOLE).values.T, BLOCK)
    assert_holds("k.h5", sizes=None)
    with h5py.File("k.h5", "a") as file:
        file["b/raw"], file["b/mask"] = BLOCK[None, ..., None], BLOCK > 30
        file["b/mask"].attrs["element_size_um"] = np.float32(SIZES[::-1])
    assert_holds("k.h5", sizes=None, keyword="/b/raw")
    assert_holds("k.h5", BLOCK > 30, keyword="MASK")
    with pytest.raises(GridError, match="no single array is called 'raw'"):
        volume("k.h5", keyword="raw")


def test_hdf5_dimension_scales_and_labels_give_the_axes():
    with h5py.File("k.h5", "w") as file:
        file["k"] = BLOCK.T
        for axis, (name, size) in enumerate(zip("xyz", SIZES, strict=True)):
            file[f"axes/{axis}"] = size * np.arange(BLOCK.T.shape[axis])
            file["k"].dims[axis].attach_scale(file[f"axes/{axis}"])
            file["k"].dims[axis].label = name
    assert_holds("k.h5")


def test_hdf5_may_have_an_array_for_each_axis():
    with h5py.File("k.h5", "w") as file:
        for factor, name in enumerate(["kx", "ky", "kz", "porosity"], start=1):
            file[f"rock/{name}"] = factor * BLOCK
    grids = open_coefficient(Path("k.h5"), WHOLE)
    assert np.array_equal([grid.values.T for grid in grids], [BLOCK, 2 * BLOCK, 3 * BLOCK])


def test_hdf5_numbers_that_were_never_written_are_not_made_up_in_silence(caplog):
    with h5py.File("k.h5", "w") as file:
        file.create_dataset("none", (900, 900, 900), "u1")
        for name, side in {"few": 900, "half": 4}.items():
            file.create_dataset(name, (side,) * 3, "u1", chunks=(2, 4, 4))[0, 0, 0] = 1
        layout = h5py.VirtualLayout((3, 3), "u1")
        layout[:] = h5py.VirtualSource("lost.h5", "k", (3, 3))
        file.create_virtual_dataset("elsewhere", layout)
    for name, cause in {
        "none": "not stored",
        "few": "not stored",
        "elsewhere": "other files",
    }.items():
        with pytest.raises(GridError, match=cause):
            volume("k.h5", keyword=name)
    assert volume("k.h5", keyword="half")[0].sum() == 1
    assert "1 of its 2 chunks are not stored, and read as the fill value 0" in caplog.text


@pytest.mark.parametrize("store", ["netcdf", 2, 3])
@pytest.mark.parametrize("packing", [{"dtype": "i2", "scale_factor": 0.5}, {"dtype": "f4"}])
def test_xarray_store_has_coordinates_and_cells_with_no_data(caplog, store, packing):
    xr = pytest.importorskip("xarray")
    values = np.where(BLOCK == 8, np.nan, BLOCK)
    axes = {n: s * np.arange(count) for n, s, count in zip("xyz", SIZES, (5, 4, 3), strict=True)}
    dataset = xr.DataArray(values.T, axes).isel(y=slice(None, None, -1)).to_dataset(name="k")
    dataset["k"].encoding = packing | {"_FillValue": 999}
    if store == "netcdf":
        dataset.to_netcdf(name := "k.nc", engine="scipy")
    else:
        dataset.to_zarr(name := "k.zarr", zarr_format=store)
        assert_holds("k.zarr/k", np.nan_to_num(values))
    assert_holds(name, np.nan_to_num(values))
    assert "1 of 60 cells are inactive or marked as no data" in caplog.text


def ome_zarr(version):
    group = zarr.open_group("k.zarr", mode="w", zarr_format=version)
    levels = []
    for step in (1, 2):
        level = BLOCK[None, None, ::step, ::step, ::step]
        group.create_array(f"s{step}", shape=level.shape, dtype="u1", chunks=(1, 1, 2, 2, 2))[:] = (
            level
        )
        scale = {"type": "scale", "scale": [9, 1, 1500 * step, 0.25 * step, 0.1 * step]}
        levels.append({"path": f"s{step}", "coordinateTransformations": [scale]})
    axes = [{"name": "t", "type": "time"}, {"name": "c", "type": "channel"}]
    axes += [{"name": "z", "unit": "nanometer"}, *({"name": n, "unit": "micrometer"} for n in "yx")]
    whole = [{"type": "scale", "scale": [1, 1, 2, 1, 1]}]
    image = {
        "multiscales": [{"axes": axes, "datasets": levels, "coordinateTransformations": whole}]
    }
    group.attrs.update(image if version == 2 else {"ome": image})
    return group


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr_gives_its_finest_level_by_any_way_in(version):
    group = ome_zarr(version)
    shutil.make_archive("k.zarr", "zip", ".", "k.zarr")
    for name in ("k.zarr", "k.zarr/s1", "k.zarr.zip"):
        assert_holds(name)
    assert_holds("k.zarr", BLOCK[::2, ::2, ::2], (0.2, 0.5, 6), keyword="s2")
    assert open_grid(group["s1"], WHOLE).widths[2].tolist() == [3] * 3


def test_zarr_array_in_shards_or_in_memory():
    layout = {"shape": BLOCK.shape, "dtype": "u1", "chunks": (1, 2, 5), "shards": (2, 4, 5)}
    zarr.create_array("k.zarr", **layout)[:] = BLOCK
    assert_holds("k.zarr", sizes=None)
    assert np.array_equal(open_grid(zarr.array(BLOCK), WHOLE).values.T, BLOCK)


def test_slab_of_a_zarr_store_reads_no_other_chunk():
    ome_zarr(2)
    for chunk in Path("k.zarr/s1").glob("0.0.0.*"):
        chunk.write_bytes(b"damaged")
    grid = open_grid(Path("k.zarr"), WHOLE)
    assert np.array_equal(grid.table[grid.slab(2, 3)].T, BLOCK[2:])
    with pytest.raises(GridError, match="damaged"):
        grid.slab(1, 3)


def test_zarr_with_a_garbled_key_is_damaged():
    ome_zarr(2)
    file = Path("k.zarr/s1/.zarray")
    file.write_text(file.read_text().replace("chunks", "chinks"))
    with pytest.raises(GridError, match="damaged"):
        volume("k.zarr")


def test_zarr_is_never_unpickled():
    zarr.create_array("k.zarr", shape=(2, 2), dtype="u1", zarr_format=2, compressors=None)
    metadata = json.loads((file := Path("k.zarr/.zarray")).read_text())
    file.write_text(json.dumps(metadata | {"filters": [{"id": "pickle"}]}))
    Path("k.zarr/0.0").write_bytes(pickle.dumps(np.ones((2, 2), "u1")))
    with pytest.raises(GridError, match="pickle"):
        volume("k.zarr")
