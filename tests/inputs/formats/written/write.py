"""Write the files of this folder with their formats' own libraries, too large for every test run.

Each holds `BLOCK` with cells of `SIZES`. It needs vtk, SimpleITK, netCDF4 and hdf5storage, and
tests/support on the path.
"""

import os
from itertools import product
from pathlib import Path

import numpy as np
from grid_files import BLOCK, SIZES

# The stored axes, fastest first, run along −z, x and −y.
TURNED = BLOCK[::-1, ::-1].transpose(1, 2, 0)
TURNED_SIZES = SIZES[2], SIZES[0], SIZES[1]
DIRECTION = [0, 1, 0, 0, 0, -1, -1, 0, 0]


def with_itk():
    import SimpleITK as itk

    image = itk.GetImageFromArray(TURNED.astype("i2"))
    image.SetSpacing(TURNED_SIZES)
    image.SetDirection(DIRECTION)
    for name in ("itk.mha", "itk.mhd", "itk.nrrd", "itk-detached.nhdr"):
        itk.WriteImage(image, name, useCompression=name != "itk.mha")
    image.SetDirection([0, -1, 0, 0, 0, 1, -1, 0, 0])  # NIfTI's x and y are opposite to ITK's
    for name in ("itk.nii", "itk-pair.hdr"):
        itk.WriteImage(image, name)
    image = itk.GetImageFromArray(np.stack([BLOCK] * 3, axis=-1), isVector=True)
    image.SetSpacing(SIZES)
    for name in ("itk-rgb.mha", "itk-rgb.nrrd", "itk-rgb.vtk"):
        itk.WriteImage(image, name)


def vtk_image(block, sizes, on_cells, grid=None):
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonDataModel import vtkImageData

    image = grid or vtkImageData()
    image.SetExtent(*(end for n in block.shape[::-1] for end in (2, 1 + n + on_cells)))
    if grid:
        for name, size, n in zip("XYZ", sizes, image.GetDimensions(), strict=True):
            getattr(grid, f"Set{name}Coordinates")(numpy_to_vtk(size * np.arange(n), deep=True))
    else:
        image.SetSpacing(sizes)
    data = image.GetCellData() if on_cells else image.GetPointData()
    for name, values in {"k": block.ravel(), "other": np.ones((block.size, 3))}.items():
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        (data.SetScalars if name == "k" else data.AddArray)(array)
    return image


def with_vtk():
    from vtkmodules.vtkCommonDataModel import vtkRectilinearGrid
    from vtkmodules.vtkIOLegacy import vtkDataSetWriter
    from vtkmodules.vtkIOXML import vtkXMLDataSetWriter

    def write(writer, image, name, *settings):
        writer.SetInputData(image)
        writer.SetFileName(name)
        for setting in settings:
            getattr(writer, setting)()
        writer.Write()

    modes = {
        "text": ["SetDataModeToAscii"],
        "inline": ["SetDataModeToBinary"],
        "base64": ["SetByteOrderToBigEndian"],
        "raw": ["EncodeAppendedDataOff", "SetHeaderTypeToUInt64"],
    }
    pairs = [("text", "None"), ("raw", "LZ4"), ("raw", "LZMA")]
    for k, (mode, codec) in enumerate([*pairs, *product(list(modes)[1:], ["None", "ZLib"])]):
        image = vtk_image(TURNED.astype("f4" if k % 2 else "u2"), TURNED_SIZES, k % 2)
        image.SetDirectionMatrix(DIRECTION)
        (writer := vtkXMLDataSetWriter()).SetBlockSize(48)
        write(writer, image, f"vtk-{mode}-{codec}.vti", *modes[mode], f"SetCompressorTypeTo{codec}")
    for mode, kind in product(["ASCII", "Binary"], ["u1", "i8"]):
        image = vtk_image(BLOCK.astype(kind), SIZES, kind == "u1")
        write(vtkDataSetWriter(), image, f"vtk-{mode}-{kind}.vtk", f"SetFileTypeTo{mode}")
    grid = vtk_image(BLOCK.astype("f8"), SIZES, True, vtkRectilinearGrid())
    write(vtkXMLDataSetWriter(), grid, "vtk-lines.vtr")
    write(vtkDataSetWriter(), grid, "vtk-lines.vtk", "SetFileTypeToBinary")


def with_netcdf():
    import netCDF4

    for kind in ("NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF4"):
        with netCDF4.Dataset(f"{kind.lower()}.nc", "w", format=kind) as file:
            file.createDimension("time", None)
            for name, size, n in zip(["x", "y", "depth"], SIZES, BLOCK.shape[::-1], strict=True):
                file.createDimension(name, n)
                file.createVariable(name, "f4", name)[:] = size * (np.arange(n) + 0.5)
            axes = ("time", "x", "depth", "y")
            k = file.createVariable("k", "i2", axes, fill_value=-1, zlib=kind == "NETCDF4")
            k.scale_factor, k.add_offset = 0.5, -3.0
            k[0] = BLOCK[::-1].transpose(2, 0, 1).astype(float)


def with_matlab():
    import hdf5storage

    content = {"note": "a scan", "scan": {"k": BLOCK.transpose(1, 2, 0), "voxel": 2.0}}
    hdf5storage.savemat("v73.mat", content, store_python_metadata=False, truncate_existing=True)


if __name__ == "__main__":
    os.chdir(Path(__file__).parent)
    for write_files in (with_matlab, with_itk, with_vtk, with_netcdf):
        write_files()
