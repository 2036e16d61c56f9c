"""The engine's `Solution`: the pressures, and the record of each tile.

Of the corrections on tiles only the integrals are kept, so the fields are those of the pressures.
"""

import hashlib
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from msfem import limits, ranks
from msfem.arrays import Array
from msfem.engines.solution import Stalled, error_weights
from msfem.engines.store import Store
from msfem.engines.voxels import evaluation, pressures
from msfem.engines.voxels.improvement import improved
from msfem.engines.voxels.marking import Aim, tile_targets
from msfem.engines.voxels.pairs import VoxelPair, VoxelPairs, pairs_and_records
from msfem.engines.voxels.pressures import Pressures
from msfem.engines.voxels.tiles import VOXEL_BYTES, on_tiles
from msfem.limits import heap
from msfem.problem.model import Problem
from msfem.proof.certificate import Interval, PairBound
from msfem.proof.voxels.certificate import certified
from msfem.proof.voxels.model import VoxelModel
from msfem.spaces.voxels.window import Block

_VERSION = 1  # of the nodes' order and of the records
_ACCURACY = 2e-3  # of the pressures' energy, as a share of the tolerance
_FOR_OTHER_GOALS = 1e-2  # a further factor, since such a goal may be far smaller than the energies
_FEW_VOXELS, _FOR_FEW_VOXELS = 100_000, 1e-3  # on so few, further steps cost next to nothing
_MARGIN = 0.995  # tiles aim at this share of the error that is allowed
_FACE_SHARE = 0.1  # below this share of their first error, tiles have too much of it on their faces
_MISSED = 1.15  # tiles that were left with so many times what was wanted are too small
_CORRECTED_BYTES = 1200  # for each voxel of a tile and each case
# Tiles plan on the first share of the time that is left. The costliest come first, so each may take
# the second times its even part.
_TIME_USED, _TIME_AHEAD = 0.8, 1.5
_NO_GAIN = "corrections on tiles no longer narrow the intervals"


class _Pass(NamedTuple):
    """The tiles of all ranks, as unions of up to `merged` of the model's along each axis."""

    merged: int
    records: Array


class _Task(NamedTuple):
    number: int
    """The tile's place among those of its rank."""
    block: Block
    wanted: float


@dataclass(frozen=True, eq=False)
class VoxelSolution:
    pairs: VoxelPairs
    store: Store
    first_records: Array
    """Those of the model's tiles of all ranks, with no corrections."""
    last: _Pass
    flows: dict[str, float] | None
    """The `balance`, if a goal is a flow. All ranks must take part in it, so it is made at once."""
    missed: bool = False
    """Whether the last pass over the tiles fell well short of its aim."""
    _digest: bytes = field(default=b"", repr=False)

    @classmethod
    def first(cls, problem: Problem, store: Store) -> "VoxelSolution":
        """The solution with no corrections."""
        with ranks.current().together():
            model = VoxelModel(problem, ranks.current())
            solved = _pressures(model, store)
            heap.trim()
            pairs, records = pairs_and_records(model, solved)
            flows = evaluation.balance(pairs) if problem.asks_for_flow else None
        digest = hashlib.sha256(solved.values.data).digest() if store.directory else b""
        return cls(pairs, store, records, _Pass(1, records), flows, False, digest)

    @property
    def model(self) -> VoxelModel:
        return self.pairs.model

    @cached_property
    def _certified(self) -> tuple[tuple[PairBound, ...], list[Interval]]:
        return certified(self.model, self.last.records, self.pairs.pressures.units)

    @property
    def bounds(self) -> tuple[PairBound, ...]:
        return self._certified[0]

    @property
    def intervals(self) -> list[Interval]:
        return self._certified[1]

    @property
    def can_refine_quadrature(self) -> bool:
        return False

    @property
    def unknowns(self) -> int:
        return self.model.count + int(self.last.records["unknowns"].sum())

    @property
    def summary(self) -> str:
        shape = " x ".join(map(str, self.model.grid.shape))
        is_corrected = self.unknowns > self.model.count
        return f"{self.unknowns} unknowns on {shape} cells{is_corrected * ', corrected on tiles'}"

    @cached_property
    def _point_fields(self) -> evaluation.PointFields:
        return evaluation.PointFields(self.pairs)

    def fields_at(self, *points: Array) -> Array:
        return self._point_fields.at(points)

    def balance(self) -> dict[str, float]:
        return evaluation.balance(self.pairs) if self.flows is None else self.flows

    def pair(self, case: int) -> VoxelPair:
        return VoxelPair(self.pairs, case)

    def keep(self, problem: Problem, store: Store) -> None:
        """Do nothing: what serves another call has been stored as it was computed."""

    def refined(
        self, weights: Sequence[float], excess: float, refine_quadrature: bool, max_unknowns: int
    ) -> "VoxelSolution":
        """The solution whose tiles have corrections that divide the weighted errors by `excess`."""
        aim = self._aim(np.array(weights), excess)
        with self.model.ranks.together():
            merged, records, tasks = self._plan(aim)
        if self.missed and merged == self.last.merged:  # all ranks come to the same verdict
            raise Stalled(_NO_GAIN)
        with self.model.ranks.together():
            for task, record in zip(tasks, self._corrected(tasks, aim), strict=True):
                known = records[task.number]
                if not known["voxels"] or aim.errors(record) < aim.errors(known):
                    records[task.number] = record
            records = self.model.ranks.gathered(records)
        refined = replace(self, last=_Pass(merged, records), missed=False)
        left = aim.weights @ [bound.cre**2 for bound in refined.bounds]
        return replace(refined, missed=bool(left > _MISSED * aim.wanted))

    def _aim(self, weights: Array, excess: float) -> Aim:
        wanted = _MARGIN * float(weights @ [bound.cre**2 for bound in self.bounds]) / excess
        return Aim.of(self.model.problem, self.last.records, weights, wanted)

    def _plan(self, aim: Aim) -> tuple[int, Array, list[_Task]]:
        """How far tiles are merged, this rank's records so far, and its tiles that are to gain."""
        model, first_errors = self.model, aim.errors(self.first_records)
        merged = self._merged(aim.wanted / (first_errors.sum() or 1.0))
        blocks = model.tiling(merged)
        own = slice(*model.ranks.counts(len(blocks))[model.ranks.rank :][:2])
        if is_new := merged != self.last.merged:
            records = np.zeros(len(blocks), self.first_records.dtype)
            errors = self._summed(first_errors, blocks)
            voxels = self._summed(self.first_records["voxels"], blocks)
        else:
            records = self.last.records[own].copy()
            errors, voxels = aim.errors(self.last.records), self.last.records["voxels"]
        targets = tile_targets(errors, voxels, aim.wanted)[own]
        tasks = [
            _Task(int(k), blocks[k], float(targets[k]))
            for k in np.argsort(-errors[own], kind="stable")
            if is_new or targets[k] < errors[own][k]
        ]
        return merged, records, tasks

    def _merged(self, share: float) -> int:
        """How far to merge tiles, to leave this share of the first error, as memory allows."""
        model, merged = self.model, self.last.merged
        least = merged + 1 if self.missed else merged
        while merged < least or share * merged < _FACE_SHARE:
            larger = model.tiling(2 * merged)
            voxels = self._summed(self.first_records["voxels"], larger).max()
            needed = voxels * len(model.problem.cases) * (VOXEL_BYTES + _CORRECTED_BYTES)
            is_whole = len(model.tiling(merged)) == 1
            verdicts = model.ranks.largest([needed > limits.spare_memory(), not is_whole])
            if verdicts[0] or not verdicts[1]:
                break
            merged *= 2
        return merged

    def _summed(self, values: Array, unions: Sequence[Block]) -> Array:
        """The sums over this rank's unions of tiles of a value for each tile, for all ranks."""
        model = self.model
        own = values[model.ranks.counts(len(model.blocks))[model.ranks.rank] :][: len(model.blocks)]
        starts = np.array([[span.start for span in block] for block in model.blocks])
        sums = []
        for union in unions:
            low, high = np.array([(span.start, span.stop) for span in union]).T
            sums.append(own[np.all((starts >= low) & (starts < high), axis=1)].sum())
        return model.ranks.gathered(np.array(sums))

    def _corrected(self, tasks: Sequence[_Task], aim: Aim) -> list[Array]:
        """The record of each task's tile, from the store or else from its corrections."""
        store, model = self.store, self.model
        targets = {task.block: task.wanted for task in tasks}
        places = {task.block: place for place, task in enumerate(tasks)}
        jobs = limits.current().jobs

        def record(block: Block) -> Array:
            key = None
            if store.directory:
                ends = [end for span in block for end in (span.start, span.stop)]
                asked = [*ends, *aim.weights, *aim.scales, targets[block]]
                key = store.key("record", _identity(model), list(self._digest), asked)
                if (known := store.find(key)) is not None:
                    return known
            until = _tile_deadline(len(tasks) - places[block], jobs)
            pairs, vertices = self.pairs.on(block)
            computed = improved(pairs, vertices, aim.weights, aim.scales, targets[block], until)
            # A record that a deadline may have cut short would keep a later run from a better one.
            is_complete = until == inf or aim.errors(computed) <= _MISSED * targets[block]
            return store.put(key, computed) if key and is_complete else computed

        share = model.halo.own / max(len(tasks), len(model.tiling(self.last.merged)))
        memory = share * len(aim.weights) * (VOXEL_BYTES + _CORRECTED_BYTES)
        return on_tiles(record, list(targets), memory, "tiles")


def _tile_deadline(tiles_left: int, jobs: int) -> float:
    """When a tile should stop, so that all get their turn and the pass ends before the deadline."""
    now = time.monotonic()
    share = min(1.0, _TIME_AHEAD * jobs / tiles_left)
    return now + _TIME_USED * share * (limits.current().deadline - now)


def _identity(model: VoxelModel) -> list[int]:
    """A digest of the problem and of this rank's slab, for the store's keys."""
    slab = np.array([_VERSION, model.layers.start, model.layers.stop])
    return list(hashlib.sha256(model.problem.digest + slab.tobytes()).digest())


def _pressures(model: VoxelModel, store: Store) -> Pressures:
    """The pressures, from the store or else from the solver. A case is stored as one row."""
    problem = model.problem
    accuracy = _ACCURACY * min(problem.tolerance, 0.02)
    if any(goal.kind != "effective" for goal in problem.goals.values()):
        accuracy *= _FOR_OTHER_GOALS
    if model.count < _FEW_VOXELS:
        accuracy *= _FOR_FEW_VOXELS
    if not store.directory:
        return pressures.solved(model, accuracy)
    key = store.key("pressures", _identity(model), [accuracy, model.ranks.size])
    rows = store.find(key)
    if model.ranks.largest(rows is None) or rows is None:
        values, units, energies = pressures.solved(model, accuracy)
        rows = store.put(key, np.column_stack([units, energies, values]))
    return Pressures(np.ascontiguousarray(rows[:, 2:]), rows[:, 0].copy(), rows[:, 1].copy())


def solve_shard(
    problem: Problem, store: Store, share: Callable[[Sequence[_Task]], Sequence[_Task]]
) -> None:
    """Store the pressures and, if corrections come next, the work on the `share` of the tiles."""
    first = VoxelSolution.first(problem, store)
    unmet = {
        name: interval
        for name, interval in zip(problem.goals, first.intervals, strict=True)
        if problem.excess(interval.size, interval.half_width) > 1
    }
    if unmet:
        aim = first._aim(*error_weights(problem, first.bounds, unmet))
        first._corrected(share(first._plan(aim)[2]), aim)
