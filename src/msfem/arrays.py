"""The array types used throughout, and a few operations on them."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Vector: TypeAlias = tuple[Array, Array]
"""The x and y components of a vector field."""
Sparse: TypeAlias = Any
"""A SciPy sparse array."""

EPS = float(np.finfo(float).eps)
_SLAB_CELLS = 2**20


def dot(a: Vector, b: Vector) -> Array:
    return a[0] * b[0] + a[1] * b[1]


def plus(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1]


def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1]


def in_slabs(layers: range, layer_cells: int) -> list[range]:
    """Some layers of so many cells each, in parts that are small enough to copy."""
    step = max(1, _SLAB_CELLS // max(1, layer_cells))
    return [layers[k : k + step] for k in range(0, len(layers), step)]


def numbered(first: Array, second: Array) -> tuple[Array, Array]:
    """Number the distinct pairs (first, second) of natural numbers from 0, in their sorted order.

    Return each pair's number and, for each number, a flat index at which its pair occurs.
    """
    keys = first.astype(np.int64) * (second.max() + 1) + second
    if keys.max() < 4 * keys.size:  # counting dense keys is faster than sorting them
        numbers = (np.cumsum(np.bincount(keys.ravel()) > 0) - 1)[keys]
    else:
        numbers = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
    places = np.empty(numbers.max() + 1, int)
    places[numbers.ravel()] = np.arange(keys.size)
    return numbers.astype(np.int32), places
