"""Labelled arrays and tables in memory: those of xarray, netCDF4 and pandas."""

from typing import Any

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.axes import SPACE, arranged, role_of
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.lazy import Index, LazyArray, Slab
from msfem.inputs.formats.objects import lazy_array
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.points import read_points
from msfem.inputs.formats.raster import CellGeometry, Raster
from msfem.inputs.formats.table import has_lattice
from msfem.inputs.formats.variables import Variable, auxiliary, variable_raster

_DESCRIPTIVE = ("axis", "bounds", "coordinates", "positive", "standard_name", "units")


def labelled_raster(source: Any, options: GridOptions) -> Raster:
    """Read an xarray, or the chosen variable of a dataset; or the same of netCDF4."""
    is_xarray = not hasattr(type(source), "ncattrs")
    if hasattr(type(source), "variables"):
        shapes = {str(name): each.shape for name, each in source.variables.items()}
        attributes = {
            str(name): each.encoding | each.attrs if is_xarray else vars(each)
            for name, each in source.variables.items()
        }
        owner, source = source, source[options.choose_array(shapes, auxiliary(attributes))]
    else:
        options.refuse_keyword()
        owner = getattr(source, "coords", {}) if is_xarray else source.group()
    variable = _of_xarray(source, owner) if is_xarray else _of_netcdf(source)
    return variable_raster(variable, options)


def _of_xarray(array: Any, owner: Any) -> Variable:
    """Return the variable of an xarray, whose coordinates and bounds its `owner` has."""
    attributes = {"bounds": array.encoding.get("bounds", ""), **array.attrs}
    attributes["coordinates"] = " ".join(map(str, getattr(array, "coords", ())))
    if {"scale_factor", "add_offset"} & array.encoding.keys():  # the range is of packed numbers
        attributes = {key: own for key, own in attributes.items() if not key.startswith("valid_")}

    def read(box: Index) -> Slab:
        return Slab.of(array[box].compute().data if array.ndim > 1 else array.values[box])

    def find(name: str) -> Variable | None:
        return _of_xarray(owner[name], owner) if name in owner else None

    dtype = array.dtype if isinstance(array.dtype, np.dtype) else np.dtype(object)
    cells = LazyArray(array.shape, dtype, read, tuple(map(max, array.chunks or ())))
    name = str(getattr(array, "name", None) or "")
    return Variable(name, cells, tuple(map(str, array.dims)), attributes, find)


def _of_netcdf(array: Any) -> Variable:
    """Return the variable of netCDF4, which itself applies the scale and the fill value."""
    attributes = {key: own for key, own in vars(array).items() if key in _DESCRIPTIVE}
    others = array.group().variables

    def find(name: str) -> Variable | None:
        return _of_netcdf(others[name]) if name in others else None

    return Variable(array.name, lazy_array(array[...]), array.dimensions, attributes, find)


def frame_raster(frame: Any, options: GridOptions) -> Raster:
    """Read a pandas table: as points if its columns or its index place them, or else as a grid."""
    if frame.index.nlevels > 1:
        frame = frame.reset_index()
    if frame.ndim == 1:
        return arranged(LazyArray.of(_numbers(frame)), options)
    numeric = frame.select_dtypes(["number", "bool"])
    if raster := read_points(list(map(str, numeric.columns)), _numbers(numeric), options):
        return raster
    options.refuse_keyword()
    cells = LazyArray.of(numbers := _numbers(frame))
    labels = {str(index.name): index for index in (frame.index, frame.columns)}
    if len(labels) == 2 and all(role_of(name) in SPACE for name in labels):  # a pivot table
        coordinates = {
            name: Variable(name, LazyArray.of(np.array(index.tolist())), (name,))
            for name, index in labels.items()
        }
        return variable_raster(Variable("", cells, tuple(labels), {}, coordinates.get), options)
    are_counts = all(list(index) == list(range(len(index))) for index in frame.axes)
    if options.dimensions or (are_counts and not has_lattice(numbers)):
        return arranged(cells, options)
    told = (
        "the table is read as a grid with its first row at the bottom, and its labels are not "
        "used; if it lists points, name its columns x, y and z"
    )
    return arranged(cells, options, geometry=CellGeometry(notices=(told,)))


def _numbers(table: Any) -> Array:
    try:
        return table.to_numpy(dtype=float, na_value=np.nan)
    except (ValueError, TypeError):
        raise GridError("expected real numbers in every column of the table") from None
