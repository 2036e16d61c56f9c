"""A problem as plain data, so that the other solvers neither import msfem nor pay for it."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from msfem.engines.direct import jump_lines
from msfem.formulas.constants import Exact
from msfem.formulas.operations import Operation
from msfem.problem.fields import Field
from msfem.problem.formula import Formula
from msfem.problem.geometry import Cells
from msfem.problem.plane.loads import Loads
from msfem.problem.plane.model import PlaneProblem
from msfem.problem.resolution import survey
from msfem.spaces.grid import merged


@dataclass(frozen=True)
class Mesh:
    """A uniform mesh of `cells` a side, with the lines of the data's jumps added.

    With one cell a side, the jumps' lines are the whole mesh.
    """

    cells: int
    degree: int


def describe(problem: PlaneProblem, mesh: Mesh, path: Path) -> None:
    """Write the problem and its mesh to a file that `postfix.read` reads.

    It takes a scalar coefficient, homogeneous Neumann sides, and goals of kind mean or flux.
    """
    x, y = (
        merged(
            jump_lines(problem.medium, problem.cases, axis),
            np.linspace(*problem.domain.extent(axis), mesh.cells + 1),
        )
        for axis in (0, 1)
    )
    cells = Cells.between(x, y)
    arrays: dict[str, Any] = {"x": x, "y": y}

    def field(data: Field) -> list[Any]:
        """A postfix program. An array of values on the cells stands under its name."""
        if isinstance(data, Formula):
            return [_step(step) for step in data.program]
        values = data.sample(cells.centres)
        if values.size == 1:
            return [float(values.flat[0])]
        name = f"cells{len(arrays)}"
        arrays[name] = np.broadcast_to(values, cells.shape)
        return [name]

    def case(loads: Loads) -> dict[str, Any]:
        if loads.pre_flux or any(field(g.field) != [0] for g in loads.tractions.values()):
            raise ValueError(f"{problem.medium.label}: beyond what the benchmark's solvers take")
        ramp = loads.pre_gradient
        return {
            "source": field(loads.source.field),
            "pre_gradient": ramp and [ramp.axis, field(ramp.load.field)],
            "corners": (loads.corners + loads.offset).tolist(),
        }

    content = {
        "degree": mesh.degree,
        "coefficient": field(problem.medium.xx),
        "least": float(survey(problem.medium).smoothness.lo[0].min()),
        "dirichlet": [side.name(2) for side in problem.loads.dirichlet_sides],
        "goals": list(problem.goals),
        "cases": [case(loads) for loads in problem.cases],
    }
    np.savez(path, content=json.dumps(content), **arrays)


def _step(step: Exact | str | Operation) -> Any:
    if isinstance(step, Operation):
        return ["power", step.exponent] if step.name == "^" else step.name
    return step.value if isinstance(step, Exact) else step
