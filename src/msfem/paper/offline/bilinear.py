"""The local problems on a bilinear fine grid, in scikit-fem (paper, section 2.2)."""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import skfem
from skfem.helpers import dot, grad, mul

from msfem.arrays import Array
from msfem.engines.direct import assembled
from msfem.paper.offline.banded import BandedCholesky
from msfem.paper.offline.local_problem import LocalProblem
from msfem.problem.medium import Tensor
from msfem.spaces.gauss import gauss
from msfem.spaces.grid import Grid

_WIDTH_BITS = 40  # grids whose cells agree to so many bits share a mesh


@skfem.BilinearForm
def diffusion(u: Any, v: Any, w: Any) -> Any:
    """B(u, v) = ∫ A∇u·∇v."""
    return dot(mul(w.A, grad(u)), grad(v))


class BilinearProblem(LocalProblem[Array]):
    """A local problem that scikit-fem meshes, assembles, condenses and solves.

    `weights` are those of its coefficient, as `Moments` has them. A load is a vector on the nodes.
    """

    def __init__(self, grid: Grid, weights: Tensor) -> None:
        self.grid = grid
        widths = _rounded_widths(grid.x.widths), _rounded_widths(grid.y.widths)
        basis, self._boundary, self._interior = _space(*widths)
        stiffness = diffusion.assemble(basis, A=_coefficient(grid, weights, basis))
        self._inside = skfem.condense(stiffness, I=self._interior, expand=False)
        on_boundary = stiffness[:, self._boundary]
        self._coupling, self._outside = on_boundary[self._interior], on_boundary[self._boundary]
        self._factors = BandedCholesky(self._inside)

    @cached_property
    def gram(self) -> Array:
        return self._outside.toarray() - self._factors.products(self._coupling)

    def load(self, on_cells: Array) -> Array:
        return assembled(self.grid, on_cells)

    def work(self, load: Array) -> Array:
        return load[self._boundary] - self._coupling.T @ self._factors.solve(load[self._interior])

    def extension(self, trace: Array, load: Array | None = None) -> Array:
        field = np.zeros((self.grid.size, *trace.shape[1:]))
        field[self._boundary] = trace
        forces = (0.0 if load is None else load[self._interior]) - self._coupling @ trace
        return skfem.solve(self._inside, forces, field, self._interior, solver=self._solver)

    def _solver(self, _: object, forces: Array) -> Array:
        return self._factors.solve(forces)


class _Space(NamedTuple):
    """A basis of scikit-fem, and the numbers of its nodes."""

    basis: Any
    boundary: Array
    interior: Array
    """The inner nodes. They run along the shorter side first, which keeps the band narrow."""


@lru_cache(maxsize=8)
def _space(x_widths: bytes, y_widths: bytes) -> _Space:
    """The bilinear functions on cells of these widths. Most patches of a level share them."""
    x, y = (np.append(0.0, np.frombuffer(widths).cumsum()) for widths in (x_widths, y_widths))
    mesh = fine_mesh(x, y)
    # The default mapping and the mesh refer to each other, which keeps large caches alive.
    mapping = skfem.MappingIsoparametric(mesh, skfem.ElementQuad1())
    basis = skfem.Basis(mesh, skfem.ElementQuad1(), mapping, quadrature=_gauss_rule())
    interior = np.arange(basis.N).reshape(len(x), len(y))[1:-1, 1:-1]
    interior = interior if len(y) <= len(x) else interior.T
    return _Space(basis, np.sort(basis.get_dofs().all()), interior.ravel())


def fine_mesh(x: Array, y: Array) -> Any:
    """The quadrilaterals between lines. Nodes and cells are numbered with y running fastest."""
    x, y = np.meshgrid(x, y, indexing="ij")
    k = np.arange(x.size).reshape(x.shape)
    corners = np.stack([k[:-1, :-1], k[1:, :-1], k[1:, 1:], k[:-1, 1:]]).reshape(4, -1)
    return skfem.MeshQuad(np.stack([x.ravel(), y.ravel()]), corners)


def _rounded_widths(widths: Array) -> bytes:
    mantissas, exponents = np.frexp(widths)
    return np.ldexp(np.round(np.ldexp(mantissas, _WIDTH_BITS)), exponents - _WIDTH_BITS).tobytes()


def _gauss_rule() -> tuple[Array, Array]:
    """The points and weights of the rule of 3 × 3 points, at which the weights of A are given."""
    t, w = gauss(3)
    return np.stack(np.meshgrid(t, t, indexing="ij")).reshape(2, -1), np.outer(w, w).ravel()


def _coefficient(grid: Grid, weights: Tensor, basis: Any) -> Array:
    """A at the Gauss points, as its projection onto biquadratics.

    The rule then integrates the stiffness as if it resolved A, however coarse the grid is. The
    weights hold the rule's own already, so those are divided out.
    """
    xx, yy = grid.by_cell(weights.xx), grid.by_cell(weights.yy)
    xy = np.zeros_like(xx) if weights.xy is None else grid.by_cell(weights.xy)
    return np.array([[xx, xy], [xy, yy]]) / basis.dx
