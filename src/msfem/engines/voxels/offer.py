"""Which problems this engine takes, and at what cost."""

from math import prod

from msfem import ranks
from msfem.engines.solution import LAST_RESORT, Offer, Solution
from msfem.engines.store import Store
from msfem.problem.datum import Datum
from msfem.problem.fields import ZERO
from msfem.problem.model import Problem

LEAST_VOXELS = {2: 20_000, 3: 2_000}
"""In each dimension. On fewer, the engine for cells is done before the kernels are loaded."""


def suits(problem: Problem) -> bool:
    """Whether a problem has many cells, and no formula but for affine values on Dirichlet faces."""
    if problem.has_formula or problem.medium.xy != ZERO or problem.line_map.has_thin_gap:
        return False
    shape = [len(lines) - 1 for lines in problem.medium.lines()]
    # Every rank needs a layer of a volume.
    is_divisible = ranks.current().size <= (shape[2] if len(shape) == 3 else 1)
    return prod(shape) >= LEAST_VOXELS[len(shape)] and is_divisible and _has_affine_values(problem)


def _has_affine_values(problem: Problem) -> bool:
    """Whether each Dirichlet formula is affine along each axis, on flat boxes and with no seam."""
    axes = problem.domain.axes
    for case in problem.cases:
        for name, value in case.dirichlet.items():
            if not isinstance(value, Datum):
                continue
            fixed = problem.fixed[name]
            is_flat = not (fixed.cells or any(all(map(box.length, axes)) for box in fixed.boxes))
            if problem.periodic or not is_flat or any(map(value.bends_along, axes)):
                return False
    return True


def offer(problem: Problem, store: Store, last: Solution | None) -> Offer | None:
    """The offer for a problem that `suits`. Any plane engine that can take it comes first."""
    if not suits(problem):
        return None

    def start() -> Solution:
        from msfem.engines.voxels.solution import VoxelSolution

        # Its entries are large, so this store keeps them only on disk.
        return VoxelSolution.first(problem, Store(problem.medium, store.directory))

    return Offer(
        "voxels",
        2 * LAST_RESORT,
        start,
        is_alternative=False,
        starts_on_mesh=False,
        needs_fallback=True,
    )
