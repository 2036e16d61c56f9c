"""The commands `init` and `check`."""

import shlex
from argparse import Namespace
from pathlib import Path

from msfem.cli.status import DONE
from msfem.cli.streams import say
from msfem.digits import printable
from msfem.errors import ProblemError, suggestion
from msfem.files import write_text
from msfem.problem.geometry import Box, Side

_FIGURE_TYPES = ".png", ".pdf", ".svg"


def init(arguments: Namespace) -> int:
    """Copy an example to a new problem file."""
    path = Path(arguments.file)
    if path.exists() or path.is_symlink():
        raise ProblemError(f"{path}: it exists already; name another file")
    examples = {file.stem: file for file in sorted(Path(__file__).with_name("examples").iterdir())}
    example = arguments.example.lower().replace("_", "-")
    if example not in examples:
        raise ProblemError(f"--example: unknown name '{example}'; {suggestion(example, examples)}")
    write_text(path, examples[example].read_text(encoding="utf-8"))
    name = shlex.quote(str(path))
    say(f"Wrote {path}. Next:\n  msfem check {name}\n  msfem certify {name}")
    return DONE


def check(arguments: Namespace) -> int:
    """Read a problem file, draw it, and list its conditions and goals."""
    from msfem.api.problems import read_problem

    problem = read_problem(arguments.file)
    path = Path(arguments.output or f"{Path(arguments.file).stem}-check.png")
    if path.suffix.lower() not in _FIGURE_TYPES:
        raise ProblemError(
            f"--output: {path}: expected a name that ends in {' or '.join(_FIGURE_TYPES)}"
        )
    if path.resolve() in {file.resolve() for file in problem.data_files}:
        raise ProblemError(f"--output: {path}: this would overwrite an input")
    from msfem.output.figures import save
    from msfem.output.problem_figure import condition, fixed_regions, problem_figure

    save(problem_figure(problem), path)
    say(f"{arguments.file} is valid, and drawn in {path}")
    rows = [("domain", _box(problem.domain))]
    dimension = problem.dimension
    rows += [(side.name(dimension), condition(problem, side)) for side in Side.every(dimension)]
    rows += [("fixed", f"{name}, {value}") for name, value in fixed_regions(problem).items()]
    for name, goal in problem.goals.items():
        where = " less ".join(map(_box, goal.regions))
        rows.append(("goal", f"{name}, on {where}" if where else f"{name}, a flow"))
    say("\n".join(f"  {key:8}{printable(text)}" for key, text in rows))
    return DONE


def _box(box: Box) -> str:
    return " x ".join("[{:.10g}, {:.10g}]".format(*box.extent(axis)) for axis in box.axes)
