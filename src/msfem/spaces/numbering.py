"""Which cells of a block share which coefficients. Numbers are indexed [local, cell]."""

from collections.abc import Collection, Mapping, Sequence
from functools import cache

import numpy as np

from msfem.arrays import Array
from msfem.problem.geometry import Side
from msfem.spaces.de_rham import Basis, Degrees, potential_basis


def node_numbers(active: Array, degrees: Degrees, periodic: Collection[int] = ()) -> Array:
    """The numbers of a continuous potential's nodes, on the `active` cells of a grid.

    Cells that touch only at an edge or a corner share no node. So a Lobatto point gets one node
    for each cluster of the active cells around it that hang together by their faces.
    """
    basis = potential_basis(degrees)
    padded = np.pad(active, 1)
    for axis in periodic:
        planes = np.moveaxis(padded, axis, 0)
        planes[0], planes[-1] = planes[-2], planes[1]
    around = _around(padded, degrees)
    clusters, cluster_counts = _clusters(active.ndim)
    counts = cluster_counts[around]
    # The last plane of points along a period has no nodes of its own: it repeats the first.
    for axis in periodic:
        np.moveaxis(counts, axis, 0)[-1] = 0
    first = np.cumsum(counts, dtype=np.int32).reshape(counts.shape)
    first -= counts
    for axis in periodic:
        planes = np.moveaxis(first, axis, 0)
        planes[-1] = planes[0]
    origins, offsets = _point_indices(active, around.shape, basis)
    # Seen from one of its points, a cell fills the octant that is upper where the point is low.
    is_low = np.indices(basis.shape).reshape(active.ndim, -1) == 0
    octants = _bits(active.ndim) @ is_low
    numbers = np.empty((len(offsets), len(origins)), np.int32)
    for row, offset, octant in zip(numbers, offsets, octants, strict=True):
        at = origins + offset
        row[:] = first.take(at) + clusters[:, octant].take(around.take(at))
    return numbers


def on_side(degrees: Degrees, side: Side) -> Array:
    """The local numbers of the nodes on one of a cell's faces."""
    shape = potential_basis(degrees).shape
    return np.arange(np.prod(shape)).reshape(shape).take(-side.end, side.axis).ravel()


def at_place(local: Array, degrees: Degrees, side: Side | None) -> Array:
    """The rows of a [local, cell] array for the nodes on a face, or all if there is no side."""
    return local[on_side(degrees, side)] if side else local


def fixed_last(
    nodes: Array, degrees: Degrees, faces: Mapping[Side, Array], more: Sequence[int] | Array = ()
) -> tuple[Array, int]:
    """The nodes renumbered so that the fixed ones come last, and how many are free.

    The fixed ones are those on each side's face of the cells in `faces`, and those in `more`.
    """
    is_fixed = np.zeros(nodes.max(initial=-1) + 1, bool)
    is_fixed[np.asarray(more, int)] = True
    for side, cells in faces.items():
        is_fixed[nodes[on_side(degrees, side)[:, None], cells]] = True
    free = len(is_fixed) - np.count_nonzero(is_fixed)
    before = np.cumsum(is_fixed, dtype=np.int32)
    renumbered = np.where(is_fixed, free + before - 1, np.arange(len(is_fixed)) - before)
    return renumbered.astype(np.int32)[nodes], int(free)


def _bits(dimension: int) -> Array:
    """What each axis adds to the number of an octant that lies on its upper side."""
    return 2 ** np.arange(dimension)[::-1]


def _around(padded: Array, degrees: Degrees) -> Array:
    """For each Lobatto point of a grid, a bit for each octant around it that is active."""
    bits = padded.astype(np.uint8)
    for axis, shift in reversed(list(enumerate(_bits(padded.ndim).tolist()))):
        degree = degrees[axis]
        points = np.arange((bits.shape[axis] - 2) * degree + 1)
        before, after = (bits.take((points - k) // degree + 1, axis) for k in (1, 0))
        bits = before | after << shift
    return bits


def _point_indices(active: Array, shape: Sequence[int], basis: Basis) -> tuple[Array, Array]:
    """The flat index of each active cell's first Lobatto point, and the steps to its others."""
    corners = [degree * k for degree, k in zip(basis.degrees, np.nonzero(active), strict=True)]
    local = tuple(np.indices(basis.shape).reshape(active.ndim, -1))
    origins = np.asarray(np.ravel_multi_index(corners, shape))
    offsets = np.asarray(np.ravel_multi_index(local, shape))
    return origins, offsets


@cache
def _clusters(dimension: int) -> tuple[Array, Array]:
    """For each set of active octants: each octant's cluster, and how many clusters there are.

    A cluster hangs together by its faces. A set is numbered by its bits, as in `_around`.
    """
    count = 2**dimension
    octants = np.arange(count)
    active = (np.arange(2**count)[:, None] >> octants & 1).astype(bool)
    # Each octant takes the least number among its neighbours', until a cluster has only one.
    least = np.where(active, octants, count)
    for step in np.tile(_bits(dimension), count):
        least = np.where(active, np.minimum(least, least[:, octants ^ step]), count)
    ranks = np.cumsum(least == octants, axis=1, dtype=np.uint8)
    return np.take_along_axis(ranks, least % count, axis=1) - active, ranks[:, -1]
