"""Seeded random problems, through every route and every transformation: `make campaign`.

A family draws the keys of some problems, and a judge of their intervals. To add one, list it in
`FAMILIES`, or in `wild.FAMILIES` if it is only transformed. Each seed makes a trial through a
route, and every fourth also one under transformations. The seed fixes all that is drawn, so any
failure can be run alone.
"""

import argparse
import logging
import os
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction
from itertools import repeat
from pathlib import Path
from types import SimpleNamespace

import cell_data
import conditions
import images
import mpmath
import numpy as np
import on_voxels
import tensors
import truths
import volumes
import wild
from questions import Question
from threadpoolctl import threadpool_limits
from transformations import TRANSFORMATIONS, Comparison, Disagreement, Unanswered
from truths import ACROSS, EFFECTIVE, holds

from msfem import certify, make_problem, upscale
from msfem.api.sample import Sample
from msfem.engines.corners import CornerSolution
from msfem.engines.corners.stage import Stage
from msfem.engines.direct import FineSolution
from msfem.engines.patches.layout import PatchLayout
from msfem.engines.patches.solution import MultiscaleSolution
from msfem.engines.store import Store
from msfem.paper.bounds.enrichment import Enrichment
from msfem.paper.bounds.estimate import estimate
from msfem.paper.bounds.handbook import Handbook
from msfem.paper.bounds.patch_pairs import PatchPairs
from msfem.paper.offline.hierarchy import GridHierarchy
from msfem.paper.online.discretisation import Discretisation
from msfem.paper.online.solve import CoarseProblem
from msfem.problem.fields import ZERO
from msfem.problem.plane.view import plane_view


def by_certify(rng, problem):
    return certify(problem, max_steps=int(rng.integers(2)), jobs=1).goals


def on_any_grid(rng, problem):
    grid = truths.random_grid(rng, problem.domain)
    solution = FineSolution.on(problem.medium, grid, problem.cases, int(rng.integers(2)))
    return dict(zip(problem.goals, solution.intervals, strict=True))


def by_corners(rng, problem):
    """With further lines anywhere. It passes a full tensor on."""
    if problem.medium.xy != ZERO:
        return on_any_grid(rng, problem)
    grids = zip(
        Stage.first(problem).pixels.grid, truths.random_grid(rng, problem.domain), strict=True
    )
    lines = [np.union1d(own.lines, more.lines[: rng.choice([0, 9])]) for own, more in grids]
    solution = CornerSolution.on(Stage.on(problem, lines, 0), int(rng.integers(4)))
    return dict(zip(problem.goals, solution.intervals, strict=True))


def by_patches(rng, problem):
    ends = problem.domain[:2], problem.domain[2:]
    blocks = tuple(np.linspace(*e, rng.integers(2, 4)) for e in ends)
    cell, order = tuple((b - a) / rng.uniform(1, 6) for a, b in ends), int(rng.integers(1, 3))
    layout = PatchLayout(blocks, cell, order + int(rng.integers(3)), order)
    solution = MultiscaleSolution.on(problem.medium, layout, problem.cases, Store(problem.medium))
    return dict(zip(problem.goals, solution.intervals, strict=True))


def by_the_paper(rng, problem):
    hierarchy, layers = GridHierarchy(problem, [(2, int(rng.integers(1, 3)))]), int(rng.integers(2))
    chosen = Discretisation.uniform(hierarchy.shape, 1, layers, int(rng.integers(2)))
    coarse = CoarseProblem.on(hierarchy, Store(problem.medium), chosen, problem.loads)
    pairs = PatchPairs(coarse.mesh, problem.loads, rng.choice(["edges", "vertices"]))
    adjoints = {name: coarse.solve(goal.loads) for name, goal in problem.goals.items()}
    extent = rng.choice(["none", "0", "domain"])
    books = [] if extent == "none" else [Handbook(problem, name, 60) for name in problem.goals]
    enrichments = {book.goal: Enrichment.named(book, extent) for book in books}
    found = estimate(problem, coarse, pairs, coarse.solve(problem.loads), adjoints, enrichments)
    return {name: goal.bound.interval for name, goal in found.goals.items()}


def _square(rng, **keys):
    return {"domain": [0, 1, 0, 1], "mesh": {"coarse": rng.integers(1, 3, 2).tolist()}} | keys


def known(family):
    """One goal of a problem whose values are known."""

    def judged(rng, solve):
        keys, truth = family(rng)
        name = str(rng.choice(list(truth)))
        keys = {"domain": [0, 1, 0, 1]} | keys | {"goals": {name: keys["goals"][name]}}
        return holds(solve(keys)[name], truth[name])

    return judged


def featured(rng):
    """Layers with a speck, a kink, a near-zero or a wave. The resistance has a closed form."""
    c, w, a = (
        f"{v:.3g}"
        for v in (rng.uniform(0.1, 0.9), 10 ** rng.uniform(-5, -1), 10 ** rng.uniform(-1, 3))
    )
    n, phase = int(rng.integers(1, 9)), f"{rng.uniform(0, 6):.3f}"
    with mpmath.workdps(40):
        centre, width, height = map(mpmath.mpf, (c, w, a))

        def both(function):
            return function(centre / width) + function((1 - centre) / width)

        coefficient, resistance = [
            (
                f"1/(1 + {a}*exp(-((x - {c})/{w})^2))",
                1 + height * width * mpmath.sqrt(mpmath.pi) / 2 * both(mpmath.erf),
            ),
            (f"1/(1 + {a}/cosh((x - {c})/{w})^2)", 1 + height * width * both(mpmath.tanh)),
            (f"{w} + abs(x - {c})", both(mpmath.log1p)),
            (f"{w}^2 + (x - {c})^2", both(mpmath.atan) / width),
            (f"1 + 1/{a} + sin(2*pi*{n}*x + {phase})", 1 / mpmath.sqrt((1 + 1 / height) ** 2 - 1)),
        ][rng.integers(5)]
        truth = Fraction(str(1 / resistance))
    return _square(rng, coefficient=coefficient, boundary=ACROSS, goals=EFFECTIVE), {"q": truth}


def keller(rng, solve):
    """The conductivity of A along x, times that of 1/A along y, is 1."""
    cells = 10 ** rng.uniform(-1, 1, rng.integers(1, 5, 2)) ** rng.choice([1, 3])
    along, across = (
        solve(_square(rng, coefficient=a, boundary=ACROSS, goals=EFFECTIVE))["q"]
        for a in (cells, 1 / cells.T)
    )
    return max(along.lower, 0) * max(across.lower, 0) <= 1 <= along.upper * across.upper


def upscaled_laminate(rng, solve):
    """The harmonic and the arithmetic mean, in exact arithmetic."""
    layers = 10 ** rng.uniform(-4, 4, (1, rng.integers(1, 9)))
    found, exact = solve.upscale(layers).goals, [Fraction(value) for value in layers[0]]
    harmonic = len(exact) / sum(1 / value for value in exact)
    return holds(found["x"], harmonic) and holds(found["y"], sum(exact) / len(exact))


def reciprocity(rng, solve):
    """A source in one box gives the same sum of u over another as the reverse."""
    boxes = [(np.sort(rng.permutation(9)[:4].reshape(2, 2)) / 8).ravel().tolist() for _ in range(2)]
    a, b, c = rng.uniform(1, 9, 3).round(2)
    medium = {"xx": f"2 + sin({a}*x + y)", "yy": f"exp(cos({b}*y))", "xy": f"0.3*sin({c}*x*y)"}
    ends = []
    for well, gauge in (boxes, boxes[::-1]):
        source = {"background": 0, "boxes": [{"box": well, "value": 1}]}
        goals = {"q": {"kind": "mean", "box": gauge}}
        found = solve(_square(rng, coefficient=medium, source=source, goals=goals))["q"]
        area = (gauge[1] - gauge[0]) * (gauge[3] - gauge[2])
        ends.append((found.lower * area, found.upper * area))
    return ends[0][0] <= ends[1][1] and ends[1][0] <= ends[0][1]


# Each is drawn in proportion to its number. The cheap ones are drawn most.
FAMILIES = {
    "features": (known(featured), 4),
    "layers": (known(truths.layered), 6),
    "checkerboard": (known(truths.checkerboard), 5),
    "manufactured": (known(truths.manufactured), 2),
    "keller": (keller, 5),
    "upscale": (upscaled_laminate, 5),
    "reciprocity": (reciprocity, 1),
    "image": (images.keller, 4),
    "insulated image": (images.insulated_keller, 4),
    "self-dual image": (images.self_dual, 4),
    "channel": (images.channel, 2),
    "strips": (images.strips, 6),
    "image reciprocity": (images.reciprocity, 4),
    "laminated volume": (volumes.laminate, 2),
    "extruded volume": (volumes.extruded, 2),
    "permuted volume": (volumes.permuted, 2),
    "fixed regions": (conditions.having("fixed"), 3),
    "leakage": (conditions.having("leakage"), 3),
    "robin sides": (conditions.having("robin"), 3),
    "periodic sides": (conditions.having("periodic"), 3),
    "no dirichlet side": (conditions.having("closed"), 3),
    "curved dirichlet data": (conditions.having("curved"), 2),
    "insulators": (conditions.having("insulators"), 3),
    "mixed conditions": (conditions.mixed, 9),
    "cell data": (cell_data.any_conditions, 4),
    "electrodes": (conditions.electrodes, 2),
    "laminated tensor": (tensors.laminate, 3),
    "self-dual tensor": (tensors.self_dual, 2),
    "formula tensor": (tensors.of_formulas, 2),
}
ROUTES = {by_certify: 25, on_any_grid: 37, by_corners: 25, by_patches: 9, by_the_paper: 4}
_TRANSFORMED_EVERY = 4
_FLOWS_ON_CELLS = 0.3  # the share of those that a plane engine could take
_FOR_CORNERS = "strips", "image reciprocity"
_ON_CELLS = {
    by_certify: by_certify,
    on_any_grid: conditions.on_any_cells,
    by_corners: conditions.spoiled,
    by_patches: conditions.stopped_early,
    by_the_paper: conditions.to_the_tolerance,
}
_ON_VOXELS = {
    by_certify: on_voxels.voxels_by_certify,
    on_any_grid: on_voxels.voxels_corrected,
    by_corners: on_voxels.voxels_spoiled,
    by_patches: on_voxels.voxels_stopped_early,
    by_the_paper: on_voxels.voxels_corrected,
}
_VOXELS_EVERY = 3  # of the seeds; the engine for voxels then takes all that it can


class Routed:
    """A solver for the families. It takes one route, or the nearest that suits the problem."""

    def __init__(self, rng, family, route, prefers_voxels):
        self.rng, self.family, self.route = rng, family, route
        self.prefers_voxels = prefers_voxels
        self.routes, self.solved = [], []

    def __call__(self, keys):
        return self._solve(make_problem(**keys))

    def tensor(self, medium, boundary, cell_size=None, direction=None):
        """Solve what `upscale` would, for an array or for the keys of a medium."""
        with tempfile.TemporaryDirectory() as folder:
            if isinstance(medium, dict):
                medium = Question.for_upscale(medium).written(Path(folder, "cell.yaml"))
            (statement,) = Sample.read(medium, cell_size, direction, {}, boundary).problems.values()
        return self._solve(statement)

    def upscale(self, medium, **options):
        if not (self.prefers_voxels and np.ndim(medium) == 3):
            return upscale(medium, jobs=1, **options)
        goals = self.tensor(medium, "fixed", options["cell_size"], options["direction"])
        return SimpleNamespace(goals=goals)

    def _solve(self, problem):
        plane = plane_view(problem)
        if self.prefers_voxels and on_voxels.takes(problem):
            route, plane = _ON_VOXELS[self.route], None
        elif not plane or (problem.asks_for_flow and self.rng.random() < _FLOWS_ON_CELLS):
            route, plane = _ON_CELLS[self.route], None
        elif problem.medium.clusters or self.family in _FOR_CORNERS:
            route = by_certify if self.route is by_certify else by_corners
        elif any(goal.kind == "flow" or goal.loads.means for goal in plane.goals.values()):
            route = on_any_grid if self.route is by_the_paper else self.route
        else:
            route = self.route if problem.coarse else by_certify
        self.routes.append(route)
        self.solved.append(route(self.rng, problem if route is by_certify else plane or problem))
        return self.solved[-1]


def trial(seed, family=None, route=None, prefers_voxels=False):
    """Return the family, the route, how many problems were solved, and what went wrong."""
    rng = np.random.default_rng(seed)
    drawn = rng.choice(list(FAMILIES), p=[share / 100 for _, share in FAMILIES.values()])
    family = family or str(drawn)
    route = route or rng.choice(list(ROUTES), p=np.array(list(ROUTES.values())) / 100)
    solve = Routed(rng, family, route, prefers_voxels)
    try:
        fault = "" if FAMILIES[family][0](rng, solve) else f"a miss: {solve.solved}"
    except Exception as error:
        fault = repr(error)
    taken = solve.routes[0].__name__ if solve.routes else "upscale"
    return family, taken, max(len(solve.solved), 1), fault


def transformed_trial(seed, family=None, names=None, folder=None):
    """Return the family, the `Comparison` that solved its problems, and what went wrong.

    Half of the trials draw one of the wild families. The two problems of a disagreement are
    written to `folder`, if there is one.
    """
    rng = np.random.default_rng([seed, 1])
    drawn = rng.choice(list(wild.FAMILIES if rng.random() < 0.5 else FAMILIES))
    family = family or str(drawn)
    judge = wild.FAMILIES[family] if family in wild.FAMILIES else FAMILIES[family][0]
    solve = Comparison(rng, names)
    try:
        fault = "" if judge(rng, solve) else f"a miss after {solve.compared}"
    except Disagreement as error:
        fault = str(error)
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
            error.stated.written(folder / f"{seed}_stated.yaml")
            error.transformed.written(folder / f"{seed}_transformed.yaml")
    except Unanswered:
        fault = ""
    except Exception as error:
        fault = repr(error)
    return family, solve, fault


def trials(seed, arguments):
    """Return the counts of what a seed has solved, and a line for each failure."""
    counts, failures = Counter(), []
    if not arguments.transform:
        prefers_voxels = arguments.voxels or seed % _VOXELS_EVERY == 0
        family, route, solved, fault = trial(seed, arguments.family, None, prefers_voxels)
        counts.update(on_voxels.shared_runs)
        on_voxels.shared_runs.clear()
        counts.update({"problems": solved, family: solved, f"route {route}": solved})
        if fault:
            failures.append(f"seed {seed}, {family}, {route}: {fault}")
    if arguments.transform or (seed % _TRANSFORMED_EVERY == 0 and not arguments.voxels):
        names = [name for name in arguments.transform or () if name != "any"]
        family, solve, fault = transformed_trial(seed, arguments.family, names, arguments.keep)
        counts.update({"problems": 1 + len(solve.compared), "excused": len(solve.excused)})
        counts.update(f"after {name}" for chain in solve.compared for name in chain)
        if fault:
            failures.append(f"seed {seed}, {family}, transformed: {fault}")
    return counts, failures


def _arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", type=int, help="how many to solve, at least")
    parser.add_argument("--seed", type=int, default=0, help="the first")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="how many processes")
    parser.add_argument("--family", choices=[*FAMILIES, *wild.FAMILIES], help="draw only this one")
    parser.add_argument(
        "--transform",
        nargs="+",
        choices=["any", *TRANSFORMATIONS],
        help="skip the routes, and apply these transformations in turn",
    )
    parser.add_argument(
        "--voxels", action="store_true", help="give the engine for voxels all that it can take"
    )
    parser.add_argument("--keep", type=Path, help="a folder for the problems that disagree")
    arguments = parser.parse_args()
    if arguments.family in wild.FAMILIES and not arguments.transform:
        arguments.transform = ["any"]
    return arguments


def main():
    arguments, counts, faults = _arguments(), Counter(), 0
    logging.getLogger("msfem").setLevel(logging.ERROR)
    seed, batch = arguments.seed, min(arguments.problems, 400)
    with ProcessPoolExecutor(arguments.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        while counts["problems"] < arguments.problems:
            seeds, seed = range(seed, seed + batch), seed + batch
            for solved, failures in pool.map(trials, seeds, repeat(arguments), chunksize=5):
                counts.update(solved)
                faults += len(failures)
                for failure in failures:
                    print(failure, flush=True)
            print(
                f"before seed {seed}: {faults} failures; {dict(sorted(counts.items()))}", flush=True
            )
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
