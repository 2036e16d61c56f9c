"""Results as people read them. Bounds are rounded outwards."""

import textwrap
from collections.abc import Sequence

import numpy as np

from msfem.api.result import Certification
from msfem.api.upscale import BOUNDARY_CONDITIONS, Sample
from msfem.digits import printable, printed, rounded_up

_FEW_PHASES = 6


def table(results: Sequence[Certification], title: str = "goal") -> str:
    rows = [(title, "value", "lower", "upper", "half-width")]
    for name, i in (goal for result in results for goal in result.goals.items()):
        is_relative = i.half_width < abs(i.value)
        width = rounded_up(100 * i.half_width / abs(i.value) if is_relative else i.half_width, 2)
        rows.append(
            (printable(name), *printed(i.value, i.lower, i.upper), width + "%" * is_relative)
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def upscaled(sample: Sample, results: Sequence[Certification]) -> str:
    """What was read comes first, so that a misread file is noticed."""
    values, domain = sample.values.values, sample.problems["x"].domain
    phases, counts = np.unique(values, return_counts=True)
    content = f"values from {phases[0]:.4g} to {phases[-1]:.4g}"
    if len(phases) <= _FEW_PHASES:
        shares = zip(phases, counts / values.size, strict=True)
        content = "values " + ", ".join(f"{value:.4g} ({share:.1%})" for value, share in shares)
    lines = [
        "{} x {} cells".format(*values.shape) + f", {domain.x1:g} by {domain.y1:g}; {content}",
        "",
        table(results, "effective"),
        "",
        f"harmonic mean    {sample.harmonic_mean:.6g}",
        f"arithmetic mean  {sample.arithmetic_mean:.6g}",
        "",
        textwrap.fill(f"Boundary conditions: {BOUNDARY_CONDITIONS}.", 80),
    ]
    return "\n".join(lines)


def shortfall(file: str, reason: str, results: Sequence[Certification]) -> str:
    if not results:
        return f"msfem: {file}: no interval yet: {reason}"
    lines = [f"msfem: the tolerance is not met: {reason}. The intervals still hold."]
    for result in results:
        for name, i in result.goals.items():
            if i.lower <= 0 <= i.upper and i.half_width > result._problem.absolute_tolerance:
                lines.append(
                    f"msfem: the interval of '{printable(name)}' holds zero. If that is its exact "
                    "value, no relative tolerance can be met: set absolute_tolerance in the "
                    "problem file."
                )
    return "\n".join(lines)
