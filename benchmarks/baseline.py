"""The second baseline: plain scikit-fem with a direct solve, and no bound.

Its elements are biquadratic. Where the peer has a higher degree, cells are divided to give at
least as many unknowns.
"""

import json
import sys
from typing import Any

import numpy as np
import postfix
import skfem
from skfem.helpers import dot, grad


def values(path: str) -> dict[str, Any]:
    """The value of each goal of the problem that `description.py` wrote to this file."""
    content, arrays = postfix.read(path)
    lines = arrays.pop("x"), arrays.pop("y")
    parts = content["degree"] / 2  # of each of the peer's cells, along each axis
    if len(content["coefficient"]) == 1:
        parts = np.ceil(parts)  # the jumps must stay on lines
    x, y = (
        np.interp(np.linspace(0, len(c) - 1, round(parts * (len(c) - 1)) + 1), range(len(c)), c)
        for c in lines
    )
    basis = skfem.Basis(skfem.MeshQuad.init_tensor(x, y), skfem.ElementQuad2(), intorder=6)
    points = np.asarray(basis.global_coordinates())
    cell = tuple(np.searchsorted(c, p) - 1 for c, p in zip(lines, points, strict=True))
    variables = {"x": points[0], "y": points[1]} | {k: v[cell] for k, v in arrays.items()}

    def field(program: list[Any]) -> Any:
        return postfix.evaluate(program, variables, np)

    a = field(content["coefficient"])
    primal, *goals = content["cases"]
    source = field(primal["source"])
    matrix = skfem.BilinearForm(lambda u, v, _: a * dot(grad(u), grad(v))).assemble(basis)
    load = skfem.LinearForm(lambda v, _: source * v).assemble(basis)
    s, t = ((p - c[0]) / np.ptp(c) for p, c in zip(basis.doflocs, lines, strict=True))
    lifting = np.einsum("in,ij,jn->n", [1 - s, s], primal["corners"], [1 - t, t])
    distances = {"left": s, "right": 1 - s, "bottom": t, "top": 1 - t}
    fixed = np.flatnonzero(np.min([distances[side] for side in content["dirichlet"]], 0) < 1e-12)
    u = basis.interpolate(skfem.solve(*skfem.condense(matrix, load, x=lifting, D=fixed)))
    goal_values = {}
    for name, goal in zip(content["goals"], goals, strict=True):
        density = field(goal["source"]) * u
        if goal["pre_gradient"]:
            density += a * u.grad[goal["pre_gradient"][0]] * field(goal["pre_gradient"][1])
        goal_values[name] = {"value": float(np.sum(density * basis.dx))}
    return goal_values


if __name__ == "__main__":
    print(json.dumps({"goals": values(sys.argv[1])}))
