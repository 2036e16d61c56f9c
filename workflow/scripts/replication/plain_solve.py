"""A case's goals by plain scikit-fem: a check that shares no solver and no quadrature with ours."""

from math import isqrt
from typing import Any

import numpy as np
import skfem
from skfem.helpers import dot, grad, mul

from msfem.arrays import Array
from msfem.problem.geometry import Points, Side
from msfem.problem.plane.loads import Loads
from msfem.problem.plane.model import PlaneProblem
from msfem.problem.resolution import with_lines

_MOST_UNKNOWNS = 100_000  # SciPy's direct solver then takes a few seconds
_ORDER = 6  # of the quadrature


def plain_values(problem: PlaneProblem, unknowns: int) -> dict[str, float]:
    """Each goal's value, from biquadratic elements with about so many unknowns. It has no bound."""
    loads = problem.loads
    cells = max(1, isqrt(min(unknowns, _MOST_UNKNOWNS)) // 2)
    mesh = skfem.MeshQuad.init_tensor(_lines(problem, 0, cells), _lines(problem, 1, cells))
    basis = skfem.Basis(mesh, skfem.ElementQuad2(), intorder=_ORDER)
    a = _coefficient(problem, basis)
    stiffness = skfem.BilinearForm(lambda u, v, _: dot(mul(a, grad(u)), grad(v))).assemble(basis)
    u, fixed = basis.zeros(), []
    for side in loads.dirichlet_sides:
        nodes = basis.get_dofs(_facets(mesh, side)).all()
        u[nodes] = loads.dirichlet_values(side, basis.doflocs[side.along, nodes])
        fixed.append(nodes)
    load = _load_vector(loads, basis, a)
    system = skfem.condense(stiffness, load, x=u, D=np.unique(np.concatenate(fixed)))
    u = skfem.solve(*system, permc_spec="MMD_AT_PLUS_A")  # the ordering for a symmetric matrix
    return {
        name: float(_load_vector(goal.loads, basis, a) @ u + goal.loads.weight * loads.offset)
        for name, goal in problem.goals.items()
    }


def _lines(problem: PlaneProblem, axis: int, cells: int) -> Array:
    """Uniform lines along an axis, and the jumps of the medium, the loads and the goals."""
    lines = with_lines(np.array(problem.domain.extent(axis)), problem.medium.jumps(axis))
    for loads in (problem.loads, *(goal.loads for goal in problem.goals.values())):
        for datum in (*loads.body, *loads.tractions.values()):
            lines = with_lines(lines, datum.jumps(axis))
    uniform = np.linspace(lines[0], lines[-1], cells + 1)
    # A uniform line very near a jump would make a sliver, in which the solver loses digits.
    distances = np.abs(uniform[:, None] - lines).min(axis=1)
    return np.union1d(lines, uniform[distances > (lines[-1] - lines[0]) / cells / 10])


def _facets(mesh: Any, side: Side) -> Array:
    """The numbers of the mesh's edges on one side of the domain."""
    along_axis = mesh.p[side.axis]
    line = along_axis.max() if side.end else along_axis.min()
    return np.flatnonzero((along_axis[mesh.facets] == line).all(axis=0))


def _points(basis: Any) -> Points:
    return Points.at(*np.asarray(basis.global_coordinates()))


def _coefficient(problem: PlaneProblem, basis: Any) -> Array:
    """The matrix A at the quadrature points."""
    a = problem.medium.sample(_points(basis))
    xx, yy, xy, _ = np.broadcast_arrays(a.xx, a.yy, 0.0 if a.xy is None else a.xy, basis.dx)
    return np.array([[xx, xy], [xy, yy]])


def _load_vector(loads: Loads, basis: Any, a: Array) -> Array:
    """∫ f v + ∫ (π + Aγ)·∇v + ∮ g v, for each basis function v."""
    points = _points(basis)
    source, vector = loads.source.sample(points), np.zeros((2, *basis.dx.shape))
    if pre_flux := loads.pre_flux:
        vector[pre_flux.axis] += pre_flux.load.sample(points)
    if pre_gradient := loads.pre_gradient:
        vector += a[pre_gradient.axis] * pre_gradient.load.sample(points)
    total = skfem.LinearForm(lambda v, _: source * v + dot(vector, grad(v))).assemble(basis)
    for side, traction in loads.tractions.items():
        facets = _facets(basis.mesh, side)
        on_side = skfem.FacetBasis(basis.mesh, basis.elem, facets=facets, intorder=_ORDER)
        g = np.broadcast_to(traction.sample(_points(on_side)), on_side.dx.shape)
        total += skfem.LinearForm(lambda v, w: w.g * v).assemble(on_side, g=g.copy())
    return total
