"""The intervals of a problem's goals, from the records of the tiles of all ranks."""

from collections.abc import Sequence

import numpy as np

from msfem.arrays import Array
from msfem.errors import InadmissiblePair
from msfem.problem.model import Goal
from msfem.proof.admissibility import Admissibility
from msfem.proof.ball import UPWARDS, Ball
from msfem.proof.cells.totals import Product, Totals
from msfem.proof.certificate import Interval, PairBound
from msfem.proof.voxels.model import VoxelModel
from msfem.proof.voxels.pair import MOST_UNITS
from msfem.proof.voxels.tile import number_of
from msfem.spaces.voxels.hierarchical import CORNERS


def certified(
    model: VoxelModel, records: Array, units: Array
) -> tuple[tuple[PairBound, ...], list[Interval]]:
    """The energy bound of each case's pair, and the interval of each goal.

    The `records` must be of tiles that cover each voxel once. `units` are the flows' own.
    """
    if not covers_once(records["block"], model.shape):
        raise InadmissiblePair("the tiles do not cover each voxel once")
    problem = model.problem
    # The exact sources less the flux's divergence add up to at most this, in size. Spreading a
    # floating cluster's net load changes them by no more than they were off.
    imbalances = 2 * UPWARDS * records["imbalance"].sum(axis=0)
    # Each part of that can be carried off along a path of at most this resistance.
    flux_errors = imbalances * np.sqrt(UPWARDS * records["resistance"].sum())
    products = records["products"].copy()
    largest = records["largest_potential"].max(axis=0)
    products[0, 1, Product.WORK] += UPWARDS * np.outer(largest, imbalances)
    totals = Totals(problem, products)
    bounds = tuple(
        totals.bound(case, 0.0, error, defects(records, case, units[case]))
        for case, error in enumerate(flux_errors.tolist())
    )
    known_parts = [_known_part(model, records, goal) for goal in problem.goals.values()]
    return bounds, totals.intervals(bounds, known_parts, model.winds)


def covers_once(blocks: Array, shape: Sequence[int]) -> bool:
    """Whether blocks, whose ends are indexed [block, axis, end], cover each voxel of a grid once.

    The mixed difference of a block's indicator is ±1 at its corners, and determines it. So the
    indicators add up to the grid's just if their signed corners do.
    """
    blocks = np.vstack([blocks, [[(0, count) for count in shape]]])
    signs = np.outer(np.append(np.ones(len(blocks) - 1), -1), (-1) ** np.sum(CORNERS, axis=1))
    corners = np.ravel_multi_index(
        [blocks[:, axis, ends] for axis, ends in enumerate(np.transpose(CORNERS))], np.add(shape, 1)
    )
    numbers = np.unique(corners.ravel(), return_inverse=True)[1]
    return not np.bincount(numbers, signs.ravel()).any()


def defects(records: Array, case: int, unit: float) -> Admissibility:
    """A case's defects. A jump counts as 1, and an imbalance by the largest flow that can be."""
    potential_sum, flux_sum = records["checksums"][:, case].sum(axis=0)
    return Admissibility(
        potential_jump=float(potential_sum != 0),
        flux_jump=float(flux_sum != 0 or records["flux_jumps"][:, case].any()),
        divergence=float(records["largest_imbalance"][:, case].max() / (MOST_UNITS * unit)),
    )


def _known_part(model: VoxelModel, records: Array, goal: Goal) -> Ball:
    """The part of a goal that the data settles, without any solve."""
    if side := model.problem.cases[goal.adjoint].given_flow:
        return Ball(*records["given_flows"][:, :, number_of(side)].T).total()
    return model.known_parts[goal.adjoint]
