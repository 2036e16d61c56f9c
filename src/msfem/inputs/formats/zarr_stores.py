"""Zarr stores of formats 2 and 3, with the metadata of OME or of xarray. zarr reads them."""

import base64
import math
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from msfem.inputs.formats.axes import StoredAxis, arranged, role_of
from msfem.inputs.formats.catalogue import ZARR_METADATA
from msfem.inputs.formats.chunks import reserve_chunks, unwritten
from msfem.inputs.formats.decoding import decoding
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.lazy import Index, LazyArray, Slab
from msfem.inputs.formats.lengths import decimal
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import CellGeometry, Raster
from msfem.inputs.formats.variables import Variable, auxiliary, variable_raster

_DAMAGED_OME = "its OME metadata is damaged"


def read_zarr(path: Path, options: GridOptions) -> Raster:
    """Read a folder or a zip archive. An array in a group has its sizes from the group."""
    with _decoding():
        if path.is_file():
            with zipfile.ZipFile(path) as archive:
                names = [n for n in archive.namelist() if n.rpartition("/")[2] in ZARR_METADATA]
            inner = min((name.rpartition("/")[0] for name in names), key=len, default="")
            return _raster(zarr.storage.ZipStore(path, mode="r"), inner, options)
        root = path = path.resolve()
        while root != root.parent and any((root.parent / n).is_file() for n in ZARR_METADATA):
            root = root.parent
        inner = "/".join(path.relative_to(root).parts)
        return _raster(zarr.storage.LocalStore(root, read_only=True), inner, options)


def zarr_raster(source: Any, options: GridOptions) -> Raster:
    """Read an open array or group."""
    if isinstance(source.store, zarr.storage.LocalStore):
        return read_zarr(source.store.root / source.path, options)
    with _decoding():
        return _raster(source.store, source.path, options)


@contextmanager
def _decoding() -> Iterator[None]:
    with decoding("a Zarr store"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of stray files, and of codecs outside the specification
        yield


def _node(store: Any, path: str) -> Any:
    """Return the array or the group at a path, or None."""
    for opened in (zarr.open_array, _open_group):
        try:
            return opened(store=store, path=path, mode="r")
        except (FileNotFoundError, zarr.errors.NodeTypeValidationError):
            continue
    return None


def _open_group(**where: Any) -> Any:
    return zarr.open_group(**where, use_consolidated=False)


def _raster(store: Any, path: str, options: GridOptions) -> Raster:
    if (node := _node(store, path)) is None:
        raise GridError("not a Zarr store, or damaged (it has no array or group)")
    if isinstance(node, zarr.Group):
        array = _chosen(node, options)
    else:
        array = node
        options.refuse_keyword()
    variable = _variable(store, array)
    folders = (store.root / array.path,) if isinstance(store, zarr.storage.LocalStore) else ()
    geometry = CellGeometry(files=folders, notices=_unwritten(store, array, options))
    if axes := _ome_axes(store, array):
        geometry = CellGeometry(source="its OME metadata", files=folders, notices=geometry.notices)
        return arranged(variable.cells, options, axes, geometry, variable.name)
    return variable_raster(variable, options, geometry)


def _chosen(group: Any, options: GridOptions) -> Any:
    """Return the array that `keyword` picks, or an OME image's finest level, or the only one."""
    members = {"": group, **dict(group.members(max_depth=None))}
    arrays = {name: each for name, each in sorted(members.items()) if isinstance(each, zarr.Array)}
    others = auxiliary({name: each.attrs for name, each in arrays.items()})
    for name, member in members.items():
        for levels in _pyramids(member)[:1]:
            finest, *coarser = (f"{name}/{level}".strip("/") for level in levels)
            if finest not in arrays:
                raise GridError(f"its finest level, {finest}, is missing")
            others |= set(coarser) if name else arrays.keys() - {finest}
    shapes = {name: each.shape for name, each in arrays.items() if each.dtype.kind in "biuf"}
    return arrays[options.choose_array(shapes, others)]


def _pyramids(node: Any) -> list[dict[str, list[StoredAxis]]]:
    """Return the axes of each level of each OME image in a group, from the finest level on."""
    try:
        images = node.attrs.get("ome", node.attrs).get("multiscales", [])
        pyramids = [{str(d["path"]): _level_axes(i, d) for d in i["datasets"]} for i in images]
    except (KeyError, IndexError, TypeError, AttributeError, ValueError, OverflowError):
        raise GridError(_DAMAGED_OME) from None
    return list(filter(None, pyramids))


def _level_axes(image: Mapping[str, Any], level: Mapping[str, Any]) -> list[StoredAxis]:
    stated = image.get("axes") or image.get("coordinateSystems", [{"axes": "tczyx"}])[0]["axes"]
    stated = [{"name": axis} if isinstance(axis, str) else axis for axis in stated]
    steps = [
        *level.get("coordinateTransformations", []),
        *image.get("coordinateTransformations", []),
    ]
    steps = [inner for step in steps for inner in step.get("transformations", [step])]
    is_plain = all(step["type"] in ("scale", "translation", "identity") for step in steps)
    scales = [step["scale"] for step in steps if step["type"] == "scale"]
    axes = []
    for k, axis in enumerate(stated):
        size = float(math.prod(decimal(scale[k]) for scale in scales)) if scales else np.nan
        role = role_of({"time": "t", "channel": "c"}.get(axis.get("type"), axis["name"]))
        unit = str(axis.get("unit") or "")
        axes.append(
            StoredAxis(role, abs(size), size < 0, unit)
            if is_plain
            else StoredAxis(role, is_uneven=True)
        )
    return axes


def _ome_axes(store: Any, array: Any) -> list[StoredAxis] | None:
    """Return an array's axes, if some group above it lists it as a level of an OME image."""
    parts = array.path.split("/")
    for depth in reversed(range(len(parts) if array.path else 0)):
        group, level = _node(store, "/".join(parts[:depth])), "/".join(parts[depth:])
        for levels in _pyramids(group) if group is not None else ():
            if level in levels:
                if len(levels[level]) < array.ndim:
                    raise GridError(_DAMAGED_OME)
                return levels[level][-array.ndim :]
    return None


def _variable(store: Any, array: Any) -> Variable:
    metadata, attributes = array.metadata.to_dict(), dict(array.attrs)
    codecs = [metadata.get(key) for key in ("filters", "compressor", "codecs")]
    if "pickle" in repr(codecs).lower():
        raise GridError("its chunks are pickled, and unpickling could run any code")
    names = attributes.get("_ARRAY_DIMENSIONS") or metadata.get("dimension_names")
    if not (isinstance(names, list | tuple) and len(names) == array.ndim):
        names = [""] * array.ndim
    if (mark := _no_data(array)) is not None:
        attributes["_FillValue"] = mark

    def read(box: Index) -> Slab:
        reserve_chunks(box, array.chunks, array.dtype.itemsize)
        with _decoding():
            return Slab(np.asarray(array[box]))

    def find(name: str) -> Variable | None:
        is_beside = array.path and "/" not in name and name.strip(".")
        other = (
            _node(store, f"{array.path.rpartition('/')[0]}/{name}".strip("/"))
            if is_beside
            else None
        )
        return _variable(store, other) if isinstance(other, zarr.Array) else None

    if min(array.chunks, default=1) < 1:
        raise GridError("its chunks have no size: it is damaged")
    cells = LazyArray(array.shape, array.dtype, read, array.chunks)
    return Variable(array.path, cells, tuple(str(name or "") for name in names), attributes, find)


def _no_data(array: Any) -> object:
    """Return xarray's mark for no data. Format 3 has it in base64, and format 2 as the fill value.

    Other programs leave a fill value at zero, and mean zero by it.
    """
    stated = array.attrs.get("_FillValue")
    if isinstance(stated, str) and re.fullmatch(r"[A-Za-z0-9+/]{11}=", stated):
        return np.frombuffer(base64.b64decode(stated), "<f8")
    is_scaled = {"scale_factor", "add_offset"} & array.attrs.keys()
    is_mark = "_ARRAY_DIMENSIONS" in array.attrs and (array.fill_value != 0 or is_scaled)
    return array.fill_value if is_mark and stated is None else stated


def _unwritten(store: Any, array: Any, options: GridOptions) -> tuple[str, ...]:
    """Count the files of an array's chunks, and return a notice if some are lacking."""
    if isinstance(store, zarr.storage.LocalStore):
        names = [file.name for file in (store.root / array.path).rglob("*") if file.is_file()]
    elif isinstance(store, zarr.storage.ZipStore):
        with zipfile.ZipFile(store.path) as archive:
            prefix = f"{array.path}/".lstrip("/")
            names = [n.rpartition("/")[2] for n in set(archive.namelist()) if n.startswith(prefix)]
    else:
        return ()
    stored = sum(name[-1:].isdigit() or name == "c" for name in names)
    return unwritten(array.shape, array.shards or array.chunks, stored, array.fill_value, options)
