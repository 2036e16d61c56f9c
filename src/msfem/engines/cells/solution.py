"""The engine's `Solution`: a pair of degree 1, and the energies of its corrections on tiles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.engines.cells.elements import Elements
from msfem.engines.cells.flux import flows
from msfem.engines.store import Store
from msfem.parallel import run_tasks, shared_zeros
from msfem.problem.model import Problem
from msfem.problem.volume import Crossing
from msfem.proof.ball import Ball
from msfem.proof.certificate import Interval
from msfem.proof.energy import PairBound
from msfem.proof.tiles import Tile, TileField, certified, tiling
from msfem.proof.voxels import VoxelPair, Voxels

MAX_DEGREE = 7
TILE = 50
LIVE_BYTES, CELL_BYTES = 900, 24
"""At degree 1, for each cell that carries flow, and for each of any kind."""
_LOCAL_BYTES = 40  # for each coefficient of each cell of a tile
_POTENTIAL_ACCURACY, _FLUX_ACCURACY = 2e-3, 2e-5  # of the tolerance. Repairs magnify a flux's error
_RATE = 2.0  # the width falls as the degree to this power, or a little faster


@dataclass(frozen=True, eq=False)
class VolumeSolution:
    """Only the energies of the corrections are kept, so the fields are those of degree 1."""

    coarse: VoxelPair
    tiles: list[Tile]
    degrees: Array
    energies: Array
    """Indexed [middle or radius, û or q̂, tile]."""
    first_energies: Array
    can_try_harder = False

    @classmethod
    def first(cls, crossing: Crossing) -> "VolumeSolution":
        limits.reserve(CELL_BYTES * crossing.medium.values[0].size)
        voxels = Voxels(crossing)
        limits.reserve(CELL_BYTES * voxels.live.size + LIVE_BYTES * voxels.count)
        pair = _coarse_pair(voxels, min(crossing.tolerance, 0.02))
        tiles = [tile for tile in tiling(voxels.live.shape, TILE) if voxels.live[tile].any()]
        energies = _energies(pair, [(tile, 1) for tile in tiles])
        return cls(pair, tiles, np.ones(len(tiles), int), energies, energies)

    @cached_property
    def _certified(self) -> tuple[tuple[PairBound, ...], Interval]:
        return certified(self.coarse, Ball(*self.energies))

    @property
    def bounds(self) -> tuple[PairBound, ...]:
        return self._certified[0]

    @property
    def intervals(self) -> list[Interval]:
        return [self._certified[1]]

    @cached_property
    def _counts(self) -> Array:
        return np.array([np.count_nonzero(self.coarse.voxels.live[tile]) for tile in self.tiles])

    @property
    def unknowns(self) -> int:
        return int(self._counts @ self.degrees**3)

    @property
    def summary(self) -> str:
        degree = self.degrees.max(initial=1)
        return f"{self.unknowns} unknowns of degree up to {degree} in {len(self.tiles)} tiles"

    def fields_at(self, *points: Array) -> Array:
        """Where no flow passes, û is NaN."""
        pair, voxels, volume = self.coarse, self.coarse.voxels, self.coarse.voxels.volume
        found, places, widths, indices = np.zeros((4, len(points[0]))), [], [], []
        for axis in voxels.axes:
            lines = volume.lines(axis)
            indices.append(index := np.searchsorted(lines[1:-1], points[axis], "right"))
            widths.append(volume.widths[axis][index])
            places.append((points[axis] - lines[index]) / widths[-1])
        cells = voxels.numbers[tuple(indices)]
        found[0], live = np.nan, cells >= 0
        if live.any():
            t, sizes, cells = np.array(places)[:, live], np.array(widths)[:, live], cells[live]
            hats, length = np.stack([1 - t, t], axis=1), volume.lengths[voxels.axes[0]]
            corners = pair.potential[voxels.nodes[:, cells]].reshape(2, 2, 2, -1)
            found[0, live] = length * np.einsum("ijkc,ic,jc,kc->c", corners, *hats)
            flux = np.sum(pair.flux[..., cells] * hats, axis=1) * sizes / sizes.prod(axis=0)
            found[np.ix_(np.add(voxels.axes, 1), live)] = length * flux
        return found

    def pair(self, case: int) -> VoxelPair:
        """The adjoint is a multiple of the primal."""
        return self.coarse

    def keep(self, problem: Problem, store: Store) -> None:
        """Nothing here would serve another problem."""

    def refined(
        self, weights: Sequence[float], excess: float, more_effort: bool, max_unknowns: int
    ) -> "VolumeSolution | None":
        """Raise the degree of the tiles that promise most for their cost, until that may do."""
        order = np.flatnonzero(self.degrees < MAX_DEGREE)
        if not order.size:
            return None
        if self.degrees.min() > 1:
            # What a tile has gained so far tells how much error it had.
            p = self.degrees[order] * 1.0
            gained = np.sum(self.first_energies[0] - self.energies[0], axis=0)[order]
            gains = gained * (p**-_RATE - (p + 1) ** -_RATE) / (1 - p**-_RATE)
            ranks = np.argsort(-gains / (self._counts[order] * (p + 1) ** 4))
            wanted = 2 * self.bounds[0].cre ** 2 * (1 - 1 / excess)
            order = order[ranks[: np.searchsorted(np.cumsum(gains[ranks]), wanted) + 2]]
        degrees, energies = self.degrees.copy(), self.energies.copy()
        degrees[order] += 1
        new = _energies(self.coarse, [(self.tiles[k], int(degrees[k])) for k in order])
        old = energies[..., order]
        energies[..., order] = np.where(new.sum(axis=0) < old.sum(axis=0), new, old)
        return replace(self, degrees=degrees, energies=energies)


def _coarse_pair(voxels: Voxels, tolerance: float) -> VoxelPair:
    if not voxels.count:
        return VoxelPair(voxels, np.zeros(2), np.zeros((3, 2, 0)), 0.0, Ball())
    linear = np.empty(voxels.nodes.max() + 1)
    linear[voxels.nodes] = (np.nonzero(voxels.live)[0] + np.arange(8)[:, None] // 4) / len(
        voxels.live
    )
    pair = VoxelPair.of(voxels, linear[:-2], flows(voxels, _FLUX_ACCURACY * tolerance))
    if len(linear) == 2:
        return pair
    whole = TileField(pair, tuple(slice(0, n) for n in voxels.live.shape), 1, is_flux=False)
    correction = Elements(whole, may_round=False).solved(_POTENTIAL_ACCURACY * tolerance)
    return replace(pair, potential=pair.potential + np.append(correction, 0.0))


def _energies(pair: VoxelPair, jobs: Sequence[tuple[Tile, int]]) -> Array:
    """For tiles, each at a degree."""
    found = shared_zeros((2, 2, len(jobs)))
    sizes = (int(pair.voxels.live[tile].sum()) * 3 * (p + 1) ** 3 for tile, p in jobs)
    limits.reserve(memory := _LOCAL_BYTES * max(sizes, default=0))

    def solve(task: int) -> None:
        job, is_potential = divmod(task, 2)
        field = TileField(pair, *jobs[job], is_flux=not is_potential)
        correction = Elements(field, may_round=True).smoothed() if field.degree > 1 else None
        energy = field.energy(correction)
        found[:, int(field.is_flux), job] = energy.middle, energy.radius

    with limits.one_core(all(degree == 1 for _, degree in jobs)):
        run_tasks(solve, 2 * len(jobs), memory, "fields on tiles")
    return np.array(found)
