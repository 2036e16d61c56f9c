"""The commands `init` and `check`."""

import shlex
from argparse import Namespace
from pathlib import Path

from msfem.cli.status import DONE
from msfem.digits import printable
from msfem.files import write_text
from msfem.problem.errors import ProblemError
from msfem.problem.geometry import Side

_FIGURE_TYPES = ".png", ".pdf", ".svg"


def init(arguments: Namespace) -> int:
    path = Path(arguments.file)
    if path.exists() or path.is_symlink():
        raise ProblemError(f"{path}: it exists already; name another file")
    write_text(path, Path(__file__).with_name("example.yaml").read_text(encoding="utf-8"))
    name = shlex.quote(str(path))
    print(f"Wrote {path}. Next:\n  msfem check {name}\n  msfem certify {name}")
    return DONE


def check(arguments: Namespace) -> int:
    from msfem.inputs.problem_file import read_problem

    problem = read_problem(arguments.file)
    path = Path(arguments.output or f"{Path(arguments.file).stem}-check.png")
    if path.suffix.lower() not in _FIGURE_TYPES:
        raise ProblemError(
            f"--output: {path}: expected a name that ends in {' or '.join(_FIGURE_TYPES)}"
        )
    if path.resolve() in {file.resolve() for file in problem.data_files}:
        raise ProblemError(f"--output: {path}: this would overwrite an input")
    from msfem.api.figures import condition, problem_figure, save

    save(problem_figure(problem), path)
    print(f"{arguments.file} is valid, and drawn in {path}")
    rows = [("domain", _box(problem.domain))]
    rows += [(side.name.lower(), condition(problem, side)) for side in Side]
    rows += [("goal", f"{name}, on {_box(goal.region)}") for name, goal in problem.goals.items()]
    print("\n".join(f"  {key:8}{printable(text)}" for key, text in rows))
    return DONE


def _box(box: tuple[float, float, float, float]) -> str:
    return "[{:.10g}, {:.10g}] x [{:.10g}, {:.10g}]".format(*box)
