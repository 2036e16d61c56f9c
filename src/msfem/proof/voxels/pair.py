"""A case's pair of the lowest degree on one tile, with its defects measured from its numbers.

The potential has a value at each vertex. The flux is given by its *inflows*: what enters each voxel
through each side and by leakage, not counting the sources. They are whole multiples of a unit, so
their sums are exact.
"""

from math import frexp
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.compiled import kernel
from msfem.errors import InadmissiblePair, ProblemError
from msfem.problem.geometry import Side
from msfem.problem.model import Place
from msfem.proof.cells.traces import clash, refuse_overlaid
from msfem.proof.voxels.loads import FACE_CORNERS, TileLoads, corner_points
from msfem.proof.voxels.tile import VoxelTile
from msfem.spaces.voxels import INSIDE
from msfem.spaces.voxels.entities import Entities
from msfem.spaces.voxels.runs import ABSENT

MOST_UNITS = 2**59
"""A bound on an inflow or a source, in units. A voxel has 14 of them, so no sum overflows."""
AGREEMENT = 2
"""Fixed values at one vertex must agree to this multiple of the case's misfit."""
_MULTIPLIERS = 0xBF58476D1CE4E5B9, 0x94D049BB133111EB  # odd, and so invertible modulo 2⁶⁴
_MOST_JUMPS = 16  # a periodic potential is kept within so many jumps of zero


def whole_units(values: Array, unit: float) -> Array:
    """The nearest multiples of a unit, as integers within `MOST_UNITS`."""
    return np.rint(np.clip(values / unit, -MOST_UNITS, MOST_UNITS)).astype(np.int64)


def _hashed(words: Array) -> Array:
    """A one-to-one function of 64 bits, in which each bit of the argument moves all the result."""
    words = words.view(np.uint64)
    for multiplier in _MULTIPLIERS:
        words = (words ^ (words >> np.uint64(31))) * np.uint64(multiplier)
    return words ^ (words >> np.uint64(31))


class TileDefects(NamedTuple):
    """How far a tile's own voxels are from admissible."""

    imbalance: float
    """A bound on the sum over the voxels of what the flux leaves of the exact sources."""
    largest_imbalance: float
    """The most that it leaves of one voxel's rounded sources."""
    flux_jumps: int
    """The faces where the inflows of two voxels disagree, or that are closed and have one."""
    checksums: Array
    """Sums of hashes of the potential and of the flux on the tile's faces. Over all tiles they add
    up to zero, modulo 2⁶⁴, if neighbours agree. If just one number differs, they cannot."""


class TilePair:
    """The pair with about these `values` at the vertices, and with these `inflows`.

    The values are replaced by the Dirichlet data where that is given. On a periodic side they are
    those at the start of the period. Fixed sets that disagree raise `ProblemError`.
    """

    def __init__(
        self,
        tile: VoxelTile,
        loads: TileLoads,
        vertices: Entities,
        values: Array,
        inflows: Array,
        unit: float,
    ) -> None:
        assert loads.tile is tile and vertices.neighbours is tile.window.neighbours
        assert inflows.dtype == np.int64 and inflows.shape == (tile.window.count, INSIDE + 1)
        assert values.dtype == np.float64
        misfit = tile.model.misfits[loads.number]
        if frexp(unit)[0] != 0.5:
            raise InadmissiblePair("the unit of the flows is no power of 2")
        self.tile, self.loads, self.inflows, self.unit = tile, loads, inflows, unit
        self.misfit = (1 + AGREEMENT) * misfit
        """A bound on the error of û at each fixed vertex."""
        self.sources: dict[Place, Array] = {
            place: whole_units(source.middle, unit) for place, source in loads.sources.items()
        }
        """The sources that the flux balances, in units."""
        self.corners = self._conforming(vertices, values, misfit)
        """û at the corners of each voxel."""

    def _conforming(self, vertices: Entities, values: Array, misfit: float) -> Array:
        tile, case = self.tile, self.loads.case
        problem = tile.model.problem
        voxels, sides, sets, overlaid = tile.fixed
        refuse_overlaid(problem, case, overlaid)
        at = voxels[:, None], FACE_CORNERS[sides]
        fixed, numbers = self.loads.fixed_values, vertices.numbers[at]
        rises = np.zeros(vertices.numbers.shape) if case.jumps else None
        for axis, jump in case.jumps.items():
            assert rises is not None and not fixed.any()
            self._refuse_on_seam(axis)
            rises[tile.on_seam(axis)[:, None], FACE_CORNERS[2 * axis + 1]] += jump
            fixed = fixed - rises[at]
            # The jump has at most 24 bits, so it adds to multiples of this with no rounding.
            step = np.spacing(4 * _MOST_JUMPS * abs(jump))
            values = np.rint(values.clip(-_MOST_JUMPS * abs(jump), _MOST_JUMPS * abs(jump)) / step)
            values *= step
        values[numbers] = fixed
        if np.any(wrong := ~(np.abs(values[numbers] - fixed) <= AGREEMENT * misfit)):
            face = np.flatnonzero(wrong.any(axis=1))[0]
            last = np.flatnonzero((numbers == numbers[wrong][0]).any(axis=1))[-1]
            place = corner_points(tile, voxels, sides).place(wrong)
            raise ProblemError(clash(problem, case, sets[face], sets[last], place))
        corners = values.take(vertices.numbers)
        return corners if rises is None else corners + rises

    def _refuse_on_seam(self, axis: int) -> None:
        """Refuse a fixed face on a periodic side across which u is to jump."""
        tile = self.tile
        for side in (Side(axis, 0), Side(axis, 1)):
            on_seam = tile.fixed.sides == 2 * axis + side.end
            on_seam &= np.isin(tile.fixed.voxels, tile.at(side))
            if on_seam.any():
                number = tile.fixed.sets[on_seam][0]
                place = tile.geometry(tile.fixed.voxels, side).place(on_seam)
                raise ProblemError(
                    clash(tile.model.problem, self.loads.case, number, number, place)
                )

    def defects(self) -> TileDefects:
        tile, window = self.tile, self.tile.window
        net = np.zeros(window.count, np.int64)
        of_loads = 0.0
        for place, source in self.loads.sources.items():
            voxels = tile.at(place)
            net[voxels] += self.sources[place]
            # Both numbers are doubles, and their difference is exact unless one was clipped.
            errors = source.radius + np.abs(source.middle - self.unit * self.sources[place])
            of_loads += float(errors[window.is_own[voxels]].sum())
        total, largest, jumps = _measure(
            window.neighbours, window.is_own, tile.is_grounded, self.inflows, net
        )
        return TileDefects(
            of_loads + self.unit * total, self.unit * largest, jumps, self._checksums()
        )

    def _checksums(self) -> Array:
        window, shape = self.tile.window, self.tile.model.shape
        sums = np.zeros((6, 2), np.uint64)
        for side in range(6):
            axis, end = divmod(side, 2)
            if not (voxels := window.outer_faces(side)).size:
                continue
            # A face is known by its axis, and by the voxel above it.
            above = [window.index(voxels, a) + (end if a == axis else 0) for a in range(3)]
            faces = 3 * np.ravel_multi_index(above, shape, "wrap") + axis
            values = self.corners[voxels[:, None], FACE_CORNERS[side]]
            if end and window.block[axis].stop == shape[axis]:
                values -= self.loads.case.jumps.get(axis, 0.0)
            upwards = (1 - 2 * end) * self.inflows[voxels, side]
            # The sum takes the sign off a zero. Flows are hashed with their unit.
            words = np.column_stack([(values + 0.0).view(np.int64), upwards])
            keys = _hashed(5 * faces[:, None] + np.arange(5))
            keys[:, 4] ^= np.float64(self.unit).view(np.uint64)
            hashes = _hashed(_hashed(keys) ^ words.view(np.uint64))
            hashes = -hashes if end else hashes
            sums[side] = hashes[:, :4].sum(), hashes[:, 4].sum()
        return sums.sum(axis=0)


@kernel
def _measure(
    neighbours: Array, is_own: Array, is_grounded: Array, inflows: Array, sources: Array
) -> tuple[float, float, int]:
    """The sum and the largest of the own voxels' imbalances, and how many inflows are wrong."""
    total = largest = 0.0
    wrong = 0
    for voxel in range(len(neighbours)):
        if not is_own[voxel]:
            continue
        net = sources[voxel]
        for side in range(INSIDE + 1):
            inflow = inflows[voxel, side]
            net += inflow
            other = neighbours[voxel, side] if side < INSIDE else ABSENT
            if not -MOST_UNITS <= inflow <= MOST_UNITS:
                wrong += 1
            elif other == ABSENT:
                wrong += inflow != 0 and not is_grounded[voxel, side]
            elif is_own[other]:
                wrong += inflow != -inflows[other, side ^ 1]
        total += abs(net)
        largest = max(largest, float(abs(net)))
    return total, largest, wrong
