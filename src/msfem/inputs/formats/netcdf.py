"""NetCDF's classic formats, which SciPy reads. NetCDF 4 is read as HDF5."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from scipy.io import netcdf_file

from msfem.inputs.formats.chunks import reserve_chunks
from msfem.inputs.formats.decoding import decoding
from msfem.inputs.formats.errors import GridError
from msfem.inputs.formats.lazy import Index, LazyArray, Slab
from msfem.inputs.formats.mapped import copy_if_mapped
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster
from msfem.inputs.formats.streams import head_of
from msfem.inputs.formats.variables import Variable, auxiliary, variable_raster


def read_netcdf(path: Path, options: GridOptions) -> Raster:
    if head_of(path, 4) == b"CDF\5":
        raise GridError("NetCDF's format CDF-5 is not read; convert it with: nccopy -k nc4")
    variables: dict[str, Variable] = {}

    def variable(name: str, stored: Any) -> Variable:
        dtype = stored.data.dtype

        def read(box: Index) -> Slab:
            reserve_chunks(box, (), dtype.itemsize)
            with _mapped(path) as mapped:
                return Slab(copy_if_mapped(mapped[name].data[box]).astype(dtype.newbyteorder("=")))

        cells = LazyArray(stored.data.shape, dtype.newbyteorder("="), read)
        return Variable(name, cells, stored.dimensions, stored._attributes, variables.get)

    with _mapped(path) as mapped:
        variables.update({name: variable(name, stored) for name, stored in mapped.items()})
    shapes = {name: v.cells.shape for name, v in variables.items() if v.cells.dtype.kind in "iuf"}
    others = auxiliary({name: each.attributes for name, each in variables.items()})
    others |= {name for name, each in variables.items() if each.dimensions == (name,)}
    return variable_raster(variables[options.choose_array(shapes, others)], options)


@contextmanager
def _mapped(path: Path) -> Iterator[dict[str, Any]]:
    """Yield the file's variables. The map stays until the last of them is gone."""
    with path.open("rb") as stream, decoding("a NetCDF file"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Cannot close a netcdf_file")
        with netcdf_file(stream, mmap=True) as file:
            yield file.variables
