"""Results as people read them. Bounds are rounded outwards."""

import textwrap
from collections.abc import Mapping, Sequence
from math import floor

import numpy as np

from msfem.api.result import Certification
from msfem.api.sample import Sample
from msfem.api.statistics import Statistics
from msfem.api.tables import interval_rows
from msfem.api.upscale import Upscaling, blocked_directions
from msfem.digits import printable
from msfem.proof.certificate import Interval


def certified(result: Certification) -> str:
    """Return what `certify` prints: the goals and, if one is a flow, the balance of the flows."""
    table = _aligned(interval_rows("goal", result.goals))
    if not result.balance:
        return table
    balance = _aligned(_balance_rows(result.balance))
    return f"{table}\n\n{balance}\n\nThis is the computed flux's. Only the goals are guaranteed."


def _balance_rows(inflows: Mapping[str, float]) -> list[list[str]]:
    def row(name: str, *amounts: float) -> list[str]:
        return [name, *(f"{amount:.6g}" if amount else "-" for amount in amounts)]

    enters = {name: max(inflow, 0.0) for name, inflow in inflows.items()}
    leaves = {name: max(-inflow, 0.0) for name, inflow in inflows.items()}
    return [
        ["balance", "enters", "leaves"],
        *(row(printable(name), enters[name], leaves[name]) for name in inflows),
        row("total", sum(enters.values()), sum(leaves.values())),
    ]


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def upscaled(sample: Sample, statistics: Statistics, upscaling: Upscaling) -> str:
    """Return what `upscale` prints. What was read comes first, so that a misread file shows."""
    rows = interval_rows("effective", upscaling.goals)
    if two_point := upscaling.two_point:
        rows[0].append("two-point")
        for row, (name, interval) in zip(rows[1:], upscaling.goals.items(), strict=True):
            row.append(_two_point_verdict(two_point[name], interval) if name in two_point else "")
    notes = [f"no path in {name}" for name in blocked_directions(upscaling, sample.boundary)]
    notes += [
        f"no interval in {name}"
        for name, problem in sample.problems.items()
        if not upscaling.goals.keys() >= problem.goals.keys()
    ]
    parts = [_contents(sample, statistics), "\n".join([_aligned(rows), *notes])]
    parts += [_aligned(interval_rows(title, each)) for title, each in upscaling._factors.items()]
    parts.append(_aligned(upscaling._means))
    parts.append(textwrap.fill(f"Boundary conditions: {upscaling.boundary_conditions}.", 80))
    return "\n\n".join(parts)


def _contents(sample: Sample, statistics: Statistics) -> str:
    """Return a line on what was read: the size of the grid, its cells and its values."""
    cells = sample.cells
    lengths = " by ".join(f"{length:g}" for length in cells.lengths)
    if not sample.is_cell_data:
        return f"{lengths}; a formula, whose means are sampled"
    if shares := statistics.phases.items():
        content = "values " + ", ".join(f"{value:.4g} ({share:.1%})" for value, share in shares)
    else:
        content = f"values from {statistics.least:.4g} to {statistics.most:.4g}"
    if len(cells.distinct) > 1:
        content += ", for each axis"
    shape = " x ".join(map(str, cells.shape))
    stored = f"; stored as {printable(sample.layout)}" if sample.layout else ""
    return f"{shape} cells, {lengths}; {_cell_shape(sample)}; {content}{stored}"


def _cell_shape(sample: Sample) -> str:
    widths = sample.cells.widths
    if not sample.widths_from:
        return f"taken as {'squares' if len(widths) == 2 else 'cubes'} by default"
    sizes = (f"{w.min():g} to {w.max():g}" if np.ptp(w) else f"{w.min():g}" for w in widths)
    size = f"{' by '.join(sizes)} {sample.unit}".strip()
    return printable(f"each {size}, from {sample.widths_from}")


def _two_point_verdict(value: float, interval: Interval) -> str:
    """Return the two-point scheme's value, and how far it lies below the interval, rounded down.

    It is never too high, since the scheme overrates the energy of a balanced flux.
    """
    percent = floor(1000 * (1 - value / interval.lower)) / 10 if value < interval.lower else 0
    return f"{value:.6g}, at least {percent:g}% too low" if percent else f"{value:.6g}"


def shortfall(file: str, reason: str, results: Sequence[Certification]) -> str:
    """Return the message for a run that ended before its tolerance was met."""
    if not results:
        return f"msfem: {file}: no interval yet: {reason}"
    lines = [f"msfem: the tolerance is not met: {reason}. The intervals still hold."]
    for result in results:
        for name, interval in result.goals.items():
            holds_zero = interval.size <= interval.half_width
            if holds_zero and interval.half_width > result._problem.absolute_tolerance:
                lines.append(
                    f"msfem: the interval of '{printable(name)}' holds zero. If that is its exact "
                    "value, no relative tolerance can be met: set absolute_tolerance in the "
                    "problem file."
                )
    return "\n".join(lines)
