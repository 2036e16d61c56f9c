"""A network of conductances in single precision, and the loops of multigrid on it.

Indices are cast to unsigned types, which spares the kernels a test for negative ones.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import TypeVar

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.compiled import fast_kernel, inlined
from msfem.parallel import in_threads
from msfem.spaces.voxels.halo import Halo

Result = TypeVar("Result")

DROPPED = -1
"""The group of a node that has no link, and so needs no coarser level."""
SIDES = 6
_CHUNK_NODES = 2**15  # fewer are not worth a thread
_MOST_CHUNKS = 64
_THREADED_NODES = 2**17


@dataclass(frozen=True, eq=False)
class SlabNetwork:
    """The links of a slab's own nodes. Row i of them runs from `starts[i]` to `starts[i + 1]`.

    A network of voxels has no `starts`, but six links for each node, and a link that is absent
    leads to the node itself. If all voxels are alike, it has only one voxel's six conductances.
    """

    halo: Halo
    starts: Array | None
    ends: Array
    conductances: Array
    ground: Array
    """Each node's conductance to the ground."""

    @property
    def size(self) -> int:
        return self.halo.own

    @property
    def arrays(self) -> tuple[Array | None, Array, Array, Array]:
        return self.starts, self.ends, self.conductances, self.ground

    def vector(self) -> Array:
        return np.zeros(self.halo.size, np.float32)

    @cached_property
    def bandwidth(self) -> int:
        """The largest difference between the numbers of two own nodes that are linked."""
        return _bandwidth(self.starts, self.ends, self.size)


class Chunks:
    """Stretches of a network's nodes, for threads. They do not depend on how many threads run.

    A stretch is longer than `reach`, so nodes that near lie in the same one or in neighbours.
    """

    def __init__(self, size: int, reach: int) -> None:
        count = int(np.clip(size // max(reach + 1, _CHUNK_NODES), 1, _MOST_CHUNKS))
        count -= count % 4 * (count > 4)  # two threads then have equal shares of each colour
        self._bounds = list(pairwise(np.linspace(0, size, count + 1).astype(int).tolist()))
        self._is_threaded = size >= _THREADED_NODES

    def each(self, work: Callable[[int, int], Result]) -> list[Result]:
        """Do the work on all stretches at once."""
        return self._run(work, self._bounds)

    def in_two_colours(self, work: Callable[[int, int], object], backwards: bool = False) -> None:
        """Do the work on every other stretch, and then on the rest: never on two neighbours."""
        for colour in (1, 0) if backwards else (0, 1):
            self._run(work, self._bounds[colour::2])

    def _run(
        self, work: Callable[[int, int], Result], bounds: list[tuple[int, int]]
    ) -> list[Result]:
        if not self._is_threaded:
            return [work(*each) for each in bounds]
        limits.checkpoint()
        return in_threads([partial(work, *each) for each in bounds])


@inlined
def _row(starts: Array | None, node: int) -> tuple[int, int]:
    """A node's first link, and how many it has."""
    if starts is None:
        return SIDES * node, SIDES
    return starts[node], starts[node + 1] - starts[node]


@fast_kernel
def _bandwidth(starts: Array | None, ends: Array, size: int) -> int:
    widest = 0
    for node in range(size):
        first, count = _row(starts, node)
        for k in range(count):
            widest = max(widest, node - int(ends[np.uint64(first + k)]))
    return widest


@fast_kernel
def relax(
    starts: Array | None,
    ends: Array,
    conductances: Array,
    ground: Array,
    values: Array,
    loads: Array,
    backwards: bool,
    low: int,
    high: int,
) -> None:
    """One sweep of Gauss and Seidel over some nodes."""
    is_shared = len(conductances) < len(ends)
    for step in range(high - low):
        row = high - 1 - step if backwards else low + step
        first, count = _row(starts, row)
        node = np.uint64(row)
        total, diagonal = loads[node], ground[node]
        for k in range(count):
            other = ends[np.uint64(first + k)]
            conductance = conductances[np.uint64(k if is_shared else first + k)]
            conductance = conductance if other != node else np.float32(0)
            total += conductance * values[other]
            diagonal += conductance
        values[node] = total * (np.float32(1) / diagonal if diagonal > 0 else np.float32(0))


@inlined
def _outflow(
    starts: Array | None, ends: Array, conductances: Array, ground: Array, values: Array, node: int
) -> np.float32:
    """A row of the matrix times the values. Differences come first, so no constant is rounded."""
    first, count = _row(starts, node)
    is_shared = len(conductances) < len(ends)
    own = values[np.uint64(node)]
    total = ground[np.uint64(node)] * own
    for k in range(count):
        conductance = conductances[np.uint64(k if is_shared else first + k)]
        total += conductance * (own - values[ends[np.uint64(first + k)]])
    return total


@fast_kernel
def multiply(
    starts: Array | None,
    ends: Array,
    conductances: Array,
    ground: Array,
    values: Array,
    product: Array,
    low: int,
    high: int,
) -> float:
    """The matrix times the values, on some nodes. Return its inner product with the values."""
    energy = 0.0
    for node in range(low, high):
        outflow = _outflow(starts, ends, conductances, ground, values, node)
        product[np.uint64(node)] = outflow
        energy += outflow * values[np.uint64(node)]
    return energy


@fast_kernel
def restrict_residual(
    starts: Array | None,
    ends: Array,
    conductances: Array,
    ground: Array,
    values: Array,
    loads: Array,
    groups: Array,
    coarse: Array,
    low: int,
    high: int,
) -> None:
    """Add what the values leave of each node's load to its group's."""
    for node in range(low, high):
        group = groups[np.uint64(node)]
        if group != DROPPED:
            outflow = _outflow(starts, ends, conductances, ground, values, node)
            coarse[np.uint32(group)] += loads[np.uint64(node)] - outflow


@fast_kernel
def prolong(
    coarse: Array, groups: Array, factor: float, values: Array, low: int, high: int
) -> None:
    """Add a multiple of each group's value to its nodes'."""
    for node in range(low, high):
        group = groups[np.uint64(node)]
        if group != DROPPED:
            values[np.uint64(node)] += factor * coarse[np.uint32(group)]


@fast_kernel
def restrict(loads: Array, groups: Array, coarse: Array, low: int, high: int) -> None:
    """Add each node's load to its group's."""
    for node in range(low, high):
        group = groups[np.uint64(node)]
        if group != DROPPED:
            coarse[np.uint32(group)] += loads[np.uint64(node)]


@fast_kernel
def inner_product(first: Array, second: Array, low: int, high: int) -> float:
    total = 0.0
    for node in range(low, high):
        total += first[np.uint64(node)] * second[np.uint64(node)]
    return total


@fast_kernel
def combine(keep: float, values: Array, factor: float, other: Array, low: int, high: int) -> None:
    """Replace some values by `keep` times themselves plus `factor` times others."""
    for node in range(low, high):
        values[np.uint64(node)] = keep * values[np.uint64(node)] + factor * other[np.uint64(node)]
