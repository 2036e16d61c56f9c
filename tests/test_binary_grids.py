"""Images and NumPy files give the numbers that were stored, the right way up, or a refusal."""

import io
import struct
import zipfile
import zlib

import numpy as np
import pytest
import tifffile
from grid_files import PICTURE, picture
from PIL import Image

from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.grid import read_grid

BYTES = PICTURE.astype("u1")
BITS = PICTURE > 6
BLOCK = np.arange(1, 25).reshape(2, 3, 4)
SAVERS = [
    ("k.png", {}),
    ("k.TIF", {}),
    *(("k.tiff", {"compression": name}) for name in ("tiff_lzw", "packbits", "tiff_adobe_deflate")),
]


@pytest.mark.parametrize(("name", "settings"), SAVERS)
@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA", "P"])
def test_grey_image_has_its_first_row_at_the_top(tmp_path, name, settings, mode):
    image = Image.fromarray(BYTES)
    (image.quantize() if mode == "P" else image.convert(mode)).save(tmp_path / name, **settings)
    assert np.array_equal(picture(tmp_path / name), PICTURE)
    assert np.array_equal(picture(tmp_path / name, origin="lower"), PICTURE[::-1])


@pytest.mark.parametrize(("name", "settings"), SAVERS)
def test_one_and_sixteen_bits_are_kept(tmp_path, name, settings):
    path = tmp_path / name
    Image.fromarray((PICTURE * 5001).astype("u2")).save(path, **settings)
    assert np.array_equal(picture(path), PICTURE * 5001)
    assert np.array_equal(picture(path, threshold=7 * 5001, phases={0: 1, 1: 2}), BITS + 1)
    Image.fromarray(BITS).save(path, **settings)
    for white in (1, 255):
        assert np.array_equal(picture(path, phases={0: 1, white: 2}), BITS + 1)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    "array",
    [PICTURE / 7, (PICTURE / 7).astype("f4"), -PICTURE.astype("i1"), ~PICTURE.astype("u4")],
)
def test_tiff_keeps_any_sample_type(tmp_path, array, order):
    tifffile.imwrite(tmp_path / "k.tif", array, byteorder=order)
    assert np.array_equal(picture(tmp_path / "k.tif", positive=False), array)


@pytest.mark.parametrize("array", [BYTES, BITS, BYTES.astype("u2"), BYTES.astype("f4")])
def test_white_is_zero_reads_alike_however_it_is_compressed(tmp_path, array):
    path = tmp_path / "k.tif"
    Image.fromarray(array).save(path, compression="tiff_lzw")
    with tifffile.TiffFile(path, mode="r+") as tiff:
        tiff.pages[0].tags["PhotometricInterpretation"].overwrite(0)
    assert np.array_equal(picture(path, positive=False), array)
    tifffile.imwrite(path, array, photometric="miniswhite")
    assert np.array_equal(picture(path, positive=False), array)


@pytest.mark.parametrize(("name", "settings"), SAVERS)
def test_coloured_palette_gives_its_indices(tmp_path, name, settings):
    image = Image.fromarray(BITS.astype("u1"))
    image.putpalette([200, 0, 0, 0, 0, 90])
    image.save(tmp_path / name, **settings)
    assert np.array_equal(picture(tmp_path / name, phases={0: 1, 1: 2}), BITS + 1)
    image.convert("RGB").save(tmp_path / name, **settings)
    with pytest.raises(GridError, match="row 1, column 1 is coloured"):
        picture(tmp_path / name)


@pytest.mark.parametrize(("name", "settings"), SAVERS)
def test_transparent_pixel_is_missing(tmp_path, name, settings):
    image = Image.fromarray(BYTES).convert("RGBA")
    image.putpixel((2, 1), (255, 0, 0, 0))
    image.save(tmp_path / name, **settings)
    with pytest.raises(GridError, match=r"row 2, column 3 \(transparent.*has no value"):
        picture(tmp_path / name)
    assert np.array_equal(picture(tmp_path / name, replace=5), PICTURE)


@pytest.mark.parametrize(("name", "settings"), SAVERS[1:3])
def test_page_of_a_stack_must_be_chosen(tmp_path, name, settings):
    first, *rest = (Image.fromarray(BYTES * k) for k in (1, 2, 3))
    first.save(tmp_path / name, save_all=True, append_images=rest, **settings)
    assert np.array_equal(picture(tmp_path / name, slice={"k": 2}), 2 * PICTURE)
    for choice, message in [(None, "3 pages"), ({"k": 4}, "ends at 3"), ({"i": 1}, "only pick")]:
        with pytest.raises(GridError, match=message):
            picture(tmp_path / name, slice=choice)


def test_geotiff_states_its_cells_and_no_data(tmp_path):
    tags = [(33550, "d", 3, (20, 10, 0)), (42113, "s", 0, "5")]
    tifffile.imwrite(tmp_path / "k.tif", PICTURE.astype("f4"), extratags=tags)
    with pytest.raises(GridError, match=r"row 2, column 3 .*no data"):
        picture(tmp_path / "k.tif", positive=False)
    tifffile.imwrite(tmp_path / "k.tif", PICTURE.astype("f4"), extratags=tags[:1])
    assert [w.tolist() for w in read_grid(tmp_path / "k.tif").widths] == [[20] * 4, [10] * 3]


def png(width, height, depth, colour, data):
    header = b"IHDR" + struct.pack(">IIBBBBB", width, height, depth, colour, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in (header, b"IDAT" + zlib.compress(data), b"IEND")
    )


def tiff(array, **settings):
    tifffile.imwrite(stream := io.BytesIO(), array, **settings)
    return stream.getvalue()


def huge_npz():
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    with (
        zipfile.ZipFile(stream := io.BytesIO(), "w") as archive,
        archive.open("k.npy", "w") as file,
    ):
        np.lib.format.write_array_header_1_0(file, header)
    return stream.getvalue()


REFUSED = [
    ("k.png", png(10**5, 10**5, 8, 0, b""), "more than the limit"),
    ("k.png", png(1, 1, 16, 2, b"\0" + b"\1\2" * 3), "16 bits with colour"),
    ("k.png", png(2, 2, 8, 0, b"\0\1\2\0\3\4")[:-20], "damaged"),
    ("k.png", png(2, 2, 8, 0, b"\0\1\2"), "damaged"),
    ("k.png", b"words", "not a PNG"),
    ("k.tif", b"words", "not a TIFF"),
    ("k.tif", tiff(BYTES)[:-3], "cut short"),
    ("k.tif", tiff(BYTES, extratags=[(274, "H", 1, 3)]), "Orientation"),
    ("k.tif", tiff(np.dstack([BYTES] * 2), planarconfig="contig", photometric=1), "2 bands"),
    ("k.tif", tiff(BLOCK.astype("f4"), imagej=True, truncate=True), "only some of its pages"),
    ("k.npz", huge_npz(), "more than the limit"),
    ("k.npz", b"words", "not a NumPy array"),
]


@pytest.mark.parametrize(("name", "content", "message"), REFUSED, ids=[r[2] for r in REFUSED])
def test_file_that_would_be_misread_is_refused(tmp_path, name, content, message):
    with pytest.raises(GridError, match=message):
        picture(tmp_path / name, content)


def test_threshold_must_separate_something(tmp_path):
    Image.fromarray(BYTES).save(tmp_path / "k.png")
    with pytest.raises(GridError, match="separates nothing: the values run from 1 to 13"):
        picture(tmp_path / "k.png", threshold=0.5, phases={0: 1, 1: 2})


@pytest.mark.parametrize("dtype", ["u1", ">i8", "f2", "g"])
@pytest.mark.parametrize("order", "CF")
def test_3d_array_is_indexed_k_j_i(tmp_path, dtype, order):
    np.save(tmp_path / "k.npy", BLOCK.astype(dtype, order=order))
    for axis, rows in {"k": BLOCK[1], "j": BLOCK[:, 1], "i": BLOCK[:, :, 1]}.items():
        assert np.array_equal(picture(tmp_path / "k.npy", slice={axis: 2}), rows[::-1])


def test_npz_array_is_chosen_by_name_and_never_unpickled(tmp_path):
    path = tmp_path / "k.npz"
    np.savez_compressed(path, K=np.asfortranarray(PICTURE[::-1]), notes=np.array([[{}]]))
    assert np.array_equal(picture(path, keyword="k"), PICTURE)
    with pytest.raises(GridError, match="among: K, notes"):
        picture(path)
    with pytest.raises(GridError, match="not a NumPy array of numbers"):
        picture(path, keyword="notes")


def test_public_images_and_arrays_match_their_libraries(data_directory):
    for name in ("imagerep_default_2D.tiff", "ggg40_slice50.png"):
        with Image.open(data_directory / name) as image:
            assert np.array_equal(picture(data_directory / name), image)
    for layer in (20, 36, 60, 85):
        path = data_directory / f"spe10_layer{layer}.npy"
        assert np.array_equal(picture(path), np.load(path)[::-1])
