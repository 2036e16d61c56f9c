"""The one door for arrays in memory. A library's types are told by their traits, with no import."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.axes import arranged
from msfem.inputs.formats.errors import GridError, by, within
from msfem.inputs.formats.lazy import Index, LazyArray, Slab
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster, piled


def open_object(source: Any, options: GridOptions) -> Raster:
    """Open an array, a picture, a table, a list of layers, or a mapping of names to those."""
    libraries = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if "h5py" in libraries:
        from msfem.inputs.formats.hdf5 import hdf5_raster

        return hdf5_raster(source, options)
    if "zarr" in libraries:
        from msfem.inputs.formats.zarr_stores import zarr_raster

        return zarr_raster(source, options)
    if libraries & {"xarray", "netCDF4"}:
        from msfem.inputs.formats.labelled import labelled_raster

        return labelled_raster(source, options)
    if "pandas" in libraries:
        from msfem.inputs.formats.labelled import frame_raster

        return frame_raster(source, options)
    if isinstance(source, Mapping):
        arrays = {str(name): name for name in source}
        name = options.choose(arrays)
        with within(name):
            return open_object(source[arrays[name]], replace(options, keyword=None))
    options.refuse_keyword()
    if "PIL" in libraries:
        from msfem.inputs.formats.pictures import picture_raster

        return picture_raster(source, options)
    if isinstance(source, list | tuple) and any(map(_is_layer, source)):
        return _layers(source, options)
    return arranged(lazy_array(source), options)


def lazy_array(source: Any) -> LazyArray:
    """Return an array's cells with their mask. A dask array is computed a piece at a time."""
    if not hasattr(source, "compute"):
        return LazyArray.of(_array(source))
    if np.isnan(source.shape).any():
        return LazyArray.of(source.compute())

    def read(box: Index) -> Slab:
        return Slab.of(source[box].compute())

    return LazyArray(source.shape, source.dtype, read, tuple(map(max, source.chunks)))


def _array(source: Any) -> Array:
    """Return a NumPy array. Unlike NumPy's own conversion, it keeps the masks inside lists."""
    if hasattr(source, "toarray"):  # a sparse matrix
        return source.toarray()
    if hasattr(source, "compute"):
        return source.compute()
    try:
        if not (isinstance(source, list | tuple) and _has_mask(source)):
            array = np.asanyarray(source)
            return np.asarray(array) if isinstance(array, np.matrix) else array
        return np.ma.stack([_array(item) for item in source])
    except ValueError:
        raise GridError("its rows or layers differ in size") from None


def _has_mask(items: Sequence[Any]) -> bool:
    kinds = set(map(type, items))
    if any(issubclass(kind, np.ma.MaskedArray) or hasattr(kind, "compute") for kind in kinds):
        return True
    has_lists = any(issubclass(kind, list | tuple) for kind in kinds)
    return has_lists and any(_has_mask(item) for item in items if isinstance(item, list | tuple))


def _is_layer(item: object) -> bool:
    """Whether an item of a list is a whole plane: a picture, or an array of two axes."""
    return hasattr(item, "getbands") or len(getattr(item, "shape", ())) > 1


def _layers(items: Sequence[Any], options: GridOptions) -> Raster:
    """Open a list of planes as a volume, with the first at the bottom."""
    single = replace(options, dimensions=None, slice=None, crop=None, whole=True)
    layers: list[Raster] = []
    for k, item in enumerate(items, start=1):
        with within(f"layer {k}"):
            layers.append(open_object(item, single))
            shape, first = layers[-1].cells.shape, layers[0]
            if shape != (1, *first.cells.shape[1:]):
                wanted = by(first.cells.shape[:0:-1])
                raise GridError(f"it has {by(shape[::-1])} cells, but a layer has {wanted}")
            if layers[-1].geometry.layout != first.geometry.layout:
                raise GridError("its axes are not those of the first layer")
    geometry = layers[0].geometry
    if geometry.layout:  # they have coordinates, but none along the list
        cause = "a list of layers does not say how thick they are"
        sizes = np.concatenate(list(map(np.ravel, geometry.sizes[:2])))
        if np.any(np.nan_to_num(sizes, nan=1) != 1):
            geometry = replace(geometry, why_not_square=geometry.why_not_square or cause)
        geometry = replace(geometry, notices=(f"{cause}; the first is taken to be the lowest",))
    return piled(layers, options, replace(geometry, sizes=(*geometry.sizes[:2], np.nan)))
