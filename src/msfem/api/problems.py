"""Read a problem, and refuse one that is ill-posed."""

from collections.abc import Mapping
from pathlib import Path

from msfem.errors import ProblemError
from msfem.inputs.document import Entry
from msfem.inputs.planar import curved_side
from msfem.inputs.problem_file import problem_from
from msfem.problem.geometry import Side
from msfem.problem.model import AnyProblem, Problem
from msfem.problem.plane.model import PlaneProblem


def read_problem(path: str | Path) -> AnyProblem:
    """The problem that a YAML file states. Bad input raises `ProblemError`.

    >>> from pathlib import Path
    >>> import msfem
    >>> text = "{domain: [0, 2, 0, 1], coefficient: 1, goals: {u: {kind: mean}}}"
    >>> _ = Path("p.yaml").write_text(text)
    >>> list(msfem.read_problem("p.yaml").goals)
    ['u']
    """
    return problem_from(Entry.root(Path(path)), {}, _check)


def make_problem(**keys: object) -> AnyProblem:
    """The problem with these keys, which are those of a problem file.

    A field may also be a `Path`, or a NumPy array: [row, column] with row 0 at the bottom, or
    [z, y, x].

    >>> import msfem
    >>> goals = {"level": {"kind": "mean"}}
    >>> problem = msfem.make_problem(domain=[0, 1, 0, 1], coefficient="1 + x*y", goals=goals)
    >>> problem.with_source("sin(pi*x)").tolerance
    0.01
    """
    return problem_from(Entry.of("make_problem", keys), {}, _check)


def read_for_the_paper(
    path: str | Path, replaced: Mapping[str, float] | None = None
) -> PlaneProblem:
    """With other values for some of the file's parameters."""
    problem = problem_from(Entry.root(Path(path)), replaced or {}, _refuse)
    assert isinstance(problem, PlaneProblem)
    return problem


def _refuse(problem: Problem) -> None:
    feature, label = _beyond_the_paper(problem)
    raise ProblemError(f"{label}: the paper's method does not take {feature}; `certify` does")


def _beyond_the_paper(problem: Problem) -> tuple[str, str]:
    """What it lacks, and where that is written."""
    goals, first = problem.goals.values(), problem.cases[0]
    sides = [side.name(2) for side in Side.every(2)]
    features = {
        "three dimensions": problem.dimension > 2,
        "fixed regions": any(name not in sides for name in problem.fixed),
        "leakage": None in problem.transfers,
        "Robin sides": any(problem.transfers),
        "periodic sides": problem.periodic,
        "a domain with no Dirichlet side": not problem.fixed,
        "the goal flow": any(goal.kind == "flow" for goal in goals),
        "relative_to": any(len(goal.regions) > 1 for goal in goals),
    }
    if used := [name for name, is_used in features.items() if is_used]:
        return used[0], first.label
    if datum := curved_side(first):
        return "Dirichlet data that is not affine", datum.label
    return "insulators", problem.medium.label


def _check(problem: Problem) -> None:
    from msfem.engines import cells

    cells.check(problem)
