"""A problem on its own voxels: which of them are active, and how they are tiled."""

from functools import cached_property, partial

import numpy as np

from msfem.arrays import EPS, Array
from msfem.formulas.constants import Exact
from msfem.parallel import in_threads
from msfem.problem.geometry import Box, Cells
from msfem.problem.insulators import positive_range
from msfem.problem.model import LoadCase, Place, Problem
from msfem.proof.ball import Ball
from msfem.proof.cells import means
from msfem.proof.voxels.faces import fixed_faces, may_have_fixed_faces
from msfem.ranks import Ranks
from msfem.spaces.cell_grid import CellGrid
from msfem.spaces.voxels.runs import Runs
from msfem.spaces.voxels.window import Block, TileWindow, tiling

TILE = {2: 256, 3: 48}
"""The voxels along a side of a tile, in each dimension."""


class VoxelModel:
    """A problem with no formula but for affine Dirichlet data, on the grid of its own lines.

    A voxel is *active* if it conducts, lies in no fixed region, and its cluster may carry flow.
    """

    def __init__(self, problem: Problem, ranks: Ranks) -> None:
        self.problem, self.ranks = problem, ranks
        self.grid = grid = CellGrid(problem, problem.lines(), ranks)
        is_plane = problem.dimension == 2
        self.widths = [*grid.widths, np.ones(1)] if is_plane else grid.widths
        self.shape = tuple(map(len, self.widths))
        self.runs = conducting_runs(grid)
        self.layers = self.runs.layers
        of_widths = float(sum(errors.max() for errors in grid.width_errors))
        self.relative_error = of_widths / (1 - of_widths)
        """That of any product or quotient of a voxel's widths, as in `Layout.relative_error`."""
        self.blocks = self.tiling(1)
        self.winds = np.zeros(3, bool)
        """For each axis, whether some path goes round its period."""
        self._drop_idle_clusters()
        self.halo = self.runs.halo(ranks, 2 in problem.periodic)
        self.count = int(ranks.total(self.halo.own))
        """The active voxels of all ranks."""
        self.inverse_measures = {
            (number, box, place): means.inverse_measure(grid, case, box, place, with_insulators)
            for number, case in enumerate(problem.cases)
            for box, place, with_insulators in _mean_regions(case)
        }
        """One over the measure of each region over which a case takes a mean."""
        self.known_parts: list[Ball] = [means.known_part(grid, c, np.inf) for c in problem.cases]
        """For each case, as a goal: what the offset and the insides of fixed regions add to it."""

    def tiling(self, merged: int) -> list[Block]:
        """This rank's tiles, or unions of up to `merged` of them along each axis."""
        spans = range(self.shape[0]), range(self.shape[1]), self.layers
        return tiling(spans, TILE[self.problem.dimension], merged)

    def window(self, block: Block) -> TileWindow:
        return TileWindow(self.runs, block, self.problem.periodic)

    @cached_property
    def value_ranges(self) -> list[tuple[float, float]]:
        """The `positive_range` of A along each axis."""
        return [positive_range(field) for field in self.problem.medium.diagonal]

    def offset(self, case: int) -> float:
        """The constant that is taken off a case's u. Adjoints have none."""
        return 0.0 if case else self.problem.offset

    @cached_property
    def misfits(self) -> list[float]:
        """For each case, a bound on the error of a computed Dirichlet value less the offset."""
        misfits = []
        for number, case in enumerate(self.problem.cases):
            errors = [0.0]
            for name, value in case.dirichlet.items():
                if isinstance(value, Exact):
                    errors.append(float(np.ptp((value - Exact.of(self.offset(number))).ends)))
                    continue
                # The formula's rounding counts once for its evaluation and once for the rounded
                # coordinates. The last term is for the subtraction of the offset.
                for box in self.problem.fixed[name].boxes:
                    enclosure = value.field.enclose(Cells.of(*np.array(box)[:, None]))
                    size = enclosure.range.most + abs(self.offset(number))
                    errors.append(float(np.max(2 * enclosure.rounding + EPS * size)))
            misfits.append(float(np.max(errors)))
        return misfits

    def _drop_idle_clusters(self) -> None:
        """Leave out of the runs the clusters on which u is constant in every case."""
        labels, winds = self.runs.clusters(self.ranks, self.problem.periodic)

        def touches(block: Block) -> Array:
            window = self.window(block)
            faces = fixed_faces(self.grid, window)
            clusters = labels[self.runs.runs_of(window.nodes[faces.voxels])]
            count = len(self.problem.fixed)
            return np.column_stack(np.divmod(np.unique(clusters * count + faces.sets), count))

        blocks = [block for block in self.blocks if may_have_fixed_faces(self.grid, block)]
        rows = [np.empty((0, 2), int), *in_threads([partial(touches, block) for block in blocks])]
        is_kept = self.grid.may_flow(self.ranks.gathered(np.vstack(rows)).T, winds)
        self.runs = self.runs.kept(is_kept[labels])
        self.winds = np.asarray(winds.any(axis=0))


def conducting_runs(grid: CellGrid) -> Runs:
    """The voxels of a rank's slab that conduct, and lie in no fixed region."""
    width, height, depth = (*grid.shape, 1)[:3]

    def conducts(layers: range) -> Array:
        cells = grid.cells_at([range(width), range(height), layers][: len(grid.axes)])
        return np.atleast_3d(grid.conducts_on(cells, grid.fixed_sets_on(cells)))

    layers = grid.layers if len(grid.axes) == 3 else range(1)
    return Runs.of(conducts, (width, height, depth), layers, 2 in grid.problem.periodic)


def _mean_regions(case: LoadCase) -> list[tuple[Box, Place, bool]]:
    """The box and place of each of a goal's means, and whether that counts insulators."""
    regions = [(average.box, average.place, False) for average in case.averages]
    if case.gradient:
        regions.append((case.gradient.box, None, False))
    if case.flux:
        regions.append((case.flux.box, None, True))
    return regions
