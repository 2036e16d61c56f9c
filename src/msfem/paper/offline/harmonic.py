"""The local problems of MsFEM (paper, section 2.2), and the error of their fine grids."""

import numpy as np
from scipy import sparse

from msfem.arrays import Array, Sparse, dot
from msfem.engines.direct import Moments, assembled, curl_load, stiffness
from msfem.paper.offline.forms import diffusion_matrix
from msfem.paper.offline.ladder import EFFORT
from msfem.paper.offline.linear import factorise
from msfem.paper.offline.substructure import Substructure
from msfem.problem.medium import Medium
from msfem.spaces.grid import Grid


def plain_functions(patch: Grid, sample: Grid) -> Array:
    """s, t and st on the grid `sample`, where (s, t) maps the patch onto the unit square."""
    s, t = ((a.lines - k.lines[0]) / np.ptp(k.lines) for a, k in zip(sample, patch, strict=True))
    s, t = np.meshgrid(s, t, indexing="ij")
    return np.array([sample.bilinear(f) for f in (s, t, s * t)])


def harmonic_functions(medium: Medium, patch: Grid, sample: Grid) -> Array:
    """The A-harmonic functions on S_K that equal s, t and st on its boundary, cut back to K.

    The first two are the harmonic coordinates w. With 1, the three span the classical basis.
    `sample` is the grid on S_K, and may be the patch's own.
    """
    data = plain_functions(patch, sample).reshape(3, -1).T
    # scikit-fem loops over pairs of basis functions, which is slow at a high degree.
    assemble = diffusion_matrix if sample.degree == 1 else stiffness
    local = Substructure(sample, assemble(sample, Moments(medium, sample, EFFORT).coefficient))
    solutions = local.extension(data[sample.on_boundary]).T.reshape(3, *sample.shape)
    i, j = (np.searchsorted(sample[a].lines, patch[a].lines[0]) * patch.degree for a in (0, 1))
    return solutions[:, i : i + patch.x.size, j : j + patch.y.size]


def coordinate_errors(moments: Moments, stream_matrix: Sparse, coordinates: Array) -> Array:
    """∫ A⁻¹ρ_j·ρ_k on each cell, indexed [j, k, x, y], with ρ_j = curl ψ_j − A∇w_j at its least.

    This local constitutive error bounds the error of w at fixed boundary values.
    """
    grid, plain = moments.grid, moments.plain
    pin = sparse.csr_array(([stream_matrix[0, 0]], ([0], [0])), stream_matrix.shape)
    solve = factorise(stream_matrix + pin)
    gradients = [moments.vector(grid.gradient(w)) for w in coordinates]
    loads = [assembled(grid, curl_load(moments, (plain * dx, plain * dy))) for dx, dy in gradients]
    fluxes = [moments.vector(grid.curl(solve(load).reshape(grid.shape))) for load in loads]

    def product(j: int, k: int) -> Array:
        mixed = dot(fluxes[j], gradients[k]) + dot(fluxes[k], gradients[j])
        return moments.cell_sums(
            dot(moments.inverse.times(fluxes[j]), fluxes[k])
            + dot(moments.coefficient.times(gradients[j]), gradients[k])
            - plain * mixed
        )

    return np.array([[product(j, k) for k in (0, 1)] for j in (0, 1)])
