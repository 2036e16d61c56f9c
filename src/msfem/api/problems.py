"""Read a problem, and refuse one that is ill-posed."""

from collections.abc import Mapping
from pathlib import Path

from msfem.api.routes import services
from msfem.errors import ProblemError
from msfem.inputs.document import Entry
from msfem.inputs.problem_file import problem_from
from msfem.problem.model import Problem
from msfem.problem.plane.model import PlaneProblem
from msfem.problem.plane.view import NotPlane, as_plane, plane_view


def read_problem(path: str | Path) -> Problem:
    """The problem that a YAML file states. Bad input raises `ProblemError`.

    >>> from pathlib import Path
    >>> import msfem
    >>> text = "{domain: [0, 2, 0, 1], coefficient: 1, goals: {u: {kind: mean}}}"
    >>> _ = Path("p.yaml").write_text(text)
    >>> list(msfem.read_problem("p.yaml").goals)
    ['u']
    """
    return problem_from(Entry.root(Path(path)), {}, _check)


def read_unchecked(path: str | Path) -> Problem:
    """The problem of a file, without the pass over its cells that shows it to be well-posed."""
    return problem_from(Entry.root(Path(path)), {}, lambda problem: None)


def make_problem(**keys: object) -> Problem:
    """The problem with these keys, which are those of a problem file.

    A field may also be a `Path`, or any array that `upscale` takes. A plain one is indexed
    [row, column] with row 0 at the bottom, or [z, y, x].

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
    """A file's problem for the paper's method, with other values for some of its parameters."""
    return _for_the_paper(problem_from(Entry.root(Path(path)), replaced or {}, _for_the_paper))


def _for_the_paper(problem: Problem) -> PlaneProblem:
    """The plane view, or a `ProblemError` that names what the paper's method does not take."""
    label = problem.cases[0].label
    try:
        plane = as_plane(problem)
    except NotPlane as lacking:
        feature, label = lacking.feature, lacking.label
    else:
        if problem.asks_for_flow:
            feature = "the goal flow"
        elif any(goal.loads.means for goal in plane.goals.values()):
            feature = "relative_to"
        elif problem.medium.clusters:
            feature, label = "insulators", problem.medium.label
        else:
            return plane
    raise ProblemError(f"{label}: the paper's method does not take {feature}; `certify` does")


def _check(problem: Problem) -> None:
    """Raise `ProblemError` if the problem is ill-posed. One that has a plane view is not."""
    if not plane_view(problem):
        services(problem).check(problem)
