"""The medium as the solver sees it, and its cells sorted by the four pixels that they have."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msfem.arrays import Array, numbered
from msfem.proof.corners.pixels import Pixels
from msfem.spaces.rings import Lattice, Ring

_STAND_IN = 1e40  # this far beyond the medium's values lie those of insulators and fixed ghosts
_MOST_FLATNESS = 1e11
_WEAKEST = 0.75  # nearer to 1, r^λ would be too like r. The two together hold such corners well
_KEPT_BITS = 36  # widths that differ by rounding must make no new kinds
_COMMON = 256
_BATCH_NODES = 2**15


def singular_exponents(values: Array) -> Array:
    """λ, where four scalar values meet: tan(πλ/2) = √(Σa Σa⁻¹) / |s − 1/s|, s² = a₀a₂ / a₁a₃."""
    s = np.sqrt(values[0] / values[1]) * np.sqrt(values[2] / values[3])
    both = np.sqrt(values.sum(axis=0)) * np.sqrt((1 / values).sum(axis=0))
    return 2 / np.pi * np.arctan2(both, np.abs(s - 1 / s))


@dataclass(frozen=True, eq=False)
class Kinds:
    """The kinds of cell, numbered from the most common on. A *phase* is a distinct conductance."""

    conductance: Array
    """The positive conductances, indexed [axis, phase]."""
    phase_of: Array
    """The phase of each pixel."""
    phases: Array
    """The phases of each kind, indexed [quadrant, kind]."""
    of_cell: Array
    order: Array
    """The cells, by kind."""
    examples: Array
    """The pixels of one cell, indexed [quadrant, kind]."""

    @classmethod
    def of(cls, pixels: Pixels) -> "Kinds":
        lattice = Lattice(pixels.shape, Ring(1))
        values = _stand_ins(pixels)
        phase_of, first = numbered(*(_numbered_values(along) for along in values))
        grid = phase_of.reshape(pixels.shape)
        pairs = numbered(grid[:-1], grid[1:])[0]
        kinds, examples = numbered(pairs[:, :-1], pairs[:, 1:])
        by_count = np.argsort(-np.bincount(kinds.ravel()), kind="stable")
        of_cell = np.zeros(lattice.pixels, np.int32)
        of_cell[lattice.cells] = np.argsort(by_count)[kinds.ravel()]
        keys = of_cell[lattice.cells].astype(np.min_scalar_type(len(by_count)))
        order = lattice.cells[np.argsort(keys, kind="stable")]
        examples = lattice.quadrants(lattice.cells[examples[by_count]])
        return cls(values[:, first], phase_of, phase_of[examples], of_cell, order, examples)

    @property
    def count(self) -> int:
        return self.phases.shape[1]

    @cached_property
    def singular(self) -> Array:
        """λ for each kind. Any would be admissible."""
        values = np.sqrt(self.conductance).prod(axis=0)[self.phases]
        return np.minimum(singular_exponents(values), _WEAKEST)

    def batches(self, ring: Ring) -> list[Array]:
        """The cells in batches. A common kind has its own, which need just one matrix."""
        counts = np.bincount(self.of_cell[self.order])
        runs = np.split(self.order, np.cumsum(counts[counts >= _COMMON]))
        size = _BATCH_NODES // ring.size
        return [run[k : k + size] for run in runs for k in range(0, len(run), size)]

    def times(self, table: Array, cells: Array, vectors: Array) -> Array:
        """Each cell's matrix in a table of kinds, times its column of `vectors`."""
        kinds = self.of_cell[cells]
        if kinds.min() == kinds.max():
            return table[kinds[0]] @ vectors
        return (table[kinds] @ vectors.T[..., None])[..., 0].T


def _stand_ins(pixels: Pixels) -> Array:
    """The pixels' conductances, with finite ones in place of insulators and Dirichlet ghosts."""
    live = pixels.conductance[:, pixels.live]
    least, most = (live.min(), live.max()) if live.size else (1.0, 1.0)
    mean = np.sqrt(live[0]) * np.sqrt(live[1])
    values = np.where(pixels.fixed, most * _STAND_IN, least / _STAND_IN) + np.zeros((2, 1))
    values[:, pixels.live] = np.clip(live, mean / _MOST_FLATNESS, mean * _MOST_FLATNESS)
    return values


def _numbered_values(values: Array) -> Array:
    half = 1 << (51 - _KEPT_BITS)
    return np.unique((values.view(np.int64) + half) // (2 * half), return_inverse=True)[1]
