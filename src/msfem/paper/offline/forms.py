"""The local problems' bilinear form, stated in scikit-fem."""

from typing import Any

import numpy as np
import skfem
from skfem.helpers import dot, grad, mul
from skfem.refdom import RefQuad

from msfem.arrays import Array
from msfem.problem.medium import Tensor
from msfem.spaces.axis import local_slopes, local_values
from msfem.spaces.gauss import gauss
from msfem.spaces.grid import Grid


@skfem.BilinearForm
def diffusion(u: Any, v: Any, w: Any) -> Any:
    """B(u, v) = ∫ A∇u·∇v."""
    return dot(mul(w.A, grad(u)), grad(v))


class _LocalElement(skfem.ElementH1):
    """The local basis of `axis.py` on a square, of any degree, with no continuity of its own.

    The solver joins the cells. scikit-fem's ElementQuadP ignores the orientation of edges.
    """

    refdom = RefQuad

    def __init__(self, degree: int) -> None:
        self.degree = degree
        self.interior_dofs = (degree + 1) ** 2
        self.dofnames = ["u"] * self.interior_dofs

    def lbasis(self, reference_points: Array, index: int) -> tuple[Array, Array]:
        """The shape function f(s) g(t) of this index, and its gradient."""
        s, t = reference_points
        i, j = divmod(index, self.degree + 1)
        f, df = local_values(s, self.degree)[:, i], local_slopes(s, self.degree)[:, i]
        g, dg = local_values(t, self.degree)[:, j], local_slopes(t, self.degree)[:, j]
        return f * g, np.array([df * g, f * dg])


def diffusion_matrices(grid: Grid, weights: Tensor) -> Array:
    """The matrix of `diffusion` on each cell's local basis, for the moments of A."""
    basis = _basis(grid)
    # The moments hold the quadrature weights already, and scikit-fem applies them again.
    xx = grid.by_cell(weights.xx) / basis.dx
    yy = grid.by_cell(weights.yy) / basis.dx
    xy = 0 * xx if weights.xy is None else grid.by_cell(weights.xy) / basis.dx
    return diffusion.elemental(basis, A=np.array([[xx, xy], [xy, yy]])).tolocal()


def _basis(grid: Grid) -> Any:
    """scikit-fem's basis on the grid, with the Gauss points at which the moments are given."""
    x, y = np.meshgrid(*(axis.lines - axis.lines[0] for axis in grid), indexing="ij")
    k = np.arange(x.size).reshape(x.shape)
    corners = np.stack([k[:-1, :-1], k[1:, :-1], k[1:, 1:], k[:-1, 1:]]).reshape(4, -1)
    mesh = skfem.MeshQuad(np.stack([x.ravel(), y.ravel()]), corners)
    t, w = gauss(2 * grid.degree + 1)
    rule = np.stack(np.meshgrid(t, t, indexing="ij")).reshape(2, -1), np.outer(w, w).ravel()
    # The default mapping and the mesh refer to each other, which keeps large caches alive.
    mapping = skfem.MappingIsoparametric(mesh, skfem.ElementQuad1())
    element = _LocalElement(grid.degree)
    return skfem.Basis(mesh, element, mapping, quadrature=rule, disable_doflocs=True)
