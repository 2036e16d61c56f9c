"""Results as people read them. Bounds are rounded outwards."""

import textwrap
from collections.abc import Mapping, Sequence
from math import floor, inf

import numpy as np

from msfem.api.result import Certification
from msfem.api.sample import Sample
from msfem.api.statistics import Statistics
from msfem.api.upscale import Upscaling, blocked_directions
from msfem.digits import printable, printed, rounded_up
from msfem.proof.certificate import Interval


def certified(result: Certification) -> str:
    table = _aligned(_rows("goal", result.goals))
    if not result.balance:
        return table
    amounts = [(printable(name), max(a, 0.0), max(-a, 0.0)) for name, a in result.balance.items()]
    amounts.append(("total", sum(row[1] for row in amounts), sum(row[2] for row in amounts)))
    rows = [[name, *(f"{a:.6g}" if a else "-" for a in both)] for name, *both in amounts]
    balance = _aligned([["balance", "enters", "leaves"], *rows])
    return f"{table}\n\n{balance}\n\nThis is the computed flux's. Only the goals are guaranteed."


def _rows(title: str, goals: Mapping[str, Interval | None]) -> list[list[str]]:
    rows = [[title, "value", "lower", "upper", "half-width"]]
    for name, i in goals.items():
        if i is None or i.half_width == inf:
            rows.append([name, *4 * ["-"]])
            continue
        is_relative = i.half_width < i.size
        width = rounded_up(100 * i.half_width / i.size if is_relative else i.half_width, 2)
        rows.append(
            [printable(name), *printed(i.value, i.lower, i.upper), width + "%" * is_relative]
        )
    return rows


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def upscaled(sample: Sample, statistics: Statistics, found: Upscaling) -> str:
    """What was read comes first, so that a misread file is noticed."""
    rows = _rows("effective", found.goals)
    if found.two_point:
        verdicts = (
            _beside(found.two_point[k], i) if k in found.two_point else ""
            for k, i in found.goals.items()
        )
        rows = [[*row, more] for row, more in zip(rows, ["two-point", *verdicts], strict=True)]
    connected = found.connected_porosity or {}
    notes = [f"no path in {name}" for name in blocked_directions(found, sample.boundary)]
    notes += [
        f"no interval in {name}"
        for name, problem in sample.problems.items()
        if not found.goals.keys() >= problem.goals.keys()
    ]
    parts = [_contents(sample, statistics), "\n".join([_aligned(rows), *notes])]
    for title, factors in (
        ("tortuosity", found.tortuosity),
        ("formation factor", found.formation_factor),
    ):
        if factors and any(factors.values()):
            parts.append(_aligned(_rows(title, factors)))
    means = {"harmonic mean": found.harmonic_mean, "arithmetic mean": found.arithmetic_mean}
    if found.porosity is not None:
        means["porosity"] = found.porosity
        means |= {f"connected porosity in {name}": share for name, share in connected.items()}
    parts.append(_aligned([[name, f"{value:.6g}"] for name, value in means.items()]))
    parts.append(textwrap.fill(f"Boundary conditions: {found.boundary_conditions}.", 80))
    return "\n\n".join(parts)


def _contents(sample: Sample, statistics: Statistics) -> str:
    cells = sample.cells
    if not sample.is_cell_data:
        return " by ".join(f"{n:g}" for n in cells.lengths) + "; a formula, whose means are sampled"
    content = f"values from {statistics.least:.4g} to {statistics.most:.4g}"
    if shares := statistics.phases.items():
        content = "values " + ", ".join(f"{value:.4g} ({share:.1%})" for value, share in shares)
    shape, lengths = " x ".join(map(str, cells.shape)), " by ".join(f"{n:g}" for n in cells.lengths)
    content += ", for each axis" * (len(cells.distinct) > 1)
    return f"{shape} cells, {lengths}; {_cell_shape(sample)}; {content}"


def _cell_shape(sample: Sample) -> str:
    widths = sample.cells.widths
    if not sample.widths_from:
        return f"taken as {'squares' if len(widths) == 2 else 'cubes'} by default"
    sizes = (f"{w.min():g}" + f" to {w.max():g}" * bool(np.ptp(w)) for w in widths)
    return f"each {' by '.join(sizes)}, from {printable(sample.widths_from)}"


def _beside(value: float, interval: Interval) -> str:
    """The two-point scheme never gives too much: it overrates the energy of a balanced flux."""
    percent = floor(1000 * (1 - value / interval.lower)) / 10 if value < interval.lower else 0
    return f"{value:.6g}" + f", at least {percent:g}% too low" * bool(percent)


def shortfall(file: str, reason: str, results: Sequence[Certification]) -> str:
    if not results:
        return f"msfem: {file}: no interval yet: {reason}"
    lines = [f"msfem: the tolerance is not met: {reason}. The intervals still hold."]
    for result in results:
        for name, i in result.goals.items():
            if i.size <= i.half_width and i.half_width > result._problem.absolute_tolerance:
                lines.append(
                    f"msfem: the interval of '{printable(name)}' holds zero. If that is its exact "
                    "value, no relative tolerance can be met: set absolute_tolerance in the "
                    "problem file."
                )
    return "\n".join(lines)
