"""Guaranteed errors against seconds of work, and that work against ε."""

from math import ceil

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

_METHODS = {
    "certify": ("certify, at each tolerance", "black"),
    "domain": ("goal-driven, handbook on the domain", "#0072B2"),
    "local": ("goal-driven, the paper's handbook", "#009E73"),
    "energy": ("energy-driven", "#D55E00"),
}
_ENGINES = {"patches": ("by patches", "#0072B2"), "direct": ("a direct solve", "#D55E00")}
_COLUMNS = 3


def race_figure(curves: pd.DataFrame) -> Figure:
    """Each method's guaranteed error against its seconds, a panel for each goal."""
    goals = curves.groupby(["case", "goal"])
    columns = min(_COLUMNS, len(goals))
    rows = ceil(len(goals) / _COLUMNS)
    figure = Figure(figsize=(13, 3.6 * rows + 1), layout="constrained")
    axes = None  # each panel shares the scales of the one before
    for k, ((case, goal), runs) in enumerate(goals, start=1):
        axes = figure.add_subplot(rows, columns, k, sharex=axes, sharey=axes)
        for method, (label, colour) in _METHODS.items():
            run = runs[runs.method == method]
            if len(run):
                axes.loglog(run.seconds, run.relative_bound, ".-", color=colour, label=label)
        axes.axhline(runs.tolerance.iloc[0], color="0.3", ls=":", label="tolerance")
        axes.set(xlabel="seconds of one core", ylabel="guaranteed relative error")
        axes.set_title(f"{case}, '{goal}'", fontsize=10, parse_math=False)
        axes.grid(alpha=0.3)
    legend = figure.axes[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=5)
    figure.suptitle("The guaranteed error against the work, handbook included")
    return figure


def scales_figure(table: pd.DataFrame) -> Figure:
    """The seconds of each engine against ε."""
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes = figure.subplots()
    ticks = sorted(set(table.inverse_eps))
    for engine, run in table.groupby("engine"):
        label, colour = _ENGINES[engine]
        axes.loglog(run.inverse_eps, run.seconds, "o-", color=colour, label=label)
    axes.set_xticks(ticks, [f"1/{tick:g}" for tick in ticks])
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set(xlabel="ε", ylabel="seconds of one core", title="The work of a guaranteed goal")
    axes.legend()
    axes.grid(alpha=0.3)
    return figure
