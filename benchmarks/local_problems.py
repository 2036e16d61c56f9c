"""Time one oversampled local problem on each fine grid, by scikit-fem and by our own solver."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import skfem

from msfem.api.problems import read_for_the_paper
from msfem.engines.direct import Moments
from msfem.paper.offline.bilinear import BilinearProblem, diffusion, fine_mesh
from msfem.paper.offline.harmonic import plain_functions
from msfem.paper.offline.hierarchy import QUADRATURE_LEVEL, GridHierarchy
from msfem.paper.offline.linear import factorise
from msfem.paper.offline.local_problem import LocalProblem
from msfem.paper.offline.substructure import Substructure
from msfem.problem.medium import Tensor
from msfem.spaces.grid import Grid

CASE = Path(__file__).parents[1] / "config/cases/defect_sin.yaml"


def solve(kind: Callable[[Grid, Tensor], LocalProblem[Any]], moments: Moments) -> None:
    grid = moments.grid
    data = plain_functions(grid, grid).reshape(3, -1)
    kind(grid, moments.coefficient).extension(data.T[grid.on_boundary])


def by_our_solver(moments: Moments) -> None:
    solve(Substructure, moments)


def by_scikit_fem(moments: Moments) -> None:
    """Solve the local problem. Above degree 1, only assemble and factorise it, with A = 1."""
    grid = moments.grid
    if grid.degree == 1:
        solve(BilinearProblem, moments)
        return
    mesh = fine_mesh(grid.x.lines, grid.y.lines)
    basis = skfem.Basis(mesh, skfem.ElementQuadP(grid.degree), intorder=2 * grid.degree)
    stiffness = diffusion.assemble(basis, A=np.multiply.outer(np.eye(2), np.ones_like(basis.dx)))
    factorise(skfem.condense(stiffness, D=basis.get_dofs(), expand=False))


def least_seconds(work: Callable[[], None]) -> float:
    """The least processor time of five runs."""
    seconds = []
    for _ in range(5):
        started = time.process_time()
        work()
        seconds.append(time.process_time() - started)
    return min(seconds)


if __name__ == "__main__":
    hierarchy = GridHierarchy(read_for_the_paper(CASE))
    for number, level in enumerate(hierarchy.levels, start=1):
        grid = hierarchy.grid(hierarchy.patches // 2, number, layers=1)
        moments = Moments(hierarchy.medium, grid, QUADRATURE_LEVEL)
        theirs, ours = (least_seconds(partial(f, moments)) for f in (by_scikit_fem, by_our_solver))
        print(f"{level}, {grid.size} unknowns: scikit-fem takes {theirs / ours:.1f} times as long")
