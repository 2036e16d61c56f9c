"""The local problems of MsFEM (paper, section 2.2), and the error of their fine grids."""

from typing import Any

import numpy as np

from msfem.arrays import Array, dot
from msfem.engines.direct import Moments, curl_load
from msfem.paper.offline.local_problem import LocalProblem
from msfem.paper.offline.substructure import Substructure
from msfem.problem.medium import Tensor
from msfem.spaces.grid import Grid


def plain_functions(patch: Grid, sample: Grid) -> Array:
    """s, t and st on the grid `sample`, where (s, t) maps the patch onto the unit square."""
    s = (sample.x.lines - patch.x.lines[0]) / np.ptp(patch.x.lines)
    t = (sample.y.lines - patch.y.lines[0]) / np.ptp(patch.y.lines)
    s, t = np.meshgrid(s, t, indexing="ij")
    return np.array([sample.bilinear(f) for f in (s, t, s * t)])


def local_problem(grid: Grid, weights: Tensor) -> LocalProblem[Any]:
    """The factorised local problem on a grid, for the weights of its coefficient."""
    if grid.degree == 1:
        from msfem.paper.offline.bilinear import BilinearProblem  # scikit-fem is slow to import

        return BilinearProblem(grid, weights)
    return Substructure(grid, weights)  # scikit-fem is far slower; docs/method.md has the figure


def harmonic_functions(patch: Grid, sample: Moments) -> Array:
    """The A-harmonic functions on S_K that equal s, t and st on its boundary, cut back to K.

    The first two are the harmonic coordinates w. With 1, the three span the classical basis.
    `sample` holds the moments of A on the grid of S_K, which may be the patch's own.
    """
    grid = sample.grid
    data = plain_functions(patch, grid).reshape(3, -1)
    solutions = local_problem(grid, sample.coefficient).extension(data.T[grid.on_boundary])
    solutions = solutions.T.reshape(3, *grid.shape)
    i, j = (np.searchsorted(grid[a].lines, patch[a].lines[0]) * patch.degree for a in (0, 1))
    return solutions[:, i : i + patch.x.size, j : j + patch.y.size].copy()


def coordinate_errors(moments: Moments, stream: LocalProblem[Any], coordinates: Array) -> Array:
    """∫ A⁻¹ρ_j·ρ_k on each cell, indexed [j, k, x, y], with ρ_j = curl ψ_j − A∇w_j.

    The stream function ψ_j minimises that error. It is the constitutive relation error of w_j at
    fixed boundary values, with no allowance for quadrature: an indicator, and no bound.
    """
    grid, plain = moments.grid, moments.plain
    gradients = [moments.vector(grid.gradient(w)) for w in coordinates]
    fluxes = []
    for dx, dy in gradients:
        load = stream.load(curl_load(moments, (plain * dx, plain * dy)))
        psi = stream.floating(load).reshape(grid.shape)
        fluxes.append(moments.vector(grid.curl(psi)))

    def product(j: int, k: int) -> Array:
        mixed = dot(fluxes[j], gradients[k]) + dot(fluxes[k], gradients[j])
        return moments.cell_sums(
            dot(moments.inverse.times(fluxes[j]), fluxes[k])
            + dot(moments.coefficient.times(gradients[j]), gradients[k])
            - plain * mixed
        )

    mixed = product(0, 1)
    return np.array([[product(0, 0), mixed], [mixed, product(1, 1)]])
