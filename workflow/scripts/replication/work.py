"""What a guaranteed goal costs `certify`, and each of its engines, in seconds of one core."""

import time
from collections.abc import Callable
from functools import partial

from msfem.api.certify import certify, certify_from
from msfem.api.result import Certification
from msfem.engines import direct
from msfem.engines.patches import MultiscaleSolution, first_layout
from msfem.engines.store import Store
from msfem.problem.plane.model import PlaneProblem
from replication.records import Row


def certify_rows(problem: PlaneProblem, tolerance: float) -> list[Row]:
    """The interval of each goal and the seconds that `certify` takes, at this tolerance."""
    return _timed(partial(certify, problem.whole, tolerance=tolerance, jobs=1))


def engine_rows(problem: PlaneProblem, engine: str, max_unknowns: int) -> list[Row]:
    """The same rows for one engine alone. There are none if a direct solve would not fit."""
    medium = problem.medium
    store = Store(medium, memory={})

    def by_patches() -> MultiscaleSolution:
        return MultiscaleSolution.on(medium, first_layout(problem), problem.cases, store)

    if engine == "patches":
        rows = _timed(partial(certify_from, problem, by_patches, direct.MAX_UNKNOWNS))
    else:
        offer = direct.offer(problem.whole, store, None)
        if not offer or offer.cost > max_unknowns:
            return []
        rows = _timed(partial(certify_from, problem, offer.start, max_unknowns))
    return [{"engine": engine} | row for row in rows]


def _timed(solve: Callable[[], Certification]) -> list[Row]:
    started = time.process_time()
    result = solve()
    shared = {"unknowns": result.unknowns, "seconds": time.process_time() - started}
    return [
        {"goal": name, "lower": i.lower, "upper": i.upper}
        | {"relative_bound": i.half_width / (abs(i.value) or 1.0), **shared}
        for name, i in result.goals.items()
    ]
