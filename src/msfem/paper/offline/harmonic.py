"""The local problems of MsFEM (paper, section 2.2), and the error of their fine grids."""

import numpy as np

from msfem.arrays import Array, dot
from msfem.engines.direct import Moments, curl_load, matrix_batches
from msfem.paper.offline.bilinear import harmonic_extensions
from msfem.paper.offline.substructure import Substructure
from msfem.spaces.grid import Grid


def plain_functions(patch: Grid, sample: Grid) -> Array:
    """s, t and st on the grid `sample`, where (s, t) maps the patch onto the unit square."""
    s = (sample.x.lines - patch.x.lines[0]) / np.ptp(patch.x.lines)
    t = (sample.y.lines - patch.y.lines[0]) / np.ptp(patch.y.lines)
    s, t = np.meshgrid(s, t, indexing="ij")
    return np.array([sample.bilinear(f) for f in (s, t, s * t)])


def potential_problem(moments: Moments) -> Substructure:
    """The local problem −div(A∇u) = f on the moments' grid, factorised."""
    return Substructure(moments.grid, matrix_batches(moments.grid, moments.coefficient))


def harmonic_functions(patch: Grid, sample: Moments) -> Array:
    """The A-harmonic functions on S_K that equal s, t and st on its boundary, cut back to K.

    The first two are the harmonic coordinates w. With 1, the three span the classical basis.
    `sample` holds the moments of A on the grid of S_K, which may be the patch's own.
    """
    grid = sample.grid
    data = plain_functions(patch, grid).reshape(3, -1)
    if grid.degree == 1:
        solutions = harmonic_extensions(sample, data)
    else:  # scikit-fem is far slower at a higher degree; docs/method.md has the measurement
        solutions = potential_problem(sample).extension(data.T[grid.on_boundary]).T
    solutions = solutions.reshape(3, *grid.shape)
    i, j = (np.searchsorted(grid[a].lines, patch[a].lines[0]) * patch.degree for a in (0, 1))
    return solutions[:, i : i + patch.x.size, j : j + patch.y.size].copy()


def coordinate_errors(moments: Moments, stream: Substructure, coordinates: Array) -> Array:
    """∫ A⁻¹ρ_j·ρ_k on each cell, indexed [j, k, x, y], with ρ_j = curl ψ_j − A∇w_j.

    The stream function ψ_j minimises that error. It is the constitutive relation error of w_j at
    fixed boundary values, with no allowance for quadrature: an indicator, and no bound.
    """
    grid, plain = moments.grid, moments.plain
    gradients = [moments.vector(grid.gradient(w)) for w in coordinates]
    fluxes = []
    for dx, dy in gradients:
        load = stream.eliminated(curl_load(moments, (plain * dx, plain * dy)))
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
