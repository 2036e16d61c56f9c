"""The pairs of the lowest degree. They are made anew from the pressures, on any tile."""

from dataclasses import dataclass

import numpy as np

from msfem.arrays import Array
from msfem.engines.voxels.detours import Detours, detours
from msfem.engines.voxels.flows import TileFlows
from msfem.engines.voxels.pressures import Pressures
from msfem.engines.voxels.tiles import on_tiles
from msfem.proof.admissibility import Admissibility
from msfem.proof.voxels import certificate
from msfem.proof.voxels.integrals import TileCertifier
from msfem.proof.voxels.model import VoxelModel
from msfem.proof.voxels.pair import TilePair
from msfem.proof.voxels.tile import VoxelTile
from msfem.spaces.voxels.entities import Entities
from msfem.spaces.voxels.window import Block

_UNIT_GROWTH, _MOST_UNITS_TRIED = 2.0**20, 6


@dataclass(frozen=True, eq=False)
class VoxelPairs:
    """All that is kept of the pairs of a problem's cases."""

    model: VoxelModel
    pressures: Pressures
    detours: Detours

    def on(self, block: Block) -> tuple[list[TilePair], Entities]:
        """Each case's pair on one of the model's tiles or on a union of them, and its vertices."""
        tile = VoxelTile(self.model, block)
        flows = TileFlows(tile, self.pressures)
        flows.balance(*self.detours.within(block))
        vertices = Entities.vertices(tile.window.neighbours)
        units = self.pressures.units.tolist()
        cases = zip(flows.loads, flows.fields, flows.inflows, units, strict=True)
        pairs = [
            TilePair(tile, loads, vertices, field.vertex_values(vertices), inflows, unit)
            for loads, field, inflows, unit in cases
        ]
        return pairs, vertices

    def records(self) -> Array:
        """The record of each of the model's tiles, with no corrections."""

        def record(block: Block) -> Array:
            return TileCertifier(self.on(block)[0]).integrals().record

        return np.array(on_tiles(record, self.model.blocks, label="tiles"))


def pairs_and_records(model: VoxelModel, pressures: Pressures) -> tuple[VoxelPairs, Array]:
    """The pairs of any pressures, and the records of all ranks' tiles with no corrections.

    The solver only estimates the unit of the flows. If they overflow it, a larger one is taken.
    """
    for _ in range(_MOST_UNITS_TRIED):
        pairs = VoxelPairs(model, pressures, detours(model, pressures))
        records = model.ranks.gathered(pairs.records())
        if not np.any(overflows := records["flux_jumps"].any(axis=0)):
            break
        pressures = pressures._replace(units=pressures.units * _UNIT_GROWTH**overflows)
    return pairs, records


@dataclass(frozen=True, eq=False)
class VoxelPair:
    """The potential and the flux of one case."""

    pairs: VoxelPairs
    case: int

    def defects(self) -> Admissibility:
        """The pair's defects, measured anew on every tile."""
        records = self.pairs.model.ranks.gathered(self.pairs.records())
        return certificate.defects(records, self.case, self.pairs.pressures.units[self.case])
