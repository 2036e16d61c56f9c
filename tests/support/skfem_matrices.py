"""The cells' stiffness matrices of any degree by scikit-fem, to check our own assembly."""

import numpy as np
import skfem
from skfem.refdom import RefQuad

from msfem.paper.offline.bilinear import diffusion, fine_mesh
from msfem.spaces.axis import local_slopes, local_values
from msfem.spaces.gauss import gauss


class _LocalElement(skfem.ElementH1):
    """The local basis of `axis.py` on a square, of any degree, with no continuity of its own.

    The solver joins the cells. scikit-fem's ElementQuadP ignores the orientation of edges.
    """

    refdom = RefQuad

    def __init__(self, degree):
        self.degree = degree
        self.interior_dofs = (degree + 1) ** 2
        self.dofnames = ["u"] * self.interior_dofs

    def lbasis(self, reference_points, index):
        """The shape function f(s) g(t) of this index, and its gradient."""
        s, t = reference_points
        i, j = divmod(index, self.degree + 1)
        f, df = local_values(s, self.degree)[:, i], local_slopes(s, self.degree)[:, i]
        g, dg = local_values(t, self.degree)[:, j], local_slopes(t, self.degree)[:, j]
        return f * g, np.array([df * g, f * dg])


def diffusion_matrices(grid, weights):
    """The matrix of `diffusion` on each cell's local basis, for the moments of A."""
    basis = _basis(grid)
    # The moments hold the quadrature weights already, and scikit-fem applies them again.
    xx = grid.by_cell(weights.xx) / basis.dx
    yy = grid.by_cell(weights.yy) / basis.dx
    xy = 0 * xx if weights.xy is None else grid.by_cell(weights.xy) / basis.dx
    return diffusion.elemental(basis, A=np.array([[xx, xy], [xy, yy]])).tolocal()


def _basis(grid):
    """scikit-fem's basis on the grid, with the Gauss points at which the moments are given."""
    t, w = gauss(2 * grid.degree + 1)
    rule = np.stack(np.meshgrid(t, t, indexing="ij")).reshape(2, -1), np.outer(w, w).ravel()
    return skfem.Basis(
        fine_mesh(grid.x.lines, grid.y.lines),
        _LocalElement(grid.degree),
        quadrature=rule,
        disable_doflocs=True,
    )
