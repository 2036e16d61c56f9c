"""Errors against the step of a loop, and against H and ε."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from msfem.problem.plane.model import PlaneProblem
from replication.drawing import OUTCOMES

_SOURCES = {"macro": "#0072B2", "over": "#009E73", "micro": "#D55E00"}
_ORDERS = "#0072B2", "#D55E00", "#009E73", "#CC79A7"


def steps_figure(problem: PlaneProblem, history: pd.DataFrame) -> Figure:
    """One case's runs: a row for each goal, a column for each enrichment, and the energy run."""
    driven = history[history.driver == "goal"]
    goals = list(problem.goals)
    kinds = sorted(set(driven.enrichment))
    figure = Figure(figsize=(4 * len(kinds) + 4, 3.2 * len(goals) + 1), layout="constrained")
    grid = figure.add_gridspec(len(goals), len(kinds) + 1)
    for i, goal in enumerate(goals):
        first = None
        for j, kind in enumerate(kinds):
            run = driven[(driven.goal == goal) & (driven.enrichment == kind)]
            axes = figure.add_subplot(grid[i, j], sharey=first)
            first = first or axes
            size = abs(run.q_reference.iloc[0]) or 1.0
            _draw_run(axes, run, run.eta, run.error, size, f"'{goal}', enrichment {kind}")
            axes.axhline(run.allowed_error.iloc[0] / size, color="0.3", ls=":", label="tolerance")
    run = history[(history.driver == "energy") & (history.goal == goals[0])]
    energy = figure.add_subplot(grid[:, -1])
    size = run.energy_norm.iloc[-1] or 1.0
    _draw_run(energy, run, run.energy_bound, run.energy_error, size, "Energy norm")
    energy.axhline(problem.tolerance, color="0.3", ls=":")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=6)
    figure.suptitle(f"{history.case.iloc[0]}: the adaptive loops", parse_math=False)
    return figure


def _draw_run(
    axes: Axes, run: pd.DataFrame, bound: pd.Series, error: pd.Series, size: float, title: str
) -> None:
    axes.plot(run.step, bound / size, color="black", label="guaranteed bound")
    axes.plot(run.step, error / size, "o", color="black", ms=5, mfc="none", label="true error")
    for source, colour in _SOURCES.items():
        shares = run[source].where(run[source] > 0) / size
        axes.plot(run.step, shares, ".--", color=colour, lw=1, label=f"{source} indicator")
    axes.set(yscale="log", xlabel="step", ylabel="relative size")
    floor = bound.min() / size / 300  # a tiny indicator must not squeeze the curves
    if floor > axes.get_ylim()[0]:
        axes.set_ylim(floor, 2 * max(bound.max(), run.macro.max(), run.micro.max()) / size)
    axes.set_title(f"{title}: {OUTCOMES[run.action.iloc[-1]]}", fontsize=10, parse_math=False)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)


def _line_style(formulation: str, layers: int) -> str:
    if formulation != "galerkin":
        return "x:"
    return "s--" if layers else "o-"


def convergence_figure(table: pd.DataFrame) -> Figure:
    """A panel for each sweep, with the terms of the a priori estimates as slopes."""
    figure = Figure(figsize=(13, 5.6), layout="constrained")
    in_h, in_eps = figure.subplots(1, 2, sharey=True)
    for axes, size, other in ((in_h, "H", "eps"), (in_eps, "eps", "H")):
        sweep = table[table.sweep == size]
        for name, run in sweep.groupby("variant", sort=False):
            first = run.iloc[0]
            line = _line_style(first.formulation, first.layers)
            axes.plot(run[size], run.error, line, color=_ORDERS[first.order - 1], label=name)
        ratio = sweep.eps / sweep.H
        leftmost = sweep[size] == sweep[size].min()
        terms = {"$\\sqrt{\\varepsilon/H}$": ratio**0.5, "$\\varepsilon/H$": ratio}
        if size == "H":
            terms |= {"$H$": sweep.H, "$H^2$": sweep.H**2}
        for label, term in terms.items():
            slope = term * sweep.error.median() / term.median()
            axes.plot(sweep[size], slope, color="0.6", lw=0.8, zorder=0)
            corner = sweep[size].min(), slope[leftmost].iloc[0]
            axes.annotate(
                label, corner, (-4, 0), textcoords="offset points", ha="right", color="0.4"
            )
        axes.set(xscale="log", yscale="log", xlabel=size.replace("eps", "ε"))
        ticks = sorted(set(sweep[size]))
        axes.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.set_xlim(left=sweep[size].min() / 1.4)
        axes.set_title(f"{other.replace('eps', 'ε')} = {sweep[other].iloc[0]:.3g}")
        axes.grid(alpha=0.3)
    in_h.set_ylabel("relative error in the broken energy norm")
    figure.legend(*in_h.get_legend_handles_labels(), loc="outside right center")
    figure.suptitle("Convergence on a periodic medium. Grey: the slopes of the a priori terms")
    return figure
