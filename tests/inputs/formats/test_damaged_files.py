"""A damaged file is refused, under any version of its decoder. A sound one is never blamed."""

import io
import random
from contextlib import suppress

import imagecodecs
import numpy as np
import pytest
import tifffile
from grid_files import picture
from PIL import Image

from msfem import LimitReached
from msfem.inputs.formats import pictures, tiff
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.grid import read_grid
from msfem.inputs.formats.options import GridOptions

IMAGE = np.random.default_rng(0).integers(1, 200, (40, 37), "u1")
STACK = np.array([IMAGE[:4, :5]] * 3)
LAYOUTS = {"one strip": {}, "strips": {"rowsperstrip": 16}, "tiles": {"tile": (16, 16)}}


def shorten_segment(path, index):
    with tifffile.TiffFile(path, mode="r+") as file:
        page = file.pages[0]
        counts = list(page.databytecounts)
        counts[index] //= 3
        page.tags["TileByteCounts" if page.is_tiled else "StripByteCounts"].overwrite(counts)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("compression", [None, "lzw", "packbits", "zlib", "zstd"])
@pytest.mark.parametrize("image", [IMAGE, IMAGE / 7, IMAGE > 99], ids=["bytes", "floats", "bits"])
@pytest.mark.parametrize("index", [0, -1])
def test_short_strip_or_tile_is_refused(tmp_path, layout, compression, image, index):
    tifffile.imwrite(path := tmp_path / "k.tif", image, compression=compression, **LAYOUTS[layout])
    assert np.array_equal(picture(path), image)
    shorten_segment(path, index)
    with pytest.raises(GridError, match=r"cut short|damaged"):
        picture(path)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_sound_stream_of_too_few_rows_is_refused(tmp_path, layout):
    tifffile.imwrite(path := tmp_path / "k.tif", IMAGE, compression="zlib", **LAYOUTS[layout])
    stream = imagecodecs.zlib_encode(bytes([5]) * 37 * 2)
    with tifffile.TiffFile(path, mode="r+") as file:
        page = file.pages[0]
        name = "TileByteCounts" if page.is_tiled else "StripByteCounts"
        page.tags[name].overwrite([len(stream), *page.databytecounts[1:]])
        file.filehandle.seek(page.dataoffsets[0])
        file.filehandle.write(stream)
    with pytest.raises(GridError, match=r"(strip|tile) 1 of page 1 is cut short"):
        picture(path)


@pytest.mark.parametrize("compression", ["tiff_ccitt", "group3", "group4"])
def test_fax_strip_is_read_whole_or_refused(tmp_path, compression):
    if 4 not in tifffile.TIFF.DECOMPRESSORS:
        pytest.skip("this imagecodecs has no fax decoder")
    Image.fromarray(IMAGE > 99).save(path := tmp_path / "k.tif", compression=compression)
    assert np.array_equal(picture(path), IMAGE > 99)
    shorten_segment(path, 0)
    with pytest.raises(GridError, match=r"cut short|damaged"):
        picture(path)


@pytest.mark.parametrize("compression", [None, "lzw"])
@pytest.mark.parametrize("change", [lambda old: old[:-1], lambda old: [0, *old[1:]]])
@pytest.mark.parametrize("tag", ["TileOffsets", "TileByteCounts"])
def test_missing_tile_is_refused(tmp_path, compression, change, tag):
    tifffile.imwrite(path := tmp_path / "k.tif", IMAGE, compression=compression, tile=(16, 16))
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages[0].tags[tag].overwrite(change(file.pages[0].tags[tag].value))
    with pytest.raises(GridError, match="pixels are absent"):
        picture(path)


def test_stack_that_has_lost_its_last_page_is_refused(tmp_path):
    tifffile.imwrite(path := tmp_path / "k.tif", STACK, photometric=1, metadata=None)
    with tifffile.TiffFile(path) as file:
        end = file.pages[2].offset
    path.write_bytes(path.read_bytes()[:end])
    with pytest.raises(GridError, match="pages after page 2 cannot be found"):
        read_grid(path, GridOptions(whole=True))
    assert np.array_equal(picture(path, slice={"k": 2}), STACK[1])


def saved(suffix, save, *arguments, **settings):
    save(stream := io.BytesIO(), *arguments, **settings)
    return suffix, stream.getvalue()


MAP_TAGS = [(33550, "d", 3, (2, 1, 0)), (33922, "d", 6, (0,) * 6), (42113, "s", 0, "5")]
IMAGEJ = {"axes": "ZYX", "spacing": 2, "unit": "um", "cf": 0, "c0": 1, "c1": 2}
OME = {"axes": "ZYX", "PhysicalSizeX": 1, "PhysicalSizeY": 1, "PhysicalSizeZ": 2}
SMALL = Image.fromarray(STACK[0])
SOUND = {
    "tiles": saved(".tif", tifffile.imwrite, STACK[0], tile=(16, 16), compression="lzw"),
    "geotiff": saved(".tif", tifffile.imwrite, STACK[0], extratags=MAP_TAGS),
    "imagej": saved(".tif", tifffile.imwrite, STACK, imagej=True, truncate=True, metadata=IMAGEJ),
    "ome": saved(".tif", tifffile.imwrite, STACK, ome=True, photometric=1, metadata=OME),
    "palette": saved(".tif", SMALL.quantize().save, "tiff"),
    "png": saved(".png", SMALL.save, "png"),
    "bmp": saved(".bmp", SMALL.convert("RGB").save, "bmp"),
    "npy": saved(".npy", np.save, STACK),
    "npz": saved(".npz", np.savez_compressed, STACK),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", SOUND)
def test_flipped_bit_gives_a_grid_or_a_refusal(tmp_path, name):
    suffix, content = SOUND[name]
    path, draw = tmp_path / f"k{suffix}", random.Random(0)
    for place in range(min(len(content), 500)):
        damaged = bytearray(content)
        damaged[place] ^= 1 << draw.randrange(8)
        path.write_bytes(damaged)
        with suppress(GridError):
            read_grid(path, GridOptions(whole=True))


def read_sound(tmp_path, name):
    suffix, content = SOUND[name]
    (path := tmp_path / f"k{suffix}").write_bytes(content)
    return read_grid(path, GridOptions(whole=True))


@pytest.mark.parametrize(
    "kind", [AttributeError, ImportError, TypeError, NameError, MemoryError, LimitReached]
)
@pytest.mark.parametrize(
    ("name", "owner", "function"),
    [
        ("tiles", tiff, "geometry_of"),
        ("tiles", tifffile.TiffPage, "asarray"),
        ("png", pictures, "_samples"),
        ("bmp", pictures, "_is_misread"),
        ("npy", np.lib.format, "read_magic"),
        ("npz", np.lib.format, "read_magic"),
    ],
)
def test_error_of_ours_is_not_blamed_on_the_file(
    tmp_path, monkeypatch, kind, name, owner, function
):
    def fail(*arguments, **options):
        raise kind("ours")

    monkeypatch.setattr(owner, function, fail)
    with pytest.raises(kind, match="ours"):
        read_sound(tmp_path, name)


def test_changed_interface_of_a_library_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(tifffile.TiffPage, "is_mask")
        with pytest.raises(AttributeError, match="is_mask") as caught:
            read_sound(tmp_path, "tiles")
        assert "not of the file" in caught.value.__notes__[0]
    monkeypatch.setitem(tiff._PLAIN, "removed_option", False)
    with pytest.raises(TypeError, match="removed_option"):
        read_sound(tmp_path, "tiles")
