"""Names for the array types used throughout."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Vector: TypeAlias = tuple[Array, Array]
"""The x and y components of a vector field."""
Sparse: TypeAlias = Any
"""A SciPy sparse array."""

EPS = float(np.finfo(float).eps)


def dot(a: Vector, b: Vector) -> Array:
    return a[0] * b[0] + a[1] * b[1]


def plus(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1]


def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1]
