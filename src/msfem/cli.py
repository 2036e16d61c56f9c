"""The `msfem` command."""

import argparse
import json
import logging
import sys
from collections.abc import Sequence
from math import inf

from threadpoolctl import threadpool_limits

from msfem.adapt.certify import MAX_STEPS, Certification, certify
from msfem.digits import printed
from msfem.problem.errors import ProblemError
from msfem.problem.model import Problem
from msfem.problem.problem_file import read_problem

CONVERGED, BAD_INPUT, LIMIT_REACHED, INTERRUPTED = 0, 2, 3, 130


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("msfem").setLevel(logging.INFO)
    try:
        _check_options(arguments)
        problem = read_problem(arguments.file)
        # The dense blocks are small, and BLAS threads only slow them down.
        with threadpool_limits(1):
            result = certify(problem, tolerance=arguments.tolerance, max_steps=arguments.max_steps)
    except ProblemError as error:
        print(f"msfem: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("msfem: interrupted", file=sys.stderr)
        return INTERRUPTED
    print(json.dumps(_summary(result)) if arguments.json else _table(result))
    if result.converged:
        return CONVERGED
    print(_shortfall(problem, result), file=sys.stderr)
    return LIMIT_REACHED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="msfem", description="Guaranteed intervals for goals of -div(A grad u) = f."
    )
    command = parser.add_subparsers(dest="command", required=True).add_parser(
        "certify",
        allow_abbrev=False,
        help="bound every goal of a problem file",
        description="Refine until the interval of every goal meets the tolerance.",
        epilog="Exit status: 0 converged; 2 bad input; 3 a limit came first (the intervals hold).",
    )
    command.add_argument("file", metavar="FILE", help="the problem, in YAML")
    command.add_argument(
        "--tolerance", type=float, metavar="T", help="relative half-width (default: the file's)"
    )
    command.add_argument(
        "--max-steps",
        type=int,
        default=MAX_STEPS,
        metavar="N",
        help="refinements at most; 0 stops at the first discretisation (default: %(default)s)",
    )
    command.add_argument("--json", action="store_true", help="print the result as one JSON object")
    return parser


def _check_options(arguments: argparse.Namespace) -> None:
    file, tolerance, steps = arguments.file, arguments.tolerance, arguments.max_steps
    if tolerance is not None and not 0 < tolerance < inf:
        raise ProblemError(f"{file}: --tolerance: must be positive and finite, not {tolerance:g}")
    if steps < 0:
        raise ProblemError(f"{file}: --max-steps: must be zero or more, not {steps}")


def _summary(result: Certification) -> dict[str, object]:
    return {
        "version": 1,
        "converged": result.converged,
        "reason": result.reason,
        "steps": result.steps,
        "unknowns": result.unknowns,
        "goals": {
            name: {"value": i.value, "lower": i.lower, "upper": i.upper}
            for name, i in result.goals.items()
        },
    }


def _table(result: Certification) -> str:
    rows = [("goal", "value", "lower", "upper")]
    rows += [(name, *printed(i.value, i.lower, i.upper)) for name, i in result.goals.items()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _shortfall(problem: Problem, result: Certification) -> str:
    lines = [f"msfem: the tolerance is not met: {result.reason}. The intervals still hold."]
    for name, interval in result.goals.items():
        if (
            interval.lower <= 0 <= interval.upper
            and interval.half_width > problem.absolute_tolerance
        ):
            lines.append(
                f"msfem: the interval of '{name}' holds zero. If that is its exact value, no "
                "relative tolerance can be met: set absolute_tolerance in the problem file."
            )
    return "\n".join(lines)
