"""What the stages hand on: rows of the tables, in JSON."""

import logging
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from msfem.arrays import Array
from msfem.files import write_json
from msfem.paper.adapt.loop import AdaptiveStep
from msfem.paper.bounds.cut_off import inner_region
from msfem.paper.bounds.estimate import Estimate
from msfem.paper.bounds.handbook import Handbook
from msfem.paper.offline.clock import offline
from msfem.paper.online.discretisation import Discretisation
from msfem.problem.plane.model import PlaneProblem
from replication.fine_fields import FineFields

Row: TypeAlias = dict[str, Any]

NEAR_LAYERS = 2
_NOISE = 1e-9  # of the largest indicator; the digits of a smaller one are those of rounding

log = logging.getLogger("msfem")


def rows_of(estimate: Estimate, reference: FineFields | None = None) -> list[Row]:
    """The rows of an estimate, one for each goal. A `reference` adds the true energy error."""
    coarse = estimate.coarse
    shared = {
        "coarse_dofs": coarse.unknowns,
        "fine_dofs": coarse.mesh.unknowns,
        "local_solves": coarse.mesh.local_solves,
        "energy_bound": estimate.energy_bound,
        "energy_norm": estimate.primal.norm,
    }
    if reference:
        shared["energy_error"] = reference.distance(coarse.mesh, coarse.fields(estimate.values))
    return [
        {
            "goal": name,
            "enrichment": goal.enrichment,
            "q_msfem": goal.approximation,
            "lower": goal.bound.interval.lower,
            "upper": goal.bound.interval.upper,
            "eta": goal.eta,
            "cauchy_schwarz": goal.cauchy_schwarz,
            "handbook_dofs": goal.handbook_unknowns,
            "handbook_seconds": goal.handbook_seconds,
            **shared,
        }
        for name, goal in estimate.goals.items()
    ]


def recorded_run(
    problem: PlaneProblem,
    steps: Iterable[AdaptiveStep],
    reference: FineFields | None,
    handbooks: Sequence[Handbook] = (),
) -> tuple[list[Row], Discretisation]:
    """Run a loop to its end, for its rows and its last discretisation.

    A row's `seconds` are those of the loop so far, online and offline, and those of the edition of
    its own goal's handbook that it has needed.
    """

    def clocks() -> Array:
        on_handbooks = sum(handbook.clock.seconds for handbook in handbooks)
        return np.array([time.process_time() - on_handbooks - offline.seconds, offline.seconds])

    rows = []
    spent = np.zeros(2)
    resumed = clocks()
    for step in steps:
        spent += clocks() - resumed
        mesh = step.estimate.coarse.discretisation
        totals = step.indicators.totals
        noise = _NOISE * max(totals.values())
        shared = {"step": step.number, "action": step.action}
        shared |= {"online_seconds": spent[0], "offline_seconds": spent[1]}
        shared |= {name: total if total > noise else 0.0 for name, total in totals.items()}
        for row in rows_of(step.estimate, reference):
            row["seconds"] = spent.sum() + row["handbook_seconds"]
            rows.append(shared | row | _locality(problem, row["goal"], mesh))
        log.info("%s", rows[-1])
        del step  # its factors must not outlive it
        resumed = clocks()
    return rows, mesh


def _locality(problem: PlaneProblem, goal: str, mesh: Discretisation) -> Row:
    """How many patches have been refined, and how many of those lie near the goal's region."""
    refined = (mesh.levels > 0) | (np.bincount(mesh.tree.patches) > 1)
    near = inner_region(problem, problem.goals[goal].region, NEAR_LAYERS).ravel()
    return {"refined": int(refined.sum()), "refined_near": int(refined[near].sum())}


def write_rows(path: str | Path, rows: Iterable[Row], **labels: str) -> None:
    """Write the rows as JSON, each with these `labels` as its first columns."""
    write_json(path, "rows", {"rows": [labels | row for row in rows]})
