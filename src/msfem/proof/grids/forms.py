"""The matrices and the load vectors of a mesh of patches, which serve every pair on it."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import groupby
from weakref import WeakKeyDictionary

import numpy as np

from msfem.arrays import Array, Vector
from msfem.problem.datum import Datum
from msfem.problem.line_map import LineMap
from msfem.problem.medium import Medium
from msfem.problem.plane.loads import Loads
from msfem.proof.grids.cell_grams import CellGrams, weighted
from msfem.proof.grids.expansions import Expansion, block_slopes, cell_blocks
from msfem.proof.grids.fields import Fields
from msfem.proof.grids.pair import Piece
from msfem.proof.grids.products import Products, products_on
from msfem.proof.grids.projections import FIELDS, Projections, project_fields, project_load
from msfem.proof.grids.quadrature import gershgorin
from msfem.spaces.grid import Grid

_STACK_COEFFICIENTS = 2**17  # the arrays of a stack then stay in the processor's cache


class PatchForms:
    """All that is integrated on one patch's grid. Each integral is computed once.

    `records` must be the `gram_records` of this medium on this grid. *Foreign* fields are those
    that are no polynomials on the grid's cells: an enrichment, or the vector loads π and γ.
    """

    def __init__(self, medium: Medium, grid: Grid, records: Array, quadrature_level: int) -> None:
        self.medium = medium
        self.grid = grid
        self.records = records
        self.quadrature_level = quadrature_level
        self._loads: dict[tuple[Datum, LineMap], Expansion] = {}
        self._vector_loads: dict[Loads, Fields | None] = {}
        self._projections: WeakKeyDictionary[Fields, Expansion] = WeakKeyDictionary()
        self._squares: WeakKeyDictionary[Fields, Products] = WeakKeyDictionary()
        self._sources: WeakKeyDictionary[Fields, Expansion] = WeakKeyDictionary()

    def load(self, load: Datum, line_map: LineMap) -> Expansion:
        """The load vector of a scalar load."""
        if (key := (load, line_map)) not in self._loads:
            self._loads[key] = project_load(load, line_map, self.grid, self.quadrature_level)
        return self._loads[key]

    def vector_loads(self, loads: Loads) -> Fields | None:
        """Fields that are zero but for π and γ, or None if neither acts on the patch."""
        if loads not in self._vector_loads:
            cell = Grid.of(self.grid.x.lines[[0, -1]], self.grid.y.lines[[0, -1]], 1)
            zero = Piece(cell, np.zeros((2, 2)), (np.zeros((2, 1)), np.zeros((1, 2))))
            fields = Fields(zero, loads, has_dirichlet_data=False)
            self._vector_loads[loads] = fields if fields.vector_loads else None
        return self._vector_loads[loads]

    def projections(self, foreign: Fields) -> Expansion:
        """The stack of the `Projections` of foreign fields."""
        if foreign not in self._projections:
            stack = project_fields(self.medium, foreign, self.grid, self.quadrature_level)
            self._projections[foreign] = stack
        return self._projections[foreign]

    def squares(self, foreign: Fields) -> Products:
        """The products of foreign fields with themselves."""
        if foreign not in self._squares:
            level = self.quadrature_level
            self._squares[foreign] = products_on(self.medium, self.grid, foreign, foreign, level)
        return self._squares[foreign]

    def source_beside(self, foreign: Fields) -> Expansion:
        """f + div q̂ for a foreign flux q̂: the source that is left to the patch's own flux."""
        if foreign not in self._sources:
            loads = foreign.loads
            self._sources[foreign] = project_load(
                loads.source, loads.line_map, self.grid, self.quadrature_level, foreign
            )
        return self._sources[foreign]


class Stack:
    """The cells of some patches of one degree, side by side. `numbers` are the patches' own."""

    def __init__(self, mesh: Sequence[PatchForms], numbers: list[int], line_map: LineMap) -> None:
        self.numbers = numbers
        self.patches = [mesh[k] for k in numbers]
        self.grids = grids = [patch.grid for patch in self.patches]
        self.degree = grids[0].degree
        self.areas = np.concatenate([grid.areas.ravel() for grid in grids])
        self.widths = (
            np.concatenate([grid.x.widths.repeat(grid.y.cells) for grid in grids]),
            np.concatenate([np.tile(grid.y.widths, grid.x.cells) for grid in grids]),
        )
        stretch = [line_map.relative_change(grid.x.lines, grid.y.lines).ravel() for grid in grids]
        records = np.concatenate([patch.records for patch in self.patches], axis=-1)
        self.coefficient, self.inverse = CellGrams.tensors(records, np.concatenate(stretch))
        self._ends = np.cumsum([0, *(grid.areas.size for grid in grids)]).tolist()

    @cached_property
    def least(self) -> Array:
        """A lower bound of the eigenvalues of A on each cell."""
        return 1 / gershgorin([entry.size for entry in self.inverse.entries])

    def blocks(self, fields: Sequence[Array]) -> Array:
        """The `cell_blocks` of a field that is given on every patch of the mesh."""
        return cell_blocks(self.grids, [fields[k] for k in self.numbers])

    def joined(self, part: Callable[[int, PatchForms], Expansion]) -> Expansion:
        """The function that is `part` of each patch and its number."""
        return Expansion.joined(list(map(part, self.numbers, self.patches)))

    def projections(self, foreign: Sequence[Fields | None]) -> list[Projections]:
        """The projections of each patch's foreign fields. The list is empty if none has any."""

        def part(k: int, patch: PatchForms) -> Expansion:
            if fields := foreign[k]:
                return patch.projections(fields)
            return Expansion.zero(self.degree, patch.grid.areas.size, (FIELDS,))

        has_any = any(foreign[k] for k in self.numbers)
        return [Projections.of(self.joined(part))] if has_any else []

    def split(self, values: Array) -> list[Array]:
        """Values on the stack's cells, as an [x, y] array for each of its patches."""
        spans = zip(self._ends, self._ends[1:], self.grids, strict=False)
        return [values[start:stop].reshape(grid.areas.shape) for start, stop, grid in spans]


class Polynomials:
    """The `Projections` of a potential and a flux that live on the grids of a stack.

    `lifting` bounds a function w and its two slopes on each cell. The potential stands for û + w.
    """

    def __init__(self, stack: Stack, potential: Array, lifting: Array, flux: Vector | None) -> None:
        p = stack.degree
        self._stack = stack
        self.potential = Expansion.of_blocks(potential, p, lifting[0])
        self.gradient = [
            Expansion.of_blocks(block_slopes(potential, a, stack.widths[a]), p, lifting[1 + a])
            for a in (0, 1)
        ]
        zero = Expansion.zero(p, len(stack.areas))
        self.flux = [Expansion.of_blocks(blocks, p) for blocks in flux] if flux else [zero, zero]

    @cached_property
    def weighted_gradient(self) -> Sequence[Expansion]:
        return weighted(self._stack.coefficient, self.gradient)

    @cached_property
    def weighted_flux(self) -> Sequence[Expansion]:
        return weighted(self._stack.inverse, self.flux)


class MeshForms:
    """The forms of all the patches, in a few stacks."""

    def __init__(self, patches: Sequence[PatchForms], line_map: LineMap) -> None:
        self.patches = patches
        self.line_map = line_map
        self.quadrature_level = patches[0].quadrature_level
        self.stacks: list[Stack] = []
        degrees = np.array([patch.grid.degree for patch in patches])
        for degree in np.unique(degrees):
            numbers = np.flatnonzero(degrees == degree).tolist()
            sizes = np.cumsum([patches[k].grid.local_size for k in numbers])
            places = dict(zip(numbers, sizes // _STACK_COEFFICIENTS, strict=True))
            runs = groupby(numbers, places.get)
            self.stacks += [Stack(patches, list(run), line_map) for _, run in runs]

    def by_patch(self, values: Sequence[Array]) -> list[Array]:
        """Values on the cells of each stack, as an [x, y] array for each patch."""
        arrays: dict[int, Array] = {}
        for stack, on_cells in zip(self.stacks, values, strict=True):
            arrays.update(zip(stack.numbers, stack.split(on_cells), strict=True))
        return [arrays[k] for k in range(len(self.patches))]
