"""The peer: NGSolve, with a conforming and a hybridised Raviart-Thomas solve of each case.

Both are condensed and use sparse Cholesky under the task manager. The interval has our formula,
without the allowances for quadrature and rounding.
"""

import json
import os
import sys
from math import pi, sqrt
from typing import Any

import ngsolve as ng
import numpy as np
import postfix
from netgen import meshing

_BONUS = 2  # orders of quadrature, for formulas


def tensor_mesh(x: Any, y: Any) -> Any:
    mesh = meshing.Mesh(dim=2)
    mesh.AddPoints(np.stack(np.meshgrid(x, y, [0.0], indexing="ij"), axis=-1).reshape(-1, 3))
    k = np.arange(len(x) * len(y), dtype=np.int32).reshape(len(x), -1)
    corners = np.stack([k[:-1, :-1], k[1:, :-1], k[1:, 1:], k[:-1, 1:]], axis=-1)
    mesh.AddElements(dim=2, index=mesh.AddRegion("domain", dim=2), data=corners.reshape(-1, 4))
    sides = {"bottom": k[:, 0], "right": k[-1], "top": k[::-1, -1], "left": k[0, ::-1]}
    for name, line in sides.items():
        edges = np.column_stack([line[:-1], line[1:]])
        mesh.AddElements(dim=1, index=mesh.AddRegion(name, dim=1), data=edges)
    return ng.Mesh(mesh)


class Peer:
    """The problem that `description.py` wrote, as NGSolve's mesh and coefficient functions."""

    def __init__(self, path: str) -> None:
        self.content, arrays = postfix.read(path)
        self.x, self.y = x, y = arrays.pop("x"), arrays.pop("y")
        self.mesh = tensor_mesh(x, y)
        self.degree = self.content["degree"]
        arrays["size"] = np.maximum.outer(np.diff(x), np.diff(y))
        self.variables = {"x": ng.x, "y": ng.y}
        on_cells = ng.L2(self.mesh, order=0)
        for name, values in arrays.items():
            self.variables[name] = ng.GridFunction(on_cells)
            self.variables[name].vec.FV().NumPy()[:] = values.ravel()
        self.a = self.field(self.content["coefficient"])
        self.bonus = _BONUS if len(self.content["coefficient"]) > 1 else 0
        self.dx = ng.dx(bonus_intorder=self.bonus)
        self.dirichlet = "|".join(self.content["dirichlet"])
        self.cases = [self.loads(**case) for case in self.content["cases"]]

    def field(self, program: list[Any]) -> Any:
        return ng.CF(postfix.evaluate(program, self.variables, ng)).Compile()

    def loads(self, source: Any, pre_gradient: Any, corners: Any) -> tuple[Any, Any, Any]:
        """The source f, the pre-gradient γ and the Dirichlet data of one load case."""
        ramp = [0.0, 0.0]
        if pre_gradient:
            ramp[pre_gradient[0]] = self.field(pre_gradient[1])
        s, t = ((c - line[0]) / np.ptp(line) for c, line in ((ng.x, self.x), (ng.y, self.y)))
        (a, b), (c, d) = corners
        lifting = (1 - s) * ((1 - t) * a + t * b) + s * ((1 - t) * c + t * d)
        return self.field(source), ng.CF(tuple(ramp)), lifting

    def solve(self, space: Any, bilinear: Any, linear: list[Any], trace: int | None) -> list[Any]:
        form = ng.BilinearForm(bilinear, condense=True, symmetric=True).Assemble()
        inverse = form.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky")
        solutions = []
        for functional, (_, _, lifting) in zip(linear, self.cases, strict=True):
            load, solution = ng.LinearForm(space), ng.GridFunction(space)
            load += functional
            forces = load.Assemble().vec
            on_sides = solution if trace is None else solution.components[trace]
            on_sides.Set(lifting, definedon=self.mesh.Boundaries(self.dirichlet))
            forces.data += form.harmonic_extension_trans * forces
            solution.vec.data += inverse * (forces - form.mat * solution.vec).Evaluate()
            solution.vec.data += form.harmonic_extension * solution.vec
            solution.vec.data += form.inner_solve * forces
            solutions.append(solution)
        return solutions

    def potentials(self) -> list[Any]:
        """The conforming potential of each load case."""
        space = ng.H1(self.mesh, order=self.degree, dirichlet=self.dirichlet)
        u, v = space.TnT()
        linear = [(f * v + self.a * ramp * ng.grad(v)) * self.dx for f, ramp, _ in self.cases]
        return self.solve(space, self.a * ng.grad(u) * ng.grad(v) * self.dx, linear, None)

    def fluxes(self) -> list[Any]:
        """The Raviart-Thomas flux of each load case, less its pre-flux Aγ."""
        mesh, order, n = self.mesh, self.degree - 1, ng.specialcf.normal(2)
        broken = ng.Discontinuous(ng.HDiv(mesh, order=order, RT=True))
        facets = ng.FacetFESpace(mesh, order=order, dirichlet=self.dirichlet)
        space = broken * ng.L2(mesh, order=order, lowest_order_wb=False) * facets
        (q, u, trace), (r, v, test) = space.TnT()
        bilinear = (q * r / self.a + u * ng.div(r) + v * ng.div(q)) * self.dx
        bilinear += -(trace * r * n + test * q * n) * ng.dx(element_boundary=True)
        linear = [(-f * v - ramp * r) * self.dx for f, ramp, _ in self.cases]
        return [solution.components[0] for solution in self.solve(space, bilinear, linear, 2)]

    def intervals(self) -> dict[str, Any]:
        """Each goal's corrected value, and its interval with no allowance for quadrature."""
        u, *adjoints = self.potentials()
        q, *adjoint_fluxes = self.fluxes()
        a = self.a
        residual = q - a * ng.grad(u)
        imbalance = self.cases[0][0] + ng.div(q)
        integrands = [residual * residual / a, (self.variables["size"] / pi * imbalance) ** 2]
        for z, r, (f, ramp, _) in zip(adjoints, adjoint_fluxes, self.cases[1:], strict=True):
            slope = ng.grad(z) - ramp
            value = f * u + ramp * q + residual * (r / a + slope) / 2 + imbalance * z
            integrands += [value, (r - a * slope) * (r / a - slope)]
        everything = ng.CF(tuple(integrands)).Compile()
        square, unbalanced, *rest = ng.Integrate(
            everything, self.mesh, order=2 * self.degree + 2 * self.bonus
        )
        factor = sqrt(square) / 2 + sqrt(unbalanced / self.content["least"])
        radii = (factor * sqrt(adjoint_square) for adjoint_square in rest[1::2])
        return {
            name: {"value": value, "lower": value - radius, "upper": value + radius}
            for name, value, radius in zip(self.content["goals"], rest[::2], radii, strict=True)
        }


if __name__ == "__main__":
    ng.SetNumThreads(len(os.sched_getaffinity(0)))
    ng.SetHeapSize(100_000_000)
    with ng.TaskManager():
        print(json.dumps({"goals": Peer(sys.argv[1]).intervals()}))
