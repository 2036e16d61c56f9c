"""Corrections of a higher degree on some cells of a block. None can spoil admissibility.

Those of û vanish where these cells meet the rest, and on fixed sets. Those of q̂ are curls, of
stream functions that vanish there and on all that is closed.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache, cached_property
from itertools import pairwise, product
from math import prod
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.problem.geometry import Side
from msfem.proof.cells.fields import GaussField
from msfem.spaces.de_rham import (
    Basis,
    Degrees,
    Map,
    flux_basis,
    gradient_basis,
    potential_basis,
    sampling,
)
from msfem.spaces.layout import Layout
from msfem.spaces.numbering import free_numbers, stream_bases

Block = tuple[slice, ...]


def tiling(shape: Sequence[int], size: int) -> list[Block]:
    """Blocks of at most `size` cells a side, which cover each cell once."""
    cuts = (np.linspace(0, n, -(-n // size) + 1).astype(int).tolist() for n in shape)
    return list(product(*([slice(*ends) for ends in pairwise(along)] for along in cuts)))


class Space(NamedTuple):
    numbers: Array
    """Indexed [local, cell]. The number `size` stands for zero."""
    size: int


class CorrectionTile:
    """The active cells of a block, or those of them that are `marked`."""

    def __init__(
        self, layout: Layout, block: Block, degrees: Degrees, marked: Array | bool = True
    ) -> None:
        self._layout, self._block, self.degrees = layout, block, degrees
        self._own = layout.active[block] & marked
        self.cells = layout.numbers[block][self._own]

    def _is_fixed(self, side: Side) -> Array:
        return np.isin(self.cells, self._layout.dirichlet_faces[side][0], kind="table")

    def _is_at(self, side: Side) -> Array:
        part = self._block[side.axis]
        return self._layout.index[side.axis][self.cells] == (part.start, part.stop - 1)[side.end]

    def _is_outer(self, side: Side) -> bool:
        part, size = self._block[side.axis], self._layout.shape[side.axis]
        is_last = part.stop == size if side.end else part.start == 0
        return is_last and side.axis not in self._layout.problem.periodic

    def _space(self, bases: Iterable[Basis], excluded: Array, held: Mapping[Side, Array]) -> Space:
        parts, total = [], 0
        for basis in bases:
            numbers, count = free_numbers(self._own, excluded, basis, held)
            parts.append(np.where(numbers < 0, -1, numbers + total))
            total += count
        numbers = np.vstack(parts)
        return Space(np.where(numbers < 0, total, numbers), total)

    @cached_property
    def potentials(self) -> Space:
        sides = Side.every(len(self.degrees))
        rest = self._layout.active[self._block] & ~self._own
        held = {side: np.flatnonzero(self._is_fixed(side)) for side in sides}
        excluded = _with_halo(rest, [self._is_outer(side) for side in sides])
        return self._space([potential_basis(self.degrees)], excluded, held)

    @cached_property
    def streams(self) -> Space:
        sides = Side.every(len(self.degrees))
        is_open = [self._is_outer(w) and all(self._is_fixed(w)[self._is_at(w)]) for w in sides]
        return self._space(stream_bases(self.degrees).values(), _with_halo(~self._own, is_open), {})


def _with_halo(excluded: Array, is_open: Sequence[bool]) -> Array:
    """Beyond a wall all is excluded, unless it is open."""
    widths = np.array(is_open, int).reshape(-1, 2)
    return np.pad(np.pad(excluded, widths, "edge"), 1 - widths, constant_values=True)


class Correction(NamedTuple):
    """Any coefficients in a tile's two spaces."""

    potential: Array
    stream: Array


class Layer:
    """The corrections of each case on one tile. They are zero on all other cells."""

    def __init__(self, tile: CorrectionTile, corrections: Mapping[int, Correction]) -> None:
        self.tile, spaces = tile, (tile.potentials, tile.streams)
        self._padded = {
            case: Correction(*(np.append(v[: s.size], 0.0) for v, s in zip(c, spaces, strict=True)))
            for case, c in corrections.items()
        }

    def _local(self, space: Space, values: Array, cells: Array) -> Array:
        at = self.tile.cells.searchsorted(cells).clip(max=len(self.tile.cells) - 1)
        numbers = space.numbers.take(at, axis=1)
        numbers[:, self.tile.cells[at] != cells] = space.size
        return values.take(numbers)

    def potential(self, case: int, cells: Array) -> Array:
        return self._local(self.tile.potentials, self._padded[case].potential, cells)

    def add_to(
        self, gradient: GaussField, flux: GaussField, case: int, cells: Array, counts: Degrees
    ) -> None:
        streams = self._local(self.tile.streams, self._padded[case].stream, cells)
        degrees, count = self.tile.degrees, len(counts)
        gradient.add(
            GaussField.of(gradient_maps(degrees, counts), count * [self.potential(case, cells)])
        )
        flux.add(GaussField.of(curl_maps(degrees, counts), count * [streams]))


@cache
def gradient_maps(degrees: Degrees, counts: Degrees) -> list[Map]:
    """From a potential's values at a cell's nodes to each component at its Gauss points."""
    differences = map(potential_basis(degrees).difference, range(len(degrees)))
    return [
        sampling(gradient_basis(degrees, a), counts).after(d) for a, d in enumerate(differences)
    ]


@cache
def curl_maps(degrees: Degrees, counts: Degrees) -> list[Map]:
    """Likewise from the stream functions' coefficients."""
    own = (sampling(flux_basis(degrees, axis), counts) for axis in range(len(degrees)))
    return [each.after(d) for each, d in zip(own, circulations(degrees), strict=True)]


@cache
def circulations(degrees: Degrees) -> list[Array]:
    """From those to the coefficients of each component. ψ of axes a and b has (∂_b ψ, −∂_a ψ)."""
    return [
        np.hstack([
            basis.difference(b) if axis == a else -basis.difference(a) if axis == b
            else np.zeros((prod(flux_basis(degrees, axis).shape), prod(basis.shape)))
            for (a, b), basis in stream_bases(degrees).items()
        ])
        for axis in range(len(degrees))
    ]  # fmt: skip
