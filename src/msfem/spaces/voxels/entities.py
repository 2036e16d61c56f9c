"""Which voxels of a window share which vertices, edges and faces, and so which coefficients.

Two voxels share an entity only if a chain of links through faces that hold it joins them. So
voxels that touch along an edge alone share nothing.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from msfem.arrays import Array
from msfem.compiled import inlined, kernel
from msfem.limits import OutOfMemory
from msfem.spaces.voxels.hierarchical import CORNERS, ENTITIES, MAX_DEGREE, modes
from msfem.spaces.voxels.lanes import LANES

_MOST_NUMBERS = 2**31 - 1


class Entities:
    """The entities of some `kinds` on each voxel. A kind is a position in `ENTITIES`."""

    def __init__(self, neighbours: Array, kinds: Sequence[tuple[int, ...]]) -> None:
        _require_32_bits(len(neighbours) * len(kinds))
        self.neighbours, self.kinds = neighbours, list(kinds)
        self.numbers = np.empty((len(neighbours), len(kinds)), np.int32)
        """Indexed [voxel, kind]."""
        parents = np.empty(self.numbers.size + 1, np.int32)
        self.count = _share(neighbours, _opposites(tuple(kinds)), self.numbers, parents)

    @classmethod
    def vertices(cls, neighbours: Array) -> "Entities":
        """The vertices alone, in the order of `CORNERS`."""
        return cls(neighbours, CORNERS)

    @classmethod
    def every(cls, neighbours: Array) -> "Entities":
        """The entities of all kinds."""
        return cls(neighbours, ENTITIES)


def _require_32_bits(count: int) -> None:
    if count > _MOST_NUMBERS:
        raise OutOfMemory("one tile takes under 2³¹ coefficients")


@cache
def _opposites(kinds: tuple[tuple[int, ...], ...]) -> Array:
    """Each kind on a lower face, and which it is to the voxel beyond: [axis, pair, whose]."""
    pairs = [
        [
            (k, kinds.index((*kind[:axis], 1, *kind[axis + 1 :])))
            for k, kind in enumerate(kinds)
            if kind[axis] == 0
        ]
        for axis in range(3)
    ]
    return np.array(pairs, np.uint32)


@cache
def _modes_by_kind(
    kinds: tuple[tuple[int, ...], ...], dimension: int, is_stream: bool
) -> tuple[Array, Array]:
    """Each mode's kind of entity and its rank there, and each kind's modes up to each degree."""
    every = modes(MAX_DEGREE, dimension, is_stream)
    places = np.empty((len(every), 2), np.int32)
    sizes = np.zeros((len(kinds), MAX_DEGREE + 1), np.int32)
    for place, mode in zip(places, every, strict=True):
        kind = kinds.index(mode.entity)
        place[:] = kind, sizes[kind, -1]
        sizes[kind, mode.degree :] += 1
    return places, sizes


class CorrectionSpace:
    """The potentials, or the stream functions, that have at most each voxel's own degree there.

    They vanish on the `closed` faces, which are a mask indexed [voxel, side], and on the voxels
    of degree 0. A vector of coefficients starts with `LANES` zeros, which stand for absent modes.
    """

    def __init__(
        self, entities: Entities, degrees: Array, closed: Array, dimension: int, is_stream: bool
    ) -> None:
        assert degrees.max(initial=0) <= MAX_DEGREE
        self._entities = entities
        self._dimension, self._is_stream = dimension, is_stream
        kinds = entities.kinds
        self._places, sizes = _modes_by_kind(tuple(kinds), dimension, is_stream)
        faces = np.array([[kind[side // 2] == side % 2 for side in range(6)] for kind in kinds])
        self._starts = np.full(entities.count + 1, sizes.max(), np.int32)
        """The first coefficient of each entity, and lastly the number of coefficients."""
        bits = 1 << np.arange(6, dtype=np.uint8)
        self.size = _allot(
            entities.numbers,
            degrees,
            closed.view(np.uint8) @ bits,
            faces @ bits,
            sizes,
            self._starts,
        )
        _require_32_bits(self.size)

    @property
    def unknowns(self) -> int:
        return self.size - LANES

    def numbers(self, voxels: Array, degree: int) -> Array:
        """The coefficient of each mode up to a degree on some voxels: [batch, mode, lane]."""
        count = len(modes(degree, self._dimension, self._is_stream))
        numbers = np.empty((-(-len(voxels) // LANES), count, LANES), np.uint32)
        _number(self._entities.numbers, self._starts, self._places[:count], voxels, numbers)
        return numbers

    def extended(self, smaller: "CorrectionSpace", values: Array) -> Array:
        """The coefficients of a function of a subspace, which has the same `Entities`."""
        extended = np.zeros(self.size, values.dtype)
        _copy(smaller._starts, values, self._starts, extended)
        return extended


@inlined
def _root(parents: Array, entity: int) -> int:
    while parents[entity] != entity:
        entity = parents[entity]
    return entity


@kernel
def _share(neighbours: Array, opposites: Array, numbers: Array, parents: Array) -> int:
    """Number the entities of voxels that come after their lower neighbours. Return the count."""
    count = 0
    for voxel in range(len(neighbours)):
        for kind in range(numbers.shape[1]):
            numbers[voxel, kind] = -1
        for axis in range(3):
            if neighbours[voxel, 2 * axis] < 0:
                continue
            before = np.uint32(neighbours[voxel, 2 * axis])
            for pair in range(opposites.shape[1]):
                own = numbers[voxel, opposites[axis, pair, 0]]
                theirs = numbers[before, opposites[axis, pair, 1]]
                if (own >= 0) & (own != theirs):
                    one, other = _root(parents, own), _root(parents, theirs)
                    parents[max(one, other)] = min(one, other)
                numbers[voxel, opposites[axis, pair, 0]] = theirs
        for kind in range(numbers.shape[1]):
            is_new = numbers[voxel, kind] < 0
            numbers[voxel, kind] = count if is_new else numbers[voxel, kind]
            parents[np.uint32(count)] = count
            count += is_new
    distinct = 0
    for entity in range(count):
        if parents[entity] == entity:
            parents[entity] = distinct
            distinct += 1
        else:
            parents[entity] = parents[parents[entity]]
    for voxel in range(len(neighbours)):
        for kind in range(numbers.shape[1]):
            numbers[voxel, kind] = parents[np.uint32(numbers[voxel, kind])]
    return distinct


@kernel
def _allot(
    numbers: Array, degrees: Array, closed: Array, faces: Array, sizes: Array, starts: Array
) -> int:
    """Give each entity the fewest modes that any of its voxels allows, fill in `starts`, and count.

    `closed` and `faces` have a bit for each side: of each voxel, and that holds each kind.
    """
    for voxel in range(len(numbers)):
        for kind in range(len(sizes)):
            allowed = 0 if closed[voxel] & faces[kind] else sizes[kind, degrees[voxel]]
            own = np.uint32(numbers[voxel, kind])
            starts[own] = min(starts[own], allowed)
    total = LANES
    for entity in range(len(starts) - 1):
        starts[entity], total = total, total + starts[entity]
    starts[-1] = total
    return total


@kernel
def _number(entities: Array, starts: Array, places: Array, voxels: Array, numbers: Array) -> None:
    firsts = np.zeros((entities.shape[1], LANES), np.int32)
    sizes = np.zeros((entities.shape[1], LANES), np.int32)
    for batch in range(len(numbers)):
        for lane in range(LANES):
            is_used = batch * LANES + lane < len(voxels)
            voxel = np.uint32(voxels[min(batch * LANES + lane, len(voxels) - 1)])
            for kind in range(entities.shape[1]):
                entity = np.uint32(entities[voxel, kind])
                firsts[kind, lane] = starts[entity]
                sizes[kind, lane] = is_used * (starts[entity + np.uint32(1)] - starts[entity])
        for mode in range(len(places)):
            its_kind, rank = np.uint32(places[mode, 0]), places[mode, 1]
            for lane in range(firsts.shape[1]):
                own = firsts[its_kind, lane] + rank
                numbers[batch, mode, lane] = own if rank < sizes[its_kind, lane] else lane


@kernel
def _copy(old_starts: Array, old: Array, new_starts: Array, new: Array) -> None:
    for entity in range(len(old_starts) - 1):
        for rank in range(old_starts[entity + 1] - old_starts[entity]):
            new[new_starts[entity] + rank] = old[old_starts[entity] + rank]
