"""Conjugate gradients on a network, preconditioned by a W-cycle of aggregation multigrid.

The fine levels are divided among the ranks. Each rank gathers the coarse ones, and solves them all.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.engines.voxels import network as loops
from msfem.engines.voxels.aggregation import Blocks, Coarsening, coarsened
from msfem.engines.voxels.network import DROPPED, Chunks, SlabNetwork
from msfem.spaces.voxels.halo import Halo

_OVERSHOOT = 1.7  # a constant on each group overrates the energy of a smooth field
_DENSE_NODES = 300
_GATHERED_NODES = 50_000
_LEAST_RATIO = 2.5  # of the nodes of one level to those of the next, so that a W-cycle stays cheap
_BALANCED_SIDE = 8  # the largest blocks whose groups `balance` brings into balance
_NULL = 1e-13  # an eigenvalue, relative to the diagonal, that is taken for a floating cluster's
_NEARLY_SOLVED, _REGROWTH = 1e-2, 10.0
_MOST_STEPS = 500


class Level:
    """A network, with the coarser levels that help to solve it."""

    def __init__(self, network: SlabNetwork, blocks: Blocks) -> None:
        self.network = network
        self._ranks = network.halo.ranks
        self.groups, reach, coarse, coarse_blocks = _coarsened_enough(network, blocks)
        self._chunks = Chunks(network.size, max(reach, network.bandwidth))
        self._group_side = coarse_blocks.side // 2
        self.coarser = _solver(coarse, coarse_blocks)

    def cycle(self, loads: Array, values: Array, visits: int = 2) -> None:
        """Set the values to about the solution, after so many visits of the next level."""
        network, chunks = self.network, self._chunks
        coarse_loads, coarse_values = self.coarser.network.vector(), self.coarser.network.vector()
        chunks.each(lambda low, high: values[low:high].fill(0))
        values[network.size :] = 0
        for visit in range(visits):
            if visit:
                network.halo.exchange(values)
                coarse_loads[:] = 0
            chunks.in_two_colours(partial(loops.relax, *network.arrays, values, loads, False))
            network.halo.exchange(values)
            chunks.in_two_colours(
                partial(
                    loops.restrict_residual,
                    *network.arrays,
                    values,
                    loads,
                    self.groups,
                    coarse_loads,
                )
            )
            self.coarser.cycle(coarse_loads, coarse_values)
            chunks.each(partial(loops.prolong, coarse_values, self.groups, _OVERSHOOT, values))
            network.halo.exchange(values)
            chunks.in_two_colours(partial(loops.relax, *network.arrays, values, loads, True), True)

    def steps(self, values: Array, residual: Array, unit: float = 1.0) -> Iterator[float]:
        """Add `unit` times the solution to the values, in steps, and yield the energy each gains.

        The values are doubles. The residual starts as the loads, and is kept up to date.
        """
        network, chunks = self.network, self._chunks
        direction, work = network.vector(), network.vector()
        before = 1.0
        for _ in range(_MOST_STEPS):
            limits.checkpoint()
            self.cycle(residual, work, visits=1)
            size = self._total(chunks.each(partial(loops.inner_product, residual, work)))
            if not size > 0:
                return
            chunks.each(partial(loops.combine, size / before, direction, 1.0, work))
            before = size
            network.halo.exchange(direction)
            multiply = partial(loops.multiply, *network.arrays, direction, work)
            if not (curvature := self._total(chunks.each(multiply))) > 0:
                return
            length = size / curvature
            chunks.each(partial(loops.combine, 1.0, values, unit * length, direction))
            chunks.each(partial(loops.combine, 1.0, residual, -length, work))
            yield length * size

    def balance(self, values: Array, residual: Array, unit: float, accuracy: float) -> None:
        """Add the constant on each group of a few voxels' width that leaves it no net residual.

        What is left can then be mended within the groups, and never has to be carried far.
        """
        coarser = self.coarser
        loads, coarse = coarser.network.vector(), np.zeros(coarser.network.halo.size)
        self._chunks.in_two_colours(partial(loops.restrict, residual, self.groups, loads))
        if isinstance(coarser, Level) and coarser._group_side <= _BALANCED_SIDE:
            coarser.balance(coarse, loads, unit, accuracy)
        else:
            coarser.solve(coarse, loads, unit, accuracy)
        self._chunks.each(partial(loops.prolong, coarse, self.groups, 1.0, values))

    def solve(self, values: Array, loads: Array, unit: float, accuracy: float) -> None:
        """Add `unit` times the solution to the values, with that relative error in its energy."""
        total, least = 0.0, np.inf
        for gain in self.steps(values, loads, unit):
            total += gain
            # Rounding leaves a floating cluster a net load. Once that is all that is left, the
            # gains grow again, and further steps would move its level without limit.
            is_diverging = least < _NEARLY_SOLVED * total and gain > _REGROWTH * least
            if gain <= accuracy * total or is_diverging:
                return
            least = min(least, gain)

    def _total(self, parts: list[float]) -> float:
        return float(self._ranks.total(sum(parts)))


class _Dense:
    """The coarsest network, which is solved by the pseudo-inverse of its matrix."""

    def __init__(self, network: SlabNetwork) -> None:
        self.network = network
        assert network.starts is not None
        size = network.size
        matrix = np.zeros((size, size))
        rows = np.repeat(np.arange(size), np.diff(network.starts))
        np.subtract.at(matrix, (rows, network.ends), network.conductances)
        matrix[np.diag_indices(size)] += network.ground - matrix.sum(axis=1)
        diagonal = matrix.diagonal()
        scales = np.divide(1, np.sqrt(diagonal.clip(0)), out=np.zeros(size), where=diagonal > 0)
        # The two sums behind one link may have been rounded apart.
        matrix = (matrix + matrix.T) / 2
        matrix[np.diag_indices(size)] += network.ground - matrix.sum(axis=1)
        values, vectors = np.linalg.eigh(scales[:, None] * matrix * scales)
        vectors = scales[:, None] * vectors[:, values > _NULL]
        self._inverse = vectors / values[values > _NULL] @ vectors.T

    def cycle(self, loads: Array, values: Array) -> None:
        values[:] = self._inverse @ loads

    def solve(self, values: Array, loads: Array, unit: float, accuracy: float) -> None:
        values += unit * (self._inverse @ loads)


class _Gathered:
    """A network of which every rank has a whole copy, with no ghosts."""

    def __init__(self, network: SlabNetwork, blocks: Blocks) -> None:
        self.network = network
        halo, self._ranks = network.halo, network.halo.ranks
        assert network.starts is not None
        offsets = self._ranks.counts(network.size)
        self._own = slice(*offsets[self._ranks.rank : self._ranks.rank + 2])
        numbers = np.arange(self._own.start, self._own.start + halo.size, dtype=np.uint32)
        halo.exchange(numbers)
        parts = np.diff(network.starts), numbers[network.ends], *network.arrays[2:], blocks.indices
        counts, ends, conductances, ground, indices = map(self._ranks.gathered, parts)
        starts = np.append(0, np.cumsum(counts))
        whole = SlabNetwork(Halo(len(counts)), starts, ends, conductances, ground)
        self._solver = _solver(whole, blocks._replace(indices=indices))

    def cycle(self, loads: Array, values: Array) -> None:
        whole = self._solver.network.vector()
        self._solver.cycle(self._ranks.gathered(loads[: self.network.size]), whole)
        values[: self.network.size] = whole[self._own]

    def solve(self, values: Array, loads: Array, unit: float, accuracy: float) -> None:
        whole = np.zeros(self._solver.network.size)
        every = self._ranks.gathered(loads[: self.network.size])
        self._solver.solve(whole, every, unit, accuracy)
        values[: self.network.size] += whole[self._own]


def _solver(network: SlabNetwork, blocks: Blocks) -> Level | _Dense | _Gathered:
    halo = network.halo
    total = halo.ranks.total(network.size)
    is_divided = halo.ranks.size > 1 or halo.size > halo.own
    if is_divided and (total <= _GATHERED_NODES or max(blocks.shape) == 1):
        return _Gathered(network, blocks)
    return _Dense(network) if total <= _DENSE_NODES else Level(network, blocks)


def _coarsened_enough(network: SlabNetwork, blocks: Blocks) -> Coarsening:
    """Coarsen until few enough nodes are left. Each further pass accepts weaker links."""
    ranks = network.halo.ranks
    wanted = ranks.total(network.size) / _LEAST_RATIO
    coarsening = coarsened(network, blocks)
    for strong in (0.1, 0.03, 0.01, 1e-3, 1e-5, 0.0):
        if ranks.total(coarsening.network.size) <= wanted:
            break
        further = coarsened(coarsening.network, coarsening.blocks, strong)
        groups = np.append(further.groups, np.int32(DROPPED))[coarsening.groups]
        coarsening = further._replace(groups=groups, reach=_reach(groups))
    return coarsening


def _reach(groups: Array) -> int:
    """The largest difference between the numbers of two nodes of a group."""
    nodes = np.flatnonzero(groups != DROPPED).astype(np.int32)
    firsts = np.empty(groups.max(initial=0) + 1, np.int32)
    firsts[groups[nodes[::-1]]] = nodes[::-1]
    return int((nodes - firsts[groups[nodes]]).max(initial=0))
