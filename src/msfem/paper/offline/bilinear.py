"""The local problem of MsFEM on a bilinear fine grid, in scikit-fem (paper, section 2.2)."""

from typing import Any

import numpy as np
import skfem
from skfem.helpers import dot, grad, mul

from msfem.arrays import Array
from msfem.engines.direct import Moments
from msfem.paper.offline.linear import factorise
from msfem.spaces.gauss import gauss
from msfem.spaces.grid import Grid


@skfem.BilinearForm
def diffusion(u: Any, v: Any, w: Any) -> Any:
    """B(u, v) = ∫ A∇u·∇v."""
    return dot(mul(w.A, grad(u)), grad(v))


def harmonic_extensions(moments: Moments, boundary_values: Array) -> Array:
    """The solutions of −div(A∇φ) = 0 on the moments' grid, with φ = g on its boundary.

    Each row of `boundary_values` is one g, given at all the nodes. So is each row of the result.
    """
    mesh = fine_mesh(moments.grid)
    # The default mapping and the mesh refer to each other, which keeps large caches alive.
    mapping = skfem.MappingIsoparametric(mesh, skfem.ElementQuad1())
    basis = skfem.Basis(mesh, skfem.ElementQuad1(), mapping, quadrature=_gauss_rule())
    stiffness = diffusion.assemble(basis, A=_coefficient(moments, basis))
    boundary = basis.get_dofs()
    solve = factorise(skfem.condense(stiffness, D=boundary, expand=False))
    solutions = []
    for g in boundary_values:
        system = skfem.condense(stiffness, x=g, D=boundary)
        solutions.append(skfem.solve(*system, solver=lambda _, load: solve(load)))
    return np.array(solutions)


def fine_mesh(grid: Grid) -> Any:
    """The grid as a mesh of quadrilaterals. Nodes and cells are numbered with y running fastest."""
    x, y = np.meshgrid(*(axis.lines - axis.lines[0] for axis in grid), indexing="ij")
    k = np.arange(x.size).reshape(x.shape)
    corners = np.stack([k[:-1, :-1], k[1:, :-1], k[1:, 1:], k[:-1, 1:]]).reshape(4, -1)
    return skfem.MeshQuad(np.stack([x.ravel(), y.ravel()]), corners)


def _gauss_rule() -> tuple[Array, Array]:
    """The points and weights of the rule of 3 × 3 points, at which the moments of A are given."""
    t, w = gauss(3)
    return np.stack(np.meshgrid(t, t, indexing="ij")).reshape(2, -1), np.outer(w, w).ravel()


def _coefficient(moments: Moments, basis: Any) -> Array:
    """A at the Gauss points, as its projection onto biquadratics.

    The rule then integrates the stiffness as if it resolved A, however coarse the grid is. The
    moments hold the rule's weights already, so those are divided out.
    """
    grid, a = moments.grid, moments.coefficient
    xx, yy = grid.by_cell(a.xx), grid.by_cell(a.yy)
    xy = np.zeros_like(xx) if a.xy is None else grid.by_cell(a.xy)
    return np.array([[xx, xy], [xy, yy]]) / basis.dx
