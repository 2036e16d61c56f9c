"""HDF5 files, and NetCDF 4, which is HDF5 with dimension scales. h5py reads them."""

import json
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from msfem.inputs.formats.axes import StoredAxis, arranged
from msfem.inputs.formats.chunks import reserve_chunks, unwritten
from msfem.inputs.formats.decoding import decoding
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.lazy import Index, LazyArray, Slab
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import CellGeometry, Raster
from msfem.inputs.formats.variables import Variable, auxiliary, text_of, variable_raster

_KIND = "an HDF5 file"
_NO_COORDINATE = "This is a netCDF dimension but not a netCDF variable"
_Opener = Callable[[], AbstractContextManager[Any]]
"""A function that opens the file for one read."""


def read_hdf5(path: Path, options: GridOptions) -> Raster:
    with _opened(path) as file:
        return _raster(file, options, partial(_opened, path))


def hdf5_raster(source: Any, options: GridOptions) -> Raster:
    """Read an open file, group or dataset."""
    if not source:
        raise GridError("its HDF5 file is closed")
    with decoding(_KIND):
        return _raster(source, options, partial(nullcontext, source.file))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with decoding(_KIND), h5py.File(path, "r") as file:
        yield file


def _raster(source: Any, options: GridOptions, opener: _Opener) -> Raster:
    if isinstance(source, h5py.Dataset):
        options.refuse_keyword()
        dataset = source
    else:
        datasets = _datasets(source)
        shapes = {name: each.shape for name, each in datasets.items()}
        others = auxiliary({name: each.attrs for name, each in datasets.items()})
        others |= {name for name, each in datasets.items() if each.is_scale}
        dataset = datasets[options.choose_array(shapes, others)]
    variable = _variable(dataset, opener)
    geometry = CellGeometry(notices=_check_storage(dataset, options))
    if "MATLAB_class" in dataset.attrs:  # HDF5 has its axes in reverse
        axes = [StoredAxis(name) for name in ("y", "x", *[""] * dataset.ndim)[: dataset.ndim]]
        return arranged(variable.cells, options, axes[::-1], geometry, variable.name)
    if not any(variable.dimensions) and variable.find("x") and variable.find("y"):
        told = "x and y are not attached to it as dimension scales, so they are not read"
        geometry = replace(geometry, notices=(*geometry.notices, told))
    return variable_raster(variable, options, geometry)


def _datasets(group: Any) -> dict[str, Any]:
    """Return the arrays of real numbers in a group, at any depth, by their paths."""
    names: list[str] = []
    group.visit(names.append)
    members = {text_of(name): group[name] for name in names if text_of(name)[:1] != "#"}
    return {
        name: member
        for name, member in members.items()
        if isinstance(member, h5py.Dataset)
        and member.shape
        and member.dtype.kind in "biuf"
        and text_of(member.attrs.get("MATLAB_class", "")) != "char"
        and not {"MATLAB_empty", "MATLAB_object_decode"} & member.attrs.keys()
        and "MATLAB_sparse" not in member.parent.attrs
    }


def _check_storage(dataset: Any, options: GridOptions) -> tuple[str, ...]:
    """Refuse a dataset whose numbers HDF5 would make up, or cannot unpack. Return any notices."""
    if dataset.is_virtual or dataset.external:
        raise GridError("its array is stored in other files; give one of those, or copy it in")
    settings = dataset.id.get_create_plist()
    for code, *_ in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            with suppress(ImportError):
                import_module("hdf5plugin")
        if not h5py.h5z.filter_avail(code):
            cause = f"its compression, filter {code}, needs a plugin"
            raise GridError(f"{cause}; add it with: pip install hdf5plugin")
    stored = (
        dataset.id.get_num_chunks() if dataset.chunks else min(dataset.id.get_storage_size(), 1)
    )
    shape = dataset.shape or ()
    return unwritten(shape, dataset.chunks or shape, stored, dataset.fillvalue, options)


def _variable(dataset: Any, opener: _Opener) -> Variable:
    path, dtype = dataset.name, dataset.dtype
    shape, chunks = dataset.shape or (), dataset.chunks or ()

    def read(box: Index) -> Slab:
        reserve_chunks(box, chunks, dtype.itemsize)
        with decoding(_KIND), opener() as file:
            return Slab(file[path][box])

    scales = _scales(dataset)
    names = [text_of(scale.name).rpartition("/")[2] if scale else "" for scale in scales]
    if dataset.is_scale and len(shape) == 1:
        names = [text_of(path).rpartition("/")[2]]
    labels = zip(_labels(dataset), names, strict=True)
    dimensions = tuple(label or name for label, name in labels)
    attached = dict(zip(dimensions, scales, strict=True))

    def find(name: str) -> Variable | None:
        member = attached.get(name) or dataset.parent.get(name)
        if not isinstance(member, h5py.Dataset):
            return None
        is_bare = text_of(member.attrs.get("NAME", "")).startswith(_NO_COORDINATE)
        return None if is_bare else _variable(member, opener)

    cells = LazyArray(shape, dtype, read, chunks)
    return Variable(text_of(path).lstrip("/"), cells, dimensions, dataset.attrs, find)


def _scales(dataset: Any) -> list[Any]:
    """Return the first dimension scale of each axis, or None for one that has none."""
    attached = np.ravel(dataset.attrs.get("DIMENSION_LIST", []))
    if len(attached) != dataset.ndim or attached.dtype != object:
        return [None] * dataset.ndim
    return [dataset.file[np.ravel(refs)[0]] if np.size(refs) else None for refs in attached]


def _labels(dataset: Any) -> list[str]:
    """Return the names that HDF5's own labels, ilastik's tags or NeXus give to the axes."""
    names = list(map(text_of, np.ravel(dataset.attrs.get("DIMENSION_LABELS", []))))
    if "axistags" in dataset.attrs:
        with suppress(ValueError, KeyError, TypeError):
            tags = json.loads(text_of(dataset.attrs["axistags"]))["axes"]
            names = [str(tag["key"]) for tag in tags]
    if not names and "signal" in dataset.parent.attrs:
        names = [
            text_of(name).strip(".") for name in np.ravel(dataset.parent.attrs.get("axes", []))
        ]
    return names if len(names) == dataset.ndim else [""] * dataset.ndim
