"""Each format of scans gives the block that was written, along the right axes, with its sizes."""

import bz2
import gzip
import lzma
import struct
import tarfile
import zipfile
import zlib
from pathlib import Path

import mrcfile
import nibabel
import nrrd
import numpy as np
import pytest
import scipy.io
import tifffile
from grid_files import BLOCK, SIZES, assert_holds, volume
from PIL import Image

import msfem
from msfem.inputs.formats import streams
from msfem.inputs.formats.errors import GridError

WRITTEN = Path(__file__).parent / "written"
FILES = sorted(
    file.name
    for file in WRITTEN.iterdir()
    if file.is_file() and file.suffix not in (".py", ".zraw", ".gz")
)
SHAPE = {"dimensions": (5, 4, 3)}
FROM_THE_TOP = BLOCK[:, ::-1]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, *parts):
    Path(name).write_bytes(b"".join(p.encode() if isinstance(p, str) else p for p in parts))
    return name


@pytest.mark.parametrize("name", FILES)
def test_file_that_its_own_library_wrote(name):
    if name in ("netcdf4.nc", "v73.mat"):
        pytest.importorskip("h5py")
    options = {"keyword": "k"} if name.startswith("vtk") else {}
    assert_holds(WRITTEN / name, sizes=None if name == "v73.mat" else SIZES, **options)
    part = {"crop": {"i": (2, 4), "j": (2, 3), "k": (2, 2)}}
    assert volume(WRITTEN / name, **options, **part)[0].shape == (1, 2, 3)


def test_several_arrays_need_a_keyword():
    with pytest.raises(GridError, match="`keyword` among: k, other"):
        volume(WRITTEN / "vtk-lines.vtk")


def test_problem_file_reads_what_upscale_reads(problem_from):
    grid = {"file": str(WRITTEN / "itk.nrrd"), "threshold": [20, 40], "phases": {0: 1, 1: 2, 2: 5}}
    table = problem_from(domain=[0, 1] * 3, coefficient=grid).medium.xx
    assert np.array_equal(table.values.T, np.array([1, 2, 5])[np.digitize(BLOCK, [20, 40])])


@pytest.mark.parametrize("encoding", ["raw", "gzip", "bzip2", "ascii"])
@pytest.mark.parametrize(("name", "dtype"), [("k.nrrd", ">i2"), ("k.nhdr", "<f4")])
def test_nrrd_in_any_encoding(name, dtype, encoding):
    header = {"encoding": encoding, "spacings": [0.1, 250, -3], "units": ["mm", "um", "mm"]}
    nrrd.write(name, BLOCK[::-1].astype(dtype), header, index_order="C")
    assert_holds(name)


NRRD = "NRRD0004\r\nType: uchar\r\ndimension: 3\r\nsizes: 5 4 3\r\nspacings: 0.1 .25 3\r\n"
META = "NDims = 3\nDimSize = 5 4 3\nElementType = MET_USHORT\nElementSize = 0.1 0.25 3\n"


@pytest.mark.parametrize(
    "parts",
    [
        ["encoding: hex\nspacings:=9 9 9\n\n", BLOCK.tobytes().hex(" ", 7)],
        ["encoding: raw\nline skip: 1\nbyte skip: 2\n\nskipped\nab", BLOCK.tobytes()],
        ["encoding: raw\nbyteskip: -1\n\nanything", BLOCK.tobytes()],
        ["encoding: gz\nbyte skip: 3\n\n", gzip.compress(b"abc" + BLOCK.tobytes())],
        ["encoding: raw\ndata file: s%02d.bin 9 5 -2\n"],
        ["encoding: raw\ndata file: LIST\ns09.bin\ns07.bin\ns05.bin\n"],
    ],
)
def test_nrrd_skips_and_lists_of_files(parts):
    for number, layer in zip((9, 7, 5), BLOCK, strict=True):
        layer.tofile(f"s0{number}.bin")
    assert_holds(write("k.nrrd", NRRD, *parts))


@pytest.mark.parametrize(
    "parts",
    [
        ["ElementByteOrderMSB = True\nElementDataFile = LOCAL\n", BLOCK.astype(">u2").tobytes()],
        ["BinaryData = False\nElementDataFile = LOCAL\n", " ".join(map(str, BLOCK.ravel()))],
        ["HeaderSize = -1\nElementDataFile = s %d.raw 1 3 1\n"],
        ["HeaderSize = 4\nElementDataFile = LIST 2D\ns 1.raw\ns 2.raw\ns 3.raw\n"],
    ],
)
def test_metaimage_skips_and_lists_of_files(parts):
    for number, layer in enumerate(BLOCK, start=1):
        write(f"s {number}.raw", "head", layer.astype("<u2").tobytes())
    assert_holds(write("k.mhd", META, *parts))


def test_oblique_grid_is_read_along_its_own_axes_and_a_sheared_one_needs_sizes(caplog):
    steps = np.array([[0.08, 0.06, 0], [-0.15, 0.2, 0], [0, 0, 3]])
    nrrd.write("k.nrrd", BLOCK, {"space dimension": 3, "space directions": steps}, index_order="C")
    assert_holds("k.nrrd", sizes=pytest.approx(SIZES))
    assert "oblique, by up to 36.9 degrees" in caplog.text
    steps[2, 0] = 1
    nrrd.write("k.nrrd", BLOCK, {"space dimension": 3, "space directions": steps}, index_order="C")
    with pytest.raises(msfem.ProblemError, match=r"sheared.*cell_size"):
        msfem.upscale("k.nrrd")


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image, nibabel.Nifti1Pair])
@pytest.mark.parametrize(("order", "form"), [("<", "sform"), (">", "qform")])
def test_nifti_is_scaled_and_turned(kind, order, form):
    affine = np.array([[0, -0.1, 0, 0], [0.25, 0, 0, 0], [0, 0, -3, 0], [0, 0, 0, 1]])
    stored = (BLOCK[::-1, :, ::-1].transpose(1, 2, 0)[..., None] + 3.0) * 2
    image = kind(stored.astype("i2"), None, kind.header_class(endianness=order), dtype="i2")
    image.set_qform(affine, form == "qform")
    image.set_sform(affine, form == "sform")
    image.header.set_slope_inter(0.5, -3)
    image.to_filename(name := "k.img.gz" if kind is nibabel.Nifti1Pair else "k.nii.gz")
    assert_holds(name)


def test_nifti_of_two_or_four_axes_and_analyze(caplog):
    nibabel.AnalyzeImage(BLOCK.T, np.diag([*SIZES, 1])).to_filename("k.hdr")
    assert_holds("k.hdr")
    image = nibabel.Nifti1Image(BLOCK[0].T, np.eye(4))
    image.header.set_zooms(SIZES[:2])
    image.to_filename("k.nii")
    assert_holds("k.nii", BLOCK[0], SIZES[:2])
    assert "the pixdim's are taken" in caplog.text
    nibabel.Nifti1Image(np.stack([BLOCK.T] * 2, -1), np.eye(4)).to_filename("k.nii")
    with pytest.raises(GridError, match="2 entries along time"):
        volume("k.nii")


@pytest.mark.parametrize(
    ("name", "dtype"), [("k.mrc", "i1"), ("k.map.gz", ">f4"), ("k.rec", "u2"), ("k.mrc", "f2")]
)
def test_mrc_maps_its_axes(name, dtype):
    with mrcfile.new(name, compression="gzip" if name.endswith("gz") else None) as file:
        file.set_data(np.ascontiguousarray(BLOCK.transpose(2, 0, 1), dtype))
        file.set_extended_header(np.zeros(3, "V8"))
        file.header.mapc, file.header.mapr, file.header.maps = 2, 3, 1
        file.header.mx, file.header.my, file.header.mz = 5, 4, 3
        file.voxel_size = SIZES
    assert_holds(name)


def test_mrc_bytes_have_no_sign_if_imod_says_so():
    mrcfile.write("k.mrc", (BLOCK + 128).view("i1"), voxel_size=SIZES)
    assert_holds("k.mrc", BLOCK >= 30, threshold=-98, phases={0: 0, 1: 1})
    content = Path("k.mrc").read_bytes()
    write("k.mrc", content[:152], struct.pack("<ii", 1146047817, 0), content[160:])
    assert_holds("k.mrc", BLOCK + 128)


def run_lengths(content):
    """Return packets of bytes to copy, and of runs of one, in turn."""
    fours = (content[k : k + 4] for k in range(0, len(content), 4))
    return b"".join(b"\x83" + four[:3] + b"\1" + four[3:] for four in fours) + b"\0"


@pytest.mark.parametrize(
    ("encoding", "kind", "codec", "data"),
    [
        ("3D BINARY 2.0", "ushort", "", BLOCK.astype(">u2").tobytes()),
        (
            "BINARY-LITTLE-ENDIAN 3.0",
            "float",
            "HxZip",
            zlib.compress(BLOCK.astype("<f4").tobytes()),
        ),
        ("BINARY-LITTLE-ENDIAN 2.1", "byte", "HxByteRLE", run_lengths(BLOCK.tobytes())),
        ("3D ASCII 2.0", "short", "", "\n".join(map(str, BLOCK.ravel()))),
    ],
    ids=["big-endian", "zip", "runs", "text"],
)
def test_amira_in_any_encoding(monkeypatch, encoding, kind, codec, data):
    monkeypatch.setattr(streams, "CHUNK_BYTES", 17)
    header = (
        f"# Avizo {encoding}\n\ndefine Lattice 5 4 3\nParameters {{\n  Materials {{\n Pore {{\n"
        'Id 1 }\n }\n Content "5x4x3 { byte",\n BoundingBox 7 7.4 0 0.75 -3 3,\n Old {\n'
        'BoundingBox 0 1 0 1 0 1 }\n CoordType "uniform"\n}\nLattice { byte Mask } @1\n'
        f"Lattice {{ {kind} Data }} @2{f'({codec},{len(data)})' * bool(codec)}\n\n@1\n"
    )
    mask = "1 " * 60 if "ASCII" in encoding else "\n@2\n" * 15
    assert_holds(write("k.am", header, mask, "\n\n@2\n", data, "\n"), keyword="data")


@pytest.mark.parametrize("is_compressed", [False, True])
def test_matlab_has_rows_columns_and_pages(is_compressed):
    pages = BLOCK.transpose(1, 2, 0)
    content = {"note": "text", "n": 3, "cells": [[1], "a"], "s": {"t": "a", "k": pages / 2}}
    scipy.io.savemat(
        "k.mat", content | {"cells": np.array([1, "a"], object)}, do_compression=is_compressed
    )
    assert_holds("k.mat", BLOCK / 2, None)
    content = {"mask": pages > 30, "layer": pages[..., 0], "flat": BLOCK.ravel()}
    scipy.io.savemat("k.mat", content, do_compression=is_compressed)
    assert_holds("k.mat", BLOCK > 30, None, keyword="mask")
    assert_holds("k.mat", BLOCK[0], None, keyword="layer")
    assert_holds("k.mat", BLOCK, None, keyword="flat", **SHAPE)
    with pytest.raises(GridError, match="among: mask, layer"):
        volume("k.mat")


@pytest.mark.parametrize(
    "name",
    ["k", "k.vol", "k.dat", "k.txt", "k.img", "k.rec", "k.DATA", "k.raw.gz", "k.bz2", "k.dat.xz"],
)
@pytest.mark.parametrize("dtype", ["u1", "<u2"])
def test_raw_bytes_under_any_suffix(name, dtype):
    pack = {"gz": gzip, "bz2": bz2, "xz": lzma}.get(name.rpartition(".")[2])
    content = FROM_THE_TOP.astype(dtype).tobytes()
    assert_holds(write(name, pack.compress(content) if pack else content), sizes=None, **SHAPE)


def test_raw_bytes_in_a_zip_archive_or_in_several_gzip_members():
    content = FROM_THE_TOP.astype(">f4").tobytes()
    with zipfile.ZipFile("k.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("scan/README.txt", "a scan")
        archive.writestr("scan/k.raw", content)
    write("k.gz", gzip.compress(content[:9]), gzip.compress(content[9:]))
    for name in ("k.zip", "k.gz"):
        assert_holds(name, sizes=None, dtype=">float32", **SHAPE)
        with pytest.raises(GridError, match="check `dimensions`"):
            volume(name, dimensions=(5, 4, 4))


def test_tar_archive_is_not_taken_for_raw_bytes():
    with tarfile.open("k.tar.gz", "w:gz") as archive:
        archive.add(write("k.raw", bytes(5120)))
    with pytest.raises(GridError, match="tar archive"):
        volume("k.tar.gz", dimensions=(16, 16, 20))


def test_dimensions_that_agree_with_a_header_change_nothing():
    nibabel.AnalyzeImage(BLOCK.T, np.diag([*SIZES, 1])).to_filename("k.hdr")
    assert_holds("k.hdr", **SHAPE)
    assert_holds("k.img", **SHAPE)


def test_list_may_wrap_anywhere_but_a_table_with_empty_cells_is_no_list():
    write("k.txt", "1 2 3 4 5\n6 7 8 9 10\n11 12\n")
    assert_holds("k.txt", np.arange(1, 13).reshape(3, 4), None, dimensions=(4, 3))
    write("k.csv", "0,5,6,7,8\n1,9,4,3,2\n2,7,,,\n")
    assert volume("k.csv", dimensions=(4, 3), replace=1)[0][2].tolist() == [7, 1, 1, 1]


def test_scanners_folder_has_previews_a_log_and_perhaps_projections(caplog):
    for k, layer in enumerate(FROM_THE_TOP):
        Image.fromarray(layer).save(f"c2_rec{12 * k:04}.png")
    Image.fromarray(BLOCK[0, :2]).save("c2_rec_spr.bmp")
    Image.fromarray(BLOCK[0]).save("c2_rec_pp1.png")
    log = "Pixel Size (um)=9\n[Reconstruction]\r\nSection to Section Step=12\r\nPixel Size (um)=0.1"
    write("c2_rec.log", log)
    assert_holds(".", sizes=(0.1, 0.1, 1.2))
    assert "left out: c2_rec_pp1.png, c2_rec_spr.bmp" in caplog.text
    for k in range(3):
        Image.fromarray(BLOCK[0, :2]).save(f"c2_{k}.tif")
    with pytest.raises(GridError, match=r"`keyword` among: c#_#\.tif, c#_rec#\.png"):
        volume(".")
    assert_holds(".", sizes=(0.1, 0.1, 1.2), keyword="c#_rec#.png")


@pytest.mark.parametrize("pages", [BLOCK, np.concatenate([BLOCK, 0 * BLOCK[:1] + 255])])
def test_thin_stack_may_be_saved_as_colour_planes_or_channels(caplog, pages):
    tifffile.imwrite("k.tif", pages[:, ::-1], photometric="rgb", planarconfig="separate")
    assert_holds("k.tif", pages, None)
    assert "colour planes are taken as slices" in caplog.text
    tifffile.imwrite(
        "k.tif", pages[:, ::-1], imagej=True, metadata={"axes": "CYX", "mode": "composite"}
    )
    assert_holds("k.tif", pages, None)
    assert "channels; they are taken as slices" in caplog.text


def test_colours_are_phases_however_each_slice_is_saved():
    labels = BLOCK % 3
    labels[0] = labels[0] % 2
    colours = np.array([[0, 0, 0], [255, 255, 255], [0, 0, 255]], "u1")[labels[:, ::-1]]
    first, second, third = map(Image.fromarray, colours)
    for k, image in enumerate([first.convert("L"), second.quantize(), third.convert("RGBA")]):
        image.save(f"{k}.png")
    assert_holds(".", labels + 1, None, phases={"#000000": 1, "0xFFFFFF": 2, 0x0000FF: 3})
    with pytest.raises(
        GridError, match=r"label 0x0000ff at i = .*are 0x000000, 0x0000ff, 0xffffff"
    ):
        volume(".", phases={0: 1, 0xFFFFFF: 2})
    tifffile.imwrite("blue.tif", colours * np.uint8([0, 0, 1]), photometric="rgb")
    assert_holds("blue.tif", labels > 0, None, phases={0x000000: 0, 0x0000FF: 1})
