"""Which cells of a block share which coefficients. Numbers are indexed [local, cell]."""

from collections.abc import Collection, Mapping, Sequence
from functools import cache
from itertools import combinations

import numpy as np

from msfem.arrays import Array
from msfem.problem.geometry import Side
from msfem.spaces.de_rham import Basis, Degrees, Kind, potential_basis


def node_numbers(active: Array, degrees: Degrees, periodic: Collection[int] = ()) -> Array:
    """Cells that touch only at an edge or a corner share no node."""
    basis, padded = potential_basis(degrees), np.pad(active, 1)
    for axis in periodic:
        planes = np.moveaxis(padded, axis, 0)
        planes[0], planes[-1] = planes[-2], planes[1]
    around = _around(padded, degrees)
    labels, counts = _clusters(active.ndim)
    counts = counts[around]
    for axis in periodic:
        np.moveaxis(counts, axis, 0)[-1] = 0
    first = np.cumsum(counts, dtype=np.int32).reshape(counts.shape)
    first -= counts
    for axis in periodic:
        planes = np.moveaxis(first, axis, 0)
        planes[-1] = planes[0]
    origins, offsets = _places(active, around.shape, basis)
    is_low = np.indices(basis.shape).reshape(active.ndim, -1) == 0
    numbers = np.empty((len(offsets), len(origins)), np.int32)
    for row, offset, octant in zip(numbers, offsets, _bits(active.ndim) @ is_low, strict=True):
        at = origins + offset
        row[:] = first.take(at) + labels[:, octant].take(around.take(at))
    return numbers


def on_side(degrees: Degrees, side: Side) -> Array:
    """The local numbers of the nodes on one of a cell's faces."""
    shape = potential_basis(degrees).shape
    return np.arange(np.prod(shape)).reshape(shape).take(-side.end, side.axis).ravel()


def at_place(local: Array, degrees: Degrees, side: Side | None) -> Array:
    """The rows of the nodes on that face, or all of them."""
    return local[on_side(degrees, side)] if side else local


def fixed_last(
    nodes: Array, degrees: Degrees, faces: Mapping[Side, Array], more: Sequence[int] | Array = ()
) -> tuple[Array, int]:
    """The nodes in a new order, and how many precede those on these cells' faces, and `more`."""
    is_fixed = np.zeros(nodes.max(initial=-1) + 1, bool)
    is_fixed[np.asarray(more, int)] = True
    for side, cells in faces.items():
        is_fixed[nodes[on_side(degrees, side)[:, None], cells]] = True
    free, before = len(is_fixed) - np.count_nonzero(is_fixed), np.cumsum(is_fixed, dtype=np.int32)
    renumbered = np.where(is_fixed, free + before - 1, np.arange(len(is_fixed)) - before)
    return renumbered.astype(np.int32)[nodes], int(free)


def stream_bases(degrees: Degrees) -> dict[tuple[int, int], Basis]:
    """A flux with no divergence has a stream function ψ for each two axes, nodal along both."""
    whole = Basis.of(Kind.INTEGRAL, degrees)
    pairs = combinations(range(len(degrees)), 2)
    return {(a, b): whole.but(a, Kind.NODAL).but(b, Kind.NODAL) for a, b in pairs}


def free_numbers(
    own: Array, excluded: Array, basis: Basis, held: Mapping[Side, Array]
) -> tuple[Array, int]:
    """Those of a block's `own` cells, and how many there are.

    A coefficient belongs to a *part*: a vertex, edge, face or interior. It is −1 if that lies on a
    face that is `held`, or touches a cell that is `excluded`, in the block with a frame of one cell.
    """
    parts, part_of, rank, sizes = _parts(basis)
    steps, corners = np.indices(own.ndim * (3,)).reshape(own.ndim, -1), np.nonzero(own)
    near = np.add.outer(*(np.ravel_multi_index(tuple(k), excluded.shape) for k in (steps, corners)))
    meets = np.all((steps[:, None] == 1) | (steps[:, None] == parts[..., None]), axis=0)
    is_free = meets.astype(np.float32) @ excluded.take(near) == 0
    doubled = [2 * length + 1 for length in own.shape]
    at = np.add.outer(
        np.ravel_multi_index(tuple(parts), doubled), 2 * np.ravel_multi_index(corners, doubled)
    )
    for side, cells in held.items():
        if len(cells):
            is_free &= ~np.isin(at, at[parts[side.axis] == 2 * side.end][:, cells], kind="table")
    # Of the cells that share a part, whichever writes its ticket last numbers it.
    starts, tickets = np.empty(np.prod(doubled), np.int32), np.arange(at.size, dtype=np.int32)
    starts[at.T.ravel()] = tickets
    counts = (starts[at.T] == tickets.reshape(at.T.shape)) * is_free.T * sizes
    ends = np.cumsum(counts, dtype=np.int32).reshape(counts.shape)
    starts[at.T[counts > 0]] = (ends - counts)[counts > 0]
    return np.where(is_free[part_of], starts[at][part_of] + rank[:, None], -1), int(counts.sum())


@cache
def _parts(basis: Basis) -> tuple[Array, Array, Array, Array]:
    """Their places from 0 to 2 on each axis; each coefficient's part, and rank; their sizes."""
    local = np.indices(basis.shape).reshape(len(basis.shape), -1)
    places = [
        1 * (k > 0) + (k == p) if kind == Kind.NODAL else np.ones_like(k)
        for k, kind, p in zip(local, *basis, strict=True)
    ]
    parts, part_of, sizes = np.unique(places, axis=1, return_inverse=True, return_counts=True)
    rank = np.tril(part_of[:, None] == part_of, -1).sum(axis=1, dtype=np.int32)
    return parts, part_of, rank, sizes


def _bits(dimension: int) -> Array:
    return 2 ** np.arange(dimension)[::-1]


def _around(padded: Array, degrees: Degrees) -> Array:
    """For each node of a block, a bit for each of the cells around it that is active."""
    bits = padded.astype(np.uint8)
    for axis, shift in reversed(list(enumerate(_bits(padded.ndim).tolist()))):
        degree = degrees[axis]
        places = np.arange((bits.shape[axis] - 2) * degree + 1)
        before, after = (bits.take((places - k) // degree + 1, axis) for k in (1, 0))
        bits = before | after << shift
    return bits


def _places(active: Array, shape: Sequence[int], basis: Basis) -> tuple[Array, Array]:
    corners = [degree * k for degree, k in zip(basis.degrees, np.nonzero(active), strict=True)]
    local = tuple(np.indices(basis.shape).reshape(active.ndim, -1))
    origins, offsets = (np.asarray(np.ravel_multi_index(at, shape)) for at in (corners, local))
    return origins, offsets


@cache
def _clusters(dimension: int) -> tuple[Array, Array]:
    """For each set of active octants, which of them hang together by faces, and in how many sets."""
    count = 2**dimension
    octants = np.arange(count)
    active = (np.arange(2**count)[:, None] >> octants & 1).astype(bool)
    least = np.where(active, octants, count)
    for step in np.tile(_bits(dimension), count):
        least = np.where(active, np.minimum(least, least[:, octants ^ step]), count)
    ranks = np.cumsum(least == octants, axis=1, dtype=np.uint8)
    return np.take_along_axis(ranks, least % count, axis=1) - active, ranks[:, -1]
