"""What the stages hand on: rows of the history, in JSON."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias

from msfem.adapt.estimate import Estimate
from msfem.adapt.loop import Step
from msfem.bounds.admissibility import check_admissibility
from msfem.files import write_arrays, write_json

Row: TypeAlias = dict[str, Any]

log = logging.getLogger("msfem")


def rows_of(estimate: Estimate) -> list[Row]:
    """One row for each goal. No interval is recorded unless its primal pair passes the check."""
    admissibility = check_admissibility(estimate.primal.pair)
    if not admissibility.ok:
        raise ArithmeticError(f"the recovered pair is not admissible: {admissibility}")
    return [
        {
            "goal": name,
            "enrichment": "domain" if goal.handbook_unknowns else "none",
            "q_msfem": goal.approximation,
            "lower": goal.bound.interval.lower,
            "upper": goal.bound.interval.upper,
            "eta": goal.eta,
            "coarse_dofs": estimate.coarse.unknowns,
            "fine_dofs": estimate.coarse.mesh.unknowns,
            "handbook_dofs": goal.handbook_unknowns,
            "energy_bound": estimate.energy_bound,
            "energy_norm": estimate.primal.norm,
        }
        for name, goal in estimate.goals.items()
    ]


def record_run(steps: Iterable[Step], case: str, driver: str, history: Path, mesh: Path) -> None:
    """Run a loop to its end, and save its rows and its last discretisation."""
    rows = []
    for step in steps:
        shared = {"case": case, "driver": driver, "step": step.number, "action": step.action}
        rows += [shared | row | step.indicators.totals for row in rows_of(step.estimate)]
        log.info("%s", rows[-1])
    write_arrays(mesh, "discretisation", step.estimate.coarse.discretisation.arrays())
    write_json(history, "rows", {"rows": rows})
