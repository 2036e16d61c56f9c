"""Corrections of a higher degree on a block of cells. None can spoil admissibility.

Those of û vanish where the block meets the rest, and on fixed sets. Those of q̂ are curls, of
stream functions that vanish there and on all that is closed.
"""

from collections.abc import Sequence
from functools import cache, cached_property
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.problem.geometry import Wall
from msfem.spaces.de_rham import Degrees, Map, flux_basis, gradient_basis, potential_basis, sampling
from msfem.spaces.layout import Layout
from msfem.spaces.numbering import held_last, node_numbers, stream_bases, stream_numbers

Block = tuple[slice, ...]


def tiling(shape: Sequence[int], size: int) -> list[Block]:
    """Blocks of at most `size` cells a side, which cover each cell once."""
    cuts = (np.linspace(0, n, -(-n // size) + 1).astype(int).tolist() for n in shape)
    return list(product(*([slice(*ends) for ends in pairwise(along)] for along in cuts)))


class Space(NamedTuple):
    numbers: Array
    """Indexed [local, cell]. The number `size` stands for zero."""
    size: int


class Tile:
    def __init__(self, layout: Layout, block: Block, degrees: Degrees) -> None:
        self._layout, self._block, self.degrees = layout, block, degrees
        self._live = layout.live[block]
        self.cells = layout.numbers[block][self._live]

    def _is_held(self, wall: Wall) -> Array:
        return np.isin(self.cells, self._layout.held[wall][0], kind="table")

    def _is_at(self, wall: Wall) -> Array:
        part = self._block[wall.axis]
        return self._layout.index[wall.axis][self.cells] == (part.start, part.stop - 1)[wall.end]

    def _is_outer(self, wall: Wall) -> bool:
        part, size = self._block[wall.axis], self._layout.shape[wall.axis]
        is_last = part.stop == size if wall.end else part.start == 0
        return is_last and wall.axis not in self._layout.statement.periodic

    @cached_property
    def potentials(self) -> Space:
        faces = {
            wall: np.flatnonzero(
                self._is_held(wall) | (self._is_at(wall) & (not self._is_outer(wall)))
            )
            for wall in Wall.every(len(self.degrees))
        }
        numbers, free = held_last(node_numbers(self._live, self.degrees), self.degrees, faces)
        return Space(np.minimum(numbers, free), free)

    @cached_property
    def streams(self) -> Space:
        walls = Wall.every(len(self.degrees))
        is_open = [self._is_outer(w) and self._is_held(w)[self._is_at(w)].all() for w in walls]
        return Space(*stream_numbers(self._live, self.degrees, np.array(is_open).reshape(-1, 2)))


@cache
def gradients(degrees: Degrees, counts: Degrees) -> list[Map]:
    """From a potential's values at a cell's nodes to each component at its Gauss points."""
    differences = map(potential_basis(degrees).difference, range(len(degrees)))
    return [
        sampling(gradient_basis(degrees, a), counts).after(d) for a, d in enumerate(differences)
    ]


@cache
def curls(degrees: Degrees, counts: Degrees) -> list[Map]:
    """Likewise from the stream functions' coefficients. ψ of axes a and b has (∂_b ψ, −∂_a ψ)."""
    found = []
    for axis in range(len(degrees)):
        own = sampling(flux_basis(degrees, axis), counts)
        blocks = [
            basis.difference(b) if axis == a else -basis.difference(a) if axis == b
            else np.zeros((own.matrix.shape[1], np.prod(basis.shape)))
            for (a, b), basis in stream_bases(degrees).items()
        ]  # fmt: skip
        found.append(own.after(np.hstack(blocks)))
    return found
