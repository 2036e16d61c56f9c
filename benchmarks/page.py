"""docs/performance.md and its plot, from the measurements."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from statistics import geometric_mean
from string import Template

from cases import APERIODIC, DEFECT, ROOT, SMALL, START_UP, Case
from matplotlib.figure import Figure
from measure import Measurement, processor

from msfem.files import write_text

# The plot is saved as the workflow's figures are.
sys.path.append(str(ROOT / "workflow/scripts"))
from replication.drawing import save

_BILLION, _CLUSTER_CORES = 1e9, 128


@dataclass
class Row:
    """One case's measurements: ours, NGSolve's and plain scikit-fem's."""

    ours: Measurement
    peer: Measurement | None = None
    baseline: Measurement | None = None


def write(
    rows: Mapping[Case, Row],
    cores: Sequence[Measurement],
    sources: Mapping[str, float],
    images: Mapping[str, str],
) -> None:
    small, large = (rows[case].ours for case in APERIODIC[1:])
    small_rows = [rows[case] for case in SMALL]
    ratios = [row.peer.seconds / row.ours.seconds for row in small_rows if row.peer]
    core_seconds = 2 * large.seconds * _BILLION / large.result["unknowns"]
    parts = {
        "processor": processor(),
        "versions": ", ".join(
            f"{name} {version(name)}" for name in ("ngsolve", "numpy", "scikit-fem")
        ),
        "comparison": "\n".join(_compared(case, row) for case, row in rows.items()),
        "baseline": "\n".join(
            _beside_baseline(case, row) for case, row in rows.items() if row.baseline
        ),
        "mean_ratio": f"{geometric_mean(ratios):.2f}",
        "more_unknowns": f"{large.result['unknowns'] / small.result['unknowns']:.1f}",
        "more_time": f"{large.seconds / small.seconds:.1f}",
        "one_core": cores[0].time,
        "two_cores": cores[1].time,
        "core_ratio": f"{cores[0].seconds / cores[1].seconds:.2f}",
        "first_solve": f"{sources['first']:.2f}",
        "new_source": f"{1000 * sources['later']:.0f}",
        "source_ratio": f"{sources['first'] / sources['later']:.0f}",
        "unit_cost": f"{1e6 * core_seconds / _BILLION:.0f}",
        "core_hours": f"{core_seconds / 3600:.1f}",
        "cluster_cores": str(_CLUSTER_CORES),
        "cluster_seconds": f"{core_seconds / _CLUSTER_CORES:.0f}",
    }
    fill("performance", **parts, **images)
    _plot(rows)


def fill(name: str, **parts: str) -> None:
    """Write the manual's page of this name from its template."""
    template = Template(Path(__file__).with_name(f"{name}.template.md").read_text("utf-8"))
    write_text(ROOT / f"docs/{name}.md", template.substitute(parts))


def line(*cells: str) -> str:
    """A row of a Markdown table."""
    return "| " + " | ".join(cells) + " |"


def _compared(case: Case, row: Row) -> str:
    ours, peer = row.ours, row.peer
    label = "start-up (a trivial problem)" if case is START_UP else case.label
    cells = [label, f"{ours.result['unknowns']:,}", ours.time, f"{ours.megabytes:.0f}"]
    if not (peer and case.peer):
        return line(*cells, *5 * [""])
    mesh = f"{case.peer.cells if case.peer.cells > 1 else 'jumps'}, {case.peer.degree}"
    ratios = f"**{peer.seconds / ours.seconds:.2f}**", f"{peer.megabytes / ours.megabytes:.1f}"
    return line(*cells, mesh, peer.time, f"{peer.megabytes:.0f}", *ratios)


def _beside_baseline(case: Case, row: Row) -> str:
    assert row.baseline
    plain, ours = row.baseline, row.ours
    return line(
        case.label,
        plain.time,
        f"{plain.megabytes:.0f}",
        f"{plain.seconds / ours.seconds:.1f}",
    )


def _plot(rows: Mapping[Case, Row]) -> None:
    figure = Figure((7, 4.4), layout="constrained")
    axes = figure.subplots()
    for cases, colour in ((DEFECT, "tab:blue"), (APERIODIC, "tab:orange")):
        for solver, name, style in (("ours", "msfem", "o-"), ("peer", "NGSolve", "s--")):
            runs = [(case.periods, getattr(rows[case], solver)) for case in cases]
            points = [(periods, run.seconds) for periods, run in runs if run]
            axes.loglog(
                *zip(*points, strict=True), style, color=colour, label=f"{cases[0].name}, {name}"
            )
    axes.set(xlabel="1/ε", ylabel="seconds to a guaranteed 1%, on two cores")
    axes.legend()
    save(figure, ROOT / "docs/performance.png")
