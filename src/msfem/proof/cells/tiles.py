"""Corrections of a higher degree on some cells of a block. None can spoil admissibility.

A correction of û vanishes where these cells meet the rest, and on fixed sets. A correction of q̂ is
the curl of stream functions that vanish where they meet the rest, and on every closed face.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache, cached_property
from itertools import pairwise, product
from math import ceil, prod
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
"""A box of a grid's cells, as a slice along each axis."""


def tiling(shape: Sequence[int], size: int) -> list[Block]:
    """Blocks of at most `size` cells a side, which cover each cell once."""
    slices = []
    for count in shape:
        cuts = np.linspace(0, count, ceil(count / size) + 1).astype(int).tolist()
        slices.append([slice(start, stop) for start, stop in pairwise(cuts)])
    return list(product(*slices))


class CorrectionSpace(NamedTuple):
    """The numbering of the `size` coefficients of a correction."""

    numbers: Array
    """Indexed [local, cell]. The number `size` stands for zero."""
    size: int


class CorrectionTile:
    """The spaces of the corrections of some degrees, on the active cells of a block.

    If a mask `marked` is given, only its cells take part.
    """

    def __init__(
        self, layout: Layout, block: Block, degrees: Degrees, marked: Array | bool = True
    ) -> None:
        self._layout, self._block, self.degrees = layout, block, degrees
        self._own = layout.active[block] & marked
        self.cells = layout.numbers[block][self._own]

    def _is_fixed(self, side: Side) -> Array:
        """For each of the tile's cells, whether its face on this side is a Dirichlet face."""
        return np.isin(self.cells, self._layout.dirichlet_faces[side][0], kind="table")

    def _is_at(self, side: Side) -> Array:
        """For each of the tile's cells, whether it touches this side of the block."""
        part = self._block[side.axis]
        return self._layout.index[side.axis][self.cells] == (part.start, part.stop - 1)[side.end]

    def _is_outer(self, side: Side) -> bool:
        """Whether this side of the block lies on a side of the domain that is not periodic."""
        part, size = self._block[side.axis], self._layout.shape[side.axis]
        is_last = part.stop == size if side.end else part.start == 0
        return is_last and side.axis not in self._layout.problem.periodic

    def _space(
        self, bases: Iterable[Basis], excluded: Array, fixed: Mapping[Side, Array]
    ) -> CorrectionSpace:
        """The functions of these bases that vanish on `excluded` cells and on `fixed` faces."""
        parts = []
        total = 0
        for basis in bases:
            numbers, count = free_numbers(self._own, excluded, basis, fixed)
            parts.append(np.where(numbers < 0, -1, numbers + total))
            total += count
        numbers = np.vstack(parts)
        return CorrectionSpace(np.where(numbers < 0, total, numbers), total)

    @cached_property
    def potentials(self) -> CorrectionSpace:
        """The space of the corrections of û. They are free on insulators and on Neumann sides."""
        sides = Side.every(len(self.degrees))
        rest = self._layout.active[self._block] & ~self._own
        fixed = {side: np.flatnonzero(self._is_fixed(side)) for side in sides}
        excluded = _with_halo(rest, [self._is_outer(side) for side in sides])
        return self._space([potential_basis(self.degrees)], excluded, fixed)

    @cached_property
    def streams(self) -> CorrectionSpace:
        """The space of the stream functions. They are free only on sides that are all Dirichlet."""
        is_open = [
            self._is_outer(side) and all(self._is_fixed(side)[self._is_at(side)])
            for side in Side.every(len(self.degrees))
        ]
        excluded = _with_halo(~self._own, is_open)
        return self._space(stream_bases(self.degrees).values(), excluded, {})


def _with_halo(excluded: Array, is_open: Sequence[bool]) -> Array:
    """A mask of a block's excluded cells, with one more layer of cells around it.

    That layer is excluded too, except beyond a side that `is_open`, where it repeats the cells
    inside.
    """
    widths = np.array(is_open, int).reshape(-1, 2)
    return np.pad(np.pad(excluded, widths, "edge"), 1 - widths, constant_values=True)


class Correction(NamedTuple):
    """Any coefficients in a tile's two spaces."""

    potential: Array
    stream: Array


class Layer:
    """The corrections of each case on one tile. They are zero on all other cells."""

    def __init__(self, tile: CorrectionTile, corrections: Mapping[int, Correction]) -> None:
        self.tile = tile
        # A last zero stands for all the coefficients that must vanish.
        self._padded = {
            case: Correction(
                np.append(potential[: tile.potentials.size], 0.0),
                np.append(stream[: tile.streams.size], 0.0),
            )
            for case, (potential, stream) in corrections.items()
        }

    def _local(self, space: CorrectionSpace, values: Array, cells: Array) -> Array:
        """A correction's coefficients on any cells, indexed [local, cell]."""
        at = self.tile.cells.searchsorted(cells).clip(max=len(self.tile.cells) - 1)
        numbers = space.numbers.take(at, axis=1)
        numbers[:, self.tile.cells[at] != cells] = space.size
        return values.take(numbers)

    def potential(self, case: int, cells: Array) -> Array:
        """The correction of a case's û at the nodes of some cells, indexed [local, cell]."""
        return self._local(self.tile.potentials, self._padded[case].potential, cells)

    def add_to(
        self, gradient: GaussField, flux: GaussField, case: int, cells: Array, counts: Degrees
    ) -> None:
        """Add a case's corrections, in place, to its gradient and its flux on some cells."""
        degrees = self.tile.degrees
        potentials = len(degrees) * [self.potential(case, cells)]
        gradient.add(GaussField.of(gradient_maps(degrees, counts), potentials))
        streams = len(degrees) * [self._local(self.tile.streams, self._padded[case].stream, cells)]
        flux.add(GaussField.of(curl_maps(degrees, counts), streams))


@cache
def gradient_maps(degrees: Degrees, counts: Degrees) -> list[Map]:
    """The maps from a potential's nodal values to each slope at a cell's Gauss points."""
    basis = potential_basis(degrees)
    return [
        sampling(gradient_basis(degrees, axis), counts).after(basis.difference(axis))
        for axis in range(len(degrees))
    ]


@cache
def curl_maps(degrees: Degrees, counts: Degrees) -> list[Map]:
    """The maps from the stream functions to each component of their curl at the Gauss points."""
    return [
        sampling(flux_basis(degrees, axis), counts).after(differences)
        for axis, differences in enumerate(circulations(degrees))
    ]


@cache
def circulations(degrees: Degrees) -> list[Array]:
    """The matrices from the stream functions' coefficients to those of each component of the flux.

    The stream function ψ of the axes a and b adds ∂_b ψ along a, and −∂_a ψ along b.
    """
    matrices = []
    for axis in range(len(degrees)):
        columns = []
        for (a, b), basis in stream_bases(degrees).items():
            if axis == a:
                columns.append(basis.difference(b))
            elif axis == b:
                columns.append(-basis.difference(a))
            else:
                columns.append(np.zeros((prod(flux_basis(degrees, axis).shape), prod(basis.shape))))
        matrices.append(np.hstack(columns))
    return matrices
