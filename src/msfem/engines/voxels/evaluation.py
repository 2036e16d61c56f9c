"""The values at points, and the flows, of the first case's pair. They carry no guarantee."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.engines.solution import put_fixed_values
from msfem.engines.voxels.pairs import VoxelPairs
from msfem.engines.voxels.tiles import on_tiles
from msfem.problem.geometry import Cells, Side
from msfem.proof.voxels.terms import energy_terms
from msfem.proof.voxels.tile import number_of
from msfem.spaces.voxels import INSIDE
from msfem.spaces.voxels.hierarchical import CORNERS
from msfem.spaces.voxels.runs import ABSENT
from msfem.spaces.voxels.window import Block


class _TileFields(NamedTuple):
    numbers: Array
    corners: Array
    flows: Array


class PointFields:
    """Gives û and q̂ at points. It keeps the tiles of one call, since the next is often nearby."""

    def __init__(self, pairs: VoxelPairs) -> None:
        self._pairs = pairs
        self._kept: dict[Block, _TileFields] = {}

    def at(self, points: Sequence[Array]) -> Array:
        """û and the components of q̂, indexed [field, point]. û is NaN where nothing can flow."""
        model = self._pairs.model
        grid, problem = model.grid, model.problem
        index = grid.located(points)
        fields = np.zeros((1 + len(points), len(points[0])))
        fields[0] = np.nan
        for block, chosen in self._visit(index):
            tile = self._kept[block]
            positions = [k[chosen] - span.start + 1 for k, span in zip(index, block, strict=False)]
            voxels = tile.numbers[(*positions, 1)[2::-1]]
            chosen, voxels = chosen[voxels != ABSENT], voxels[voxels != ABSENT]
            widths = [grid.widths[a][index[a][chosen]] for a in grid.axes]
            shares = np.zeros((3, len(chosen)))
            for axis, lines in enumerate(grid.lines):
                own = index[axis][chosen]
                shares[axis] = t = (points[axis][chosen] - lines[own]) / np.diff(lines)[own]
                low, high = tile.flows[voxels, 2 * axis : 2 * axis + 2].T
                fields[1 + axis, chosen] = (
                    (low + t * (high - low)) * widths[axis] / np.prod(widths, 0)
                )
            factors = np.where(np.array(CORNERS)[..., None], shares, 1 - shares).prod(axis=1)
            fields[0, chosen] = (
                np.einsum("kp,pk->p", factors, tile.corners[voxels]) + problem.offset
            )
        if problem.has_region:
            extents = ((lines[k], lines[k + 1]) for lines, k in zip(grid.lines, index, strict=True))
            sets = grid.fixed_sets_on(Cells(tuple(extents)))
            put_fixed_values(problem, problem.cases[0], points, sets, fields[0])
        return fields

    def _visit(self, index: Sequence[Array]) -> list[tuple[Block, Array]]:
        """Each tile that holds some of these cells, with their numbers. Its fields are kept."""
        blocks = self._pairs.model.blocks
        starts = [np.unique([block[axis].start for block in blocks]) for axis in range(len(index))]
        places = [
            along.searchsorted(k, "right") - 1 for along, k in zip(starts, index, strict=True)
        ]
        numbers = np.ravel_multi_index(places[::-1], [len(along) for along in starts[::-1]])
        order = np.argsort(numbers, kind="stable")
        used, firsts = np.unique(numbers[order], return_index=True)
        needed = [blocks[number] for number in used]
        self._kept = {block: self._kept[block] for block in needed if block in self._kept}
        missing = [block for block in needed if block not in self._kept]
        self._kept.update(zip(missing, on_tiles(self._fields_on, missing), strict=True))
        return list(zip(needed, np.split(order, firsts[1:]), strict=False))

    def _fields_on(self, block: Block) -> _TileFields:
        pair = self._pairs.on(block)[0][0]
        return _TileFields(pair.tile.window.numbers, pair.corners, energy_terms([pair])[0].flows[0])


def balance(pairs: VoxelPairs) -> dict[str, float]:
    """What enters by each fixed set, side, leakage and source. It adds up to zero."""
    model = pairs.model
    problem = model.problem
    sides = [
        side
        for side in Side.every(problem.dimension)
        if side in problem.transfers
        or side in problem.cases[0].sources
        or side.axis in problem.periodic
    ]
    names = [
        *problem.fixed,
        *(side.name(problem.dimension) for side in sides),
        "leakage",
        "sources",
        "sinks",
    ]

    def on_tile(block: Block) -> Array:
        pair = pairs.on(block)[0][0]
        tile, is_own = pair.tile, pair.tile.window.is_own
        inflows = pair.unit * pair.inflows * is_own[:, None]
        sources = {p: s.middle * is_own[tile.at(p)] for p, s in pair.loads.sources.items()}
        voxels, faces, sets, _ = tile.fixed
        amounts = list(np.bincount(sets, inflows[voxels, faces], len(problem.fixed)))
        for side in sides:
            free = tile.at(side)[tile.is_free(tile.at(side), side)]
            amounts.append(inflows[free, number_of(side)].sum() + np.sum(sources.get(side, 0.0)))
        inside = sources.get(None, np.zeros(0))
        return np.array(
            [*amounts, inflows[:, INSIDE].sum(), inside.clip(0).sum(), inside.clip(max=0).sum()]
        )

    totals: dict[str, float] = {}
    for name, amount in zip(
        names, model.ranks.total(sum(on_tiles(on_tile, model.blocks))), strict=True
    ):
        is_present = None in problem.transfers if name == "leakage" else amount
        if is_present or name not in names[-3:]:
            totals[name] = totals.get(name, 0.0) + float(amount)
    return totals
