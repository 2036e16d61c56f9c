"""The energies of a pair on voxels, tile by tile, and the interval that they give.

On a tile, û may gain any polynomials that vanish where it meets another tile or an end, and q̂ the
curl of any that do so there and on insulators. Neither can spoil admissibility.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array
from msfem.problem.errors import InadmissiblePair
from msfem.proof.ball import UPWARDS, Ball
from msfem.proof.certificate import Interval, energy_interval
from msfem.proof.energy import PairBound
from msfem.proof.voxels import DATA_ROUNDING, VoxelPair
from msfem.spaces import de_rham
from msfem.spaces.de_rham import EVERYWHERE, across, along, difference, to_legendre

_BATCH_ENTRIES = 2**17

Tile = tuple[slice, ...]


def tiling(shape: tuple[int, ...], size: int) -> list[Tile]:
    """Blocks of at most `size` cells a side, which cover each cell once."""
    cuts = (np.linspace(0, n, -(-n // size) + 1).astype(int).tolist() for n in shape)
    return list(product(*([slice(*ends) for ends in pairwise(along)] for along in cuts)))


class Component(NamedTuple):
    """Matrices to its orthonormal coefficients on a cell."""

    of_coarse: Array
    of_correction: Array
    rounding: float
    """Times the norm of all that they multiply, this bounds the error."""


@cache
def components(degree: int, is_flux: bool) -> list[Component]:
    """Of the gradient of a potential, or of the curl of a vector potential."""
    found = []
    for axis, first, second in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        nodal, derivative = across(axis), difference(EVERYWHERE, axis, degree)
        if is_flux:
            nodal, blocks = along(axis), [np.empty(0)] * 3
            blocks[second] = difference(across(second), first, degree)
            blocks[first] = -difference(across(first), second, degree)
            blocks[axis] = 0 * blocks[first]
            derivative = np.hstack(blocks)
        coarse, own = to_legendre(nodal, 1, degree), to_legendre(nodal, degree, degree)
        size = np.linalg.norm(np.hstack([coarse, np.abs(own) @ np.abs(derivative)]))
        found.append(Component(coarse, own @ derivative, (derivative.shape[1] + 20) * EPS * size))
    return found


@dataclass(frozen=True, eq=False)
class TileField:
    """∇û or q̂ on the live cells of a tile, with the space of its corrections."""

    pair: VoxelPair
    tile: Tile
    degree: int
    is_flux: bool

    @cached_property
    def cells(self) -> Array:
        return self.pair.voxels.numbers[self.tile][self.pair.voxels.live[self.tile]]

    @cached_property
    def weights(self) -> Array:
        conductance = self.pair.voxels.conductance[:, self.cells]
        return 1 / conductance if self.is_flux else conductance

    @cached_property
    def numbers(self) -> Array:
        """Of a correction's coefficients, indexed [local, cell]. The last stands for zero."""
        live = self.pair.voxels.live
        ends = zip(self.tile, live.shape, strict=True)
        is_outer = np.array([[part.start == 0, part.stop == size] for part, size in ends])
        is_end = np.array([[True], [False], [False]])
        if self.is_flux:
            return de_rham.edge_numbers(live[self.tile], self.degree, is_outer & is_end)
        return de_rham.node_numbers(live[self.tile], self.degree, ~is_outer | is_end)

    def batches(self) -> Iterator[slice]:
        step = max(64, _BATCH_ENTRIES // (self.degree + 1) ** 3 // (1 + self.is_flux))
        return (slice(k, k + step) for k in range(0, len(self.cells), step))

    def coarse(self, batch: slice) -> list[Array]:
        """The pair's own coefficients of each component."""
        if self.is_flux:
            return list(self.pair.flux[..., self.cells[batch]])
        corners = self.pair.potential[self.pair.voxels.nodes[:, self.cells[batch]]]
        return [np.diff(corners.reshape(2, 2, 2, -1), axis=a).reshape(4, -1) for a in range(3)]

    def energy(self, correction: Array | None = None) -> Ball:
        """With any values for all numbers but the last."""
        if correction is not None:
            correction = np.append(correction[: self.numbers.max()], 0.0)
        total, square = Ball(), 0.0
        for batch in self.batches():
            local = None if correction is None else correction[self.numbers[:, batch]]
            parts = (
                components(self.degree, self.is_flux),
                self.coarse(batch),
                self.weights[:, batch],
            )
            for component, coarse, weights in zip(*parts, strict=True):
                values, sizes = component.of_coarse @ coarse, _squares(coarse)
                if local is not None:
                    values += component.of_correction @ local
                    sizes += _squares(local)
                energy = weights @ _squares(values)
                total += Ball(energy, EPS * sum(values.shape) * energy)
                square += component.rounding**2 * (weights @ sizes)
        return _moved(total, np.sqrt(square))


def _squares(values: Array) -> Array:
    return np.einsum("ic,ic->c", values, values)


def _moved(square: Ball, distance: float) -> Ball:
    """The squared norm of a field within that distance."""
    return square.widened(UPWARDS * distance * (2 * np.sqrt(square.upper) + distance))


def certified(pair: VoxelPair, energies: Ball) -> tuple[tuple[PairBound, ...], Interval]:
    """From ‖A∇û‖² and ‖q̂‖² on each tile of a tiling, indexed [field, tile].

    The flux is scaled by the factor s that makes E² = ‖A∇û‖² + s²‖q̂‖² − 2sF least.
    """
    if not np.isfinite(energies.middle + energies.radius).all():
        raise FloatingPointError("the fields are not finite")
    if not pair.defects().ok:
        raise InadmissiblePair(f"a computed pair is not admissible: {pair.defects()}")
    potential, flux = (
        Ball(*parts).total() for parts in zip(energies.middle, energies.radius, strict=True)
    )
    potential, flux = (
        b.widened(DATA_ROUNDING * b.upper) for b in (potential, _moved(flux, pair.flux_error))
    )
    scale = pair.flow.middle / flux.middle if flux.middle else 0.0
    square = potential + flux * scale**2 - pair.flow * (2 * scale)
    primal = PairBound(square, Ball(), np.sqrt(potential.middle), (np.array([abs(square.middle)]),))
    voxels = pair.voxels
    length, width, height = (voxels.volume.lengths[axis] for axis in voxels.axes)
    factor = Ball(shape := length / (width * height), EPS * (sum(voxels.live.shape) + 8) * shape)
    return (primal, primal.scaled(factor)), energy_interval(potential, primal, factor)
