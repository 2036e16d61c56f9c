"""The `msfem` command."""

from __future__ import annotations

import argparse
import json
import logging
import os
import sys
import time
from collections.abc import Sequence
from math import inf
from typing import TYPE_CHECKING

import msfem
from msfem.digits import printed
from msfem.problem.errors import ProblemError

if TYPE_CHECKING:
    from msfem.adapt.certify import Certification
    from msfem.problem.model import Problem

CONVERGED, BAD_INPUT, LIMIT_REACHED, INTERRUPTED = 0, 2, 3, 130


def main(argv: Sequence[str] | None = None) -> int:
    started, arguments = time.monotonic(), _parser().parse_args(argv)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before NumPy starts threads of no use
    from msfem.report.summary import empty_summary, summary

    logging.basicConfig(format="%(message)s")
    logging.getLogger("msfem").setLevel(logging.INFO)
    try:
        _check_options(arguments)
        problem = msfem.read_problem(arguments.file)
        seconds = arguments.max_time and max(arguments.max_time + started - time.monotonic(), 1e-9)
        result = msfem.certify(
            problem,
            tolerance=arguments.tolerance,
            max_steps=arguments.max_steps,
            store=arguments.store and msfem.OfflineStore(arguments.store),
            jobs=arguments.jobs,
            max_time=seconds,
            max_memory=arguments.max_memory,
        )
    except ProblemError as error:
        print(f"msfem: {error}", file=sys.stderr)
        return BAD_INPUT
    except msfem.LimitReached as error:
        print(f"msfem: {arguments.file}: {error}", file=sys.stderr)
        if arguments.json:
            print(json.dumps(empty_summary(str(error))))
        return LIMIT_REACHED
    except KeyboardInterrupt:
        print("msfem: interrupted", file=sys.stderr)
        return INTERRUPTED
    print(json.dumps(summary(result)) if arguments.json else _table(result))
    if result.converged:
        return CONVERGED
    print(_shortfall(problem, result), file=sys.stderr)
    return LIMIT_REACHED


def gigabytes(text: str) -> float:
    units = {"k": 1e-6, "m": 1e-3, "g": 1.0, "t": 1e3, "ki": 2**10 / 1e9, "mi": 2**20 / 1e9}
    units |= {"gi": 2**30 / 1e9, "ti": 2**40 / 1e9}
    return _quantity(text.lower().removesuffix("b"), units)


def seconds(text: str) -> float:
    return _quantity(text.lower(), {"s": 1.0, "min": 60.0, "m": 60.0, "h": 3600.0})


def _quantity(text: str, units: dict[str, float]) -> float:
    for unit, size in units.items():
        if text.endswith(unit):
            return float(text.removesuffix(unit)) * size
    return float(text)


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
        default=100,
        metavar="N",
        help="refinements at most; 0 stops at the first discretisation (default: %(default)s)",
    )
    command.add_argument("--store", metavar="DIR", help="keep the offline work here, and reuse it")
    command.add_argument("--jobs", type=int, metavar="N", help="cores at most (default: all)")
    command.add_argument(
        "--max-time", type=seconds, metavar="TIME", help="in seconds, or as 5min or 2h"
    )
    command.add_argument(
        "--max-memory",
        type=gigabytes,
        metavar="SIZE",
        help="in gigabytes, or as 500MB or 2GiB (default: what is free)",
    )
    command.add_argument("--json", action="store_true", help="print the result as one JSON object")
    return parser


def _check_options(arguments: argparse.Namespace) -> None:
    file, steps = arguments.file, arguments.max_steps
    for name in ("tolerance", "jobs", "max-time", "max-memory"):
        if (
            value := getattr(arguments, name.replace("-", "_"))
        ) is not None and not 0 < value < inf:
            raise ProblemError(f"{file}: --{name}: must be positive and finite, not {value:g}")
    if steps < 0:
        raise ProblemError(f"{file}: --max-steps: must be zero or more, not {steps}")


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
