"""Images and NumPy files give the numbers that were stored, the right way up, or a refusal."""

import io
import struct
import zipfile
import zlib
from contextlib import suppress

import numpy as np
import pytest
import tifffile
from grid_files import PICTURE, picture
from PIL import Image

from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.grid import read_grid
from msfem.inputs.formats.options import GridOptions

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
    assert np.array_equal(picture(tmp_path / name, slice={"j": 2}), np.outer([3, 2, 1], BYTES[1]))
    assert np.array_equal(picture(tmp_path / name, slice={"i": 1}), np.outer([3, 2, 1], [7, 2, 6]))
    for choice, message in [(None, "3 pages"), ({"k": 4}, "ends at 3")]:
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
    ("k.png", png(1, 1, 16, 2, b"\0\1\2\1\2\1\3"), "is coloured"),
    ("k.png", png(2, 2, 8, 0, b"\0\1\2\0\3\4")[:-20], "damaged"),
    ("k.png", png(2, 2, 8, 0, b"\0\1\2"), "damaged"),
    ("k.png", b"words", "not a PNG"),
    ("k.tif", b"words", "not a TIFF"),
    ("k.tif", tiff(BYTES)[:-3], "cut short"),
    ("k.tif", tiff(BYTES, extratags=[(274, "H", 1, 3)]), "Orientation"),
    ("k.tif", tiff(np.dstack([BYTES] * 2), planarconfig="contig", photometric=1), "2 bands"),
    ("k.tif", tiff(BLOCK.astype("f4"), imagej=True, truncate=True)[:-60], "only some of its pages"),
    (
        "k.tif",
        tiff(BYTES, description="ImageJ=1.54f\ncf=1\nc0=0", metadata=None),
        "no straight line",
    ),
    ("k.tif", tiff(np.ones((2, 2, 3, 5), "u1"), imagej=True), "depth, channels"),
    ("k.tif", tiff(np.ones((2, 3, 5), "u1"), metadata={"axes": "XYZ"}), "only Z is depth"),
    ("k.bmp", b"words", "not a BMP"),
    ("k.npz", huge_npz(), "cut short"),
    ("k.npz", b"words", "not a NumPy array"),
]


@pytest.mark.parametrize(("name", "content", "message"), REFUSED, ids=[r[2] for r in REFUSED])
def test_file_that_would_be_misread_is_refused(tmp_path, name, content, message):
    with pytest.raises(GridError, match=message):
        picture(tmp_path / name, content)


def test_png_keeps_sixteen_bits_in_every_channel(tmp_path):
    assert picture(tmp_path / "k.png", png(1, 1, 16, 2, b"\0" + b"\1\2" * 3)) == 258
    content = png(2, 1, 16, 4, b"\0\1\2\xff\xff\1\2\xff\xfe")
    assert picture(tmp_path / "k.png", content, replace=7).tolist() == [[258, 7]]


@pytest.mark.parametrize("mode", ["L", "RGB", "P", "1"])
def test_bitmap_has_its_first_row_at_the_top(tmp_path, mode):
    image = Image.fromarray(BITS if mode == "1" else BYTES)
    (image.quantize() if mode == "P" else image.convert(mode)).save(tmp_path / "k.BMP")
    assert np.array_equal(picture(tmp_path / "k.BMP"), BITS if mode == "1" else PICTURE)


def test_bitmap_with_a_palette_of_black_and_white_has_a_byte_for_each_pixel(tmp_path):
    image = Image.fromarray(BITS.astype("u1"))
    image.putpalette([0, 0, 0, 255, 255, 255])
    image.save(tmp_path / "k.bmp")
    assert np.array_equal(picture(tmp_path / "k.bmp", phases={0: 1, 255: 2}), BITS + 1)


@pytest.mark.parametrize("codec", ["lzw", "zstd", "lzma", "zlib", "lerc"])
def test_tiff_opens_with_any_lossless_codec(tmp_path, codec):
    content = tiff(PICTURE / 7, compression=codec, predictor=codec != "lerc", tile=(16, 16))
    assert np.array_equal(picture(tmp_path / "k.tif", content), PICTURE / 7)


@pytest.mark.parametrize(
    "settings",
    [
        {"imagej": True, "truncate": True, "byteorder": ">", "metadata": {"axes": "ZYX"}},
        {"truncate": True},
        {"ome": True, "metadata": {"axes": "ZYX"}},
        {"metadata": None, "compression": "lzw"},
    ],
)
def test_stack_is_the_same_however_it_is_laid_out(tmp_path, settings):
    (path := tmp_path / "k.tif").write_bytes(tiff(BLOCK.astype("u2"), photometric=1, **settings))
    assert np.array_equal(picture(path, slice={"k": 2}), BLOCK[1])
    assert np.array_equal(read_grid(path, GridOptions(whole=True)).values, BLOCK[:, ::-1].T)


def test_stored_scale_and_offset_are_applied(tmp_path):
    content = tiff(BYTES, description="ImageJ=1.54f\ncf=0\nc0=-1.0\nc1=2.0", metadata=None)
    assert np.array_equal(picture(tmp_path / "k.tif", content), 2 * PICTURE - 1)
    item = '<GDALMetadata><Item name="SCALE" sample="0" role="scale">0.5</Item></GDALMetadata>'
    content = tiff(BYTES, extratags=[(42112, "s", 0, item)])
    assert np.array_equal(picture(tmp_path / "k.tif", content), PICTURE / 2)


@pytest.mark.parametrize("function", [0, 1])
def test_options_that_fit_only_the_stored_numbers_get_those(tmp_path, function):
    description = f"ImageJ=1.54f\ncf={function}\nc0=-100.0\nc1=2.0"
    (path := tmp_path / "k.tif").write_bytes(tiff(BYTES, description=description, metadata=None))
    assert np.array_equal(picture(path, threshold=7, phases={0: 1, 1: 2}), BITS + 1)
    assert np.array_equal(picture(path, phases={n: 2 * n for n in range(14)}), 2 * PICTURE)


@pytest.mark.parametrize("name", ["k.png", "k.bmp", "k.tif"])
def test_notes_beside_an_image_give_its_scale_and_no_data(tmp_path, name):
    Image.fromarray(BYTES).save(tmp_path / name)
    band = "<NoDataValue>5.0E+00</NoDataValue><Offset>1</Offset><Scale>2</Scale>"
    (tmp_path / f"{name}.aux.xml").write_text(f"<PAMRasterBand>{band}</PAMRasterBand>")
    (tmp_path / "k.prj").write_bytes(b"another program's project\0")
    assert np.array_equal(picture(tmp_path / name), (2 * PICTURE + 1) * (PICTURE != 5))


def test_page_may_be_chosen_among_axes_with_no_names(tmp_path):
    content = tiff(np.array([BLOCK, 2 * BLOCK], "u1"), photometric=1)
    assert np.array_equal(picture(tmp_path / "k.tif", content, slice={"k": 3}), 2 * BLOCK[0])


@pytest.mark.parametrize("dtype", [">f4", ">float32", np.dtype(">f4")])
def test_raw_type_may_be_spelled_as_in_numpy(tmp_path, dtype):
    content = PICTURE.astype(">f4").tobytes()
    assert np.array_equal(
        picture(tmp_path / "k.raw", content, dimensions=(4, 3), dtype=dtype), PICTURE
    )


def test_folder_with_a_gap_in_its_numbers_gets_a_notice(tmp_path, caplog):
    for number in (1, 2, 4):
        Image.fromarray(BYTES).save(tmp_path / f"s{number}.png")
    assert read_grid(tmp_path, GridOptions(whole=True)).values.shape == (4, 3, 3)
    assert "step unevenly at s4.png" in caplog.text


def test_folder_whose_names_sort_in_two_ways_is_refused(tmp_path):
    for depth in (0.25, 0.5):
        Image.fromarray(BYTES).save(tmp_path / f"z{depth}.png")
    with pytest.raises(GridError, match="if their dots are decimal"):
        read_grid(tmp_path, GridOptions(whole=True))


def test_volume_may_have_further_axes_of_one_entry(tmp_path):
    np.save(tmp_path / "k.npy", BLOCK[None, ..., None])
    assert np.array_equal(read_grid(tmp_path / "k.npy", GridOptions(whole=True)).values, BLOCK.T)


def test_single_precision_matches_the_decimals_that_it_was_made_from(tmp_path):
    np.save(path := tmp_path / "k.npy", np.array([[0.1, 0.7, 1e20]], "f4"))
    assert picture(path, phases={0.1: 1, 0.7: 2, 1e20: 3}).tolist() == [[1, 2, 3]]
    assert picture(path, threshold=0.7, phases={0: 1, 1: 2}).tolist() == [[1, 2, 2]]
    marked = tiff(np.load(path).astype(float), extratags=[(42113, "s", 0, "1e+20")])
    assert picture(tmp_path / "k.tif", marked)[0, 2] == 0
    np.save(path, [[2**24 + 1, 2**24]])
    with pytest.raises(GridError, match="label 16777217"):
        picture(path, phases={2**24: 1})


def test_flat_array_is_folded_by_its_dimensions(tmp_path):
    for shape in (12, (12, 1), (1, 12)):
        np.save(path := tmp_path / "k.npy", PICTURE[::-1].reshape(shape))
        assert np.array_equal(picture(path, dimensions=(4, 3)), PICTURE)
    np.save(path, PICTURE.ravel())
    with pytest.raises(GridError, match=r"flat list of 12 values.*`dimensions`"):
        picture(path)


@pytest.mark.parametrize(("name", "settings"), [*SAVERS, ("k.bmp", {})])
def test_image_that_is_cut_short_is_read_right_or_refused(tmp_path, name, settings):
    Image.fromarray(BYTES).save(path := tmp_path / name, **settings)
    content = path.read_bytes()
    for size in range(1, len(content), 3):
        with suppress(GridError):
            assert np.array_equal(picture(path, content[:size]), PICTURE), size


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
