"""The offline stage of `certify`: one record for each kind of patch of a coarse grid."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.engines.direct import Moments, solver_memory
from msfem.engines.patches.basis import patch_basis
from msfem.engines.patches.layout import PatchLayout, rounding_of
from msfem.engines.patches.repeats import ALIKE, alike, block_lines, boxes_of, repeats
from msfem.engines.store import Store
from msfem.parallel import run_tasks, shared_zeros
from msfem.problem.geometry import Box
from msfem.problem.medium import Medium
from msfem.proof.patches.grams import VERSION, patch_record, record_type
from msfem.proof.patches.repeats import Likeness, likeness
from msfem.spaces.grid import Grid

log = logging.getLogger("msfem")


@dataclass(frozen=True, eq=False)
class Patches:
    """The cells of a coarse grid, with y running fastest. Those of one kind share a model."""

    medium: Medium
    layout: PatchLayout
    grid: Grid
    store: Store
    models: list[Box]
    kinds: Array
    likeness: Likeness

    @classmethod
    def of(cls, medium: Medium, layout: PatchLayout, grid: Grid, store: Store) -> "Patches":
        limits.reserve(2 * record_type(grid.degree).itemsize * grid.x.cells * grid.y.cells)
        blocks = layout.blocks
        block_models = store.get("models", [Grid.of(*blocks, 1)], lambda: repeats(medium, blocks))
        x, y = (_Cuts(block_lines(medium, blocks[a], a), blocks[a], grid[a].lines) for a in (0, 1))
        leaders = block_models[np.add.outer(x.block * (len(blocks[1]) - 1), y.block).ravel()]
        shapes = np.add.outer(x.shapes * grid.y.cells, y.shapes).ravel()
        keys = leaders * len(shapes) + shapes
        _, first, kinds = np.unique(keys, return_index=True, return_inverse=True)
        places = *np.divmod(first, grid.y.cells), *np.divmod(leaders[first], len(blocks[1]) - 1)
        models = [Box(*x.moved(i, m), *y.moved(j, n)) for i, j, m, n in zip(*places, strict=True)]
        boxes = boxes_of(grid.x.lines, grid.y.lines)
        return cls(medium, layout, grid, store, *_proved(medium, boxes, models, kinds))

    @cached_property
    def records(self) -> Array:
        """The record of each cell's model."""
        return self.solved(self.models)[self.kinds]

    def solved(self, models: Sequence[Box]) -> Array:
        """The records of some models, from the store or else computed."""
        layout, store = self.layout, self.store
        settings = VERSION, *layout.cell, layout.degree, layout.order, layout.quadrature_level
        keys = [store.key("patch", box, settings) for box in models]
        records, missing = shared_zeros((len(models),), record_type(layout.order)), []
        for k, key in enumerate(keys):
            if (stored := store.find(key)) is None:
                missing.append(k)
            else:
                records[k] = stored
        missing.sort(key=lambda k: -models[k].measure)  # so that no core waits long for the last

        def solve(task: int) -> None:
            grid = layout.fine_grid(self.medium, models[k := missing[task]])
            limits.reserve(patch_memory(grid, layout.order))
            moments = Moments(self.medium, grid, layout.quadrature_level)
            basis = patch_basis(moments, layout.order)
            record = patch_record(
                self.medium,
                grid,
                layout.order,
                basis.correctors,
                basis.streams,
                layout.quadrature_level,
            )
            records[k] = store.put(keys[k], record)

        if missing:
            largest = layout.fine_grid(self.medium, models[missing[0]])
            run_tasks(solve, len(missing), patch_memory(largest, layout.order), "patches solved")
        for k in missing:
            store.remember(keys[k], np.array(records[k]))
        log.info(
            "%d kinds of patch, %d of them from the store", len(keys), len(keys) - len(missing)
        )
        return records


def _proved(
    medium: Medium, boxes: Array, models: list[Box], kinds: Array
) -> tuple[list[Box], Array, Likeness]:
    """The models, kinds and likeness. A patch that is not proved like its model becomes one."""
    distances, order = np.zeros((2, len(kinds))), np.argsort(kinds, stable=True)
    for model, members in zip(
        models, np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1), strict=True
    ):
        if (others := members[np.any(boxes[members] != model, axis=1)]).size:
            distances[:, others] = likeness(medium, model, boxes[others])
    unlike = np.flatnonzero(~(distances.sum(axis=0) <= 2 * ALIKE))
    kinds[unlike], distances[:, unlike] = len(models) + np.arange(len(unlike)), 0.0
    models = models + [Box(*box) for box in boxes[unlike].tolist()]
    used, kinds = np.unique(kinds, return_inverse=True)
    return [models[k] for k in used], kinds, Likeness(*distances)


def patch_memory(grid: Grid, order: int) -> float:
    weights = 8.0 * 6 * grid.x.cells * grid.y.cells * (2 * grid.degree + 1) ** 2
    return weights + solver_memory(grid, (order + 1) ** 2)


class _Cuts:
    """The block of each coarse cell along one axis, and which cells lie alike in their blocks."""

    def __init__(self, block_lines: Sequence[Array], blocks: Array, lines: Array) -> None:
        self.block_lines, self.lines = block_lines, lines
        self.block = np.searchsorted(blocks, lines[:-1], side="right") - 1
        offsets = [
            np.array(ends) - blocks[b] for ends, b in zip(pairwise(lines), self.block, strict=True)
        ]
        self.shapes = alike(offsets, rounding_of(blocks))

    def moved(self, cell: int, block: int) -> list[float]:
        """The cell's ends, at the same place in another block."""
        own = self.block[cell]
        ends = self.lines[cell : cell + 2]
        if own != block:
            ends = np.interp(ends, self.block_lines[own], self.block_lines[block])
        return ends.tolist()
