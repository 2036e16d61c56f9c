"""Polynomials on cubes, in bases whose gradient and curl are plain differences.

Along an axis a function is *nodal*, with a value at each of p + 1 Lobatto points, or has an
integral between each two of them. A potential is nodal along all axes. A vector potential's
component is nodal across its own axis, and a Raviart-Thomas flux's is nodal along it.
"""

from fractions import Fraction
from functools import cache, reduce
from math import comb

import numpy as np

from msfem.arrays import Array
from msfem.spaces.axis import lobatto

Nodal = tuple[bool, ...]
"""Along which axes a function is nodal."""

EVERYWHERE: Nodal = (True, True, True)


def across(axis: int) -> Nodal:
    return tuple(a != axis for a in range(3))


def along(axis: int) -> Nodal:
    return tuple(a == axis for a in range(3))


def difference(nodal: Nodal, axis: int, degree: int) -> Array:
    """The matrix from a cell's coefficients to those of a derivative, by columns."""
    factors: list[Array] = [np.eye(degree + is_nodal) for is_nodal in nodal]
    factors[axis] = np.diff(factors[axis], axis=0)
    return reduce(np.kron, factors)


def to_legendre(nodal: Nodal, degree: int, within: int) -> Array:
    """The matrix to orthonormal coefficients, in the space of the degree `within`.

    Each entry is right to 6ε of itself.
    """
    factors = (np.pad(_moments(degree, n), ((0, within - degree), (0, 0))) for n in nodal)
    return reduce(np.kron, factors)


@cache
def _moments(degree: int, is_nodal: bool) -> Array:
    """The points are the doubles themselves, so fractions give the moments exactly."""
    points, powers = [Fraction(t) for t in lobatto(degree)], np.arange(degree + 1).astype(object)
    basis = np.empty((degree + 1, degree + 1), object)
    for row, own in zip(basis, points, strict=True):
        lines = [np.array([-t / (own - t), 1 / (own - t)]) for t in points if t != own]
        row[:] = reduce(np.convolve, lines)
    if not is_nodal:
        basis = -np.cumsum(basis * powers, axis=0)[:-1, 1:]
    count = len(basis)
    legendre = [
        [(-1) ** (k + i) * comb(k, i) * comb(k + i, i) for i in range(count)] for k in range(count)
    ]
    hilbert = np.array([[Fraction(1, i + j + 1) for j in range(count)] for i in range(count)])
    moments = np.array(legendre, object) @ hilbert @ basis.T
    return moments.astype(float) * np.sqrt(2 * np.arange(count) + 1)[:, None]


def node_numbers(live: Array, degree: int, is_held: Array) -> Array:
    """Those of the live cells of a block, indexed [local node, cell].

    Cells that touch only at an edge or a corner share no node. `is_held` is indexed [axis, end],
    and the nodes on those sides all get the last number, which no other has.
    """
    around = _around(np.pad(live, 1), EVERYWHERE, degree)
    labels, counts = _octant_clusters()
    counts, is_free = counts[around], np.ones(around.shape, bool)
    for axis, end in np.argwhere(is_held):
        np.moveaxis(is_free, axis, 0)[-end] = False
    counts *= is_free
    first, total = np.cumsum(counts, dtype=np.int32) - counts.ravel(), int(counts.sum())
    origins, offsets = _places(live, around.shape, EVERYWHERE, degree)
    octants = (4, 2, 1) @ (np.indices(3 * [degree + 1]).reshape(3, -1) == 0)
    numbers = np.empty((len(offsets), len(origins)), np.int32)
    for row, offset, octant in zip(numbers, offsets, octants, strict=True):
        at = origins + offset
        own = first[at] + labels[:, octant][around.ravel()[at]]
        row[:] = np.where(is_free.ravel()[at], own, total)
    return numbers


def edge_numbers(live: Array, degree: int, is_open: Array) -> Array:
    """Likewise for a vector potential, which is held wherever it touches a cell that is not live.

    Its curl then has no flow into those, nor through a side of the block, unless that `is_open`.
    """
    framed = np.pad(np.pad(live, is_open.astype(int), "edge"), (~is_open).astype(int))
    parts, total = [], 0
    for axis in range(3):
        is_free = _around(framed, across(axis), degree) == 255
        numbers = np.where(is_free.ravel(), total + np.cumsum(is_free, dtype=np.int32) - 1, -1)
        origins, offsets = _places(live, is_free.shape, across(axis), degree)
        parts.append(numbers[origins + offsets[:, None]])
        total += int(is_free.sum())
    return np.vstack(parts) % np.int32(total + 1)


def _around(framed: Array, nodal: Nodal, degree: int) -> Array:
    """For each coefficient of a block, a bit for each of the eight cells around it that is live."""
    bits = framed.astype(np.uint8)
    for axis in (2, 1, 0):
        places = np.arange((bits.shape[axis] - 2) * degree + nodal[axis])
        before, after = (bits.take((places - k) // degree + 1, axis) for k in (nodal[axis], 0))
        bits = before | after << (4 >> axis)
    return bits


def _places(live: Array, shape: tuple[int, ...], nodal: Nodal, degree: int) -> tuple[Array, Array]:
    origins = np.ravel_multi_index([degree * k for k in np.nonzero(live)], shape)
    local = np.indices([degree + is_nodal for is_nodal in nodal]).reshape(3, -1)
    return origins, np.asarray(np.ravel_multi_index(tuple(local), shape))


@cache
def _octant_clusters() -> tuple[Array, Array]:
    """For each set of live octants, which of them hang together by faces, and in how many sets."""
    octants = np.arange(8)
    live = (np.arange(256)[:, None] >> octants & 1).astype(bool)
    least = np.where(live, octants, 8)
    for step in 7 * (1, 2, 4):
        least = np.where(live, np.minimum(least, least[:, octants ^ step]), 8)
    ranks = np.cumsum(least == octants, axis=1, dtype=np.uint8)
    return np.take_along_axis(ranks, least % 8, axis=1) - live, ranks[:, -1]
