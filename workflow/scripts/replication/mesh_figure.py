"""The figure that sets goal-oriented beside energy-norm adaptivity."""

from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from msfem.arrays import Array
from msfem.paper.offline.hierarchy import GridHierarchy, GridLevel
from msfem.paper.online.discretisation import Discretisation
from msfem.paper.online.quadtree import Quadtree
from msfem.problem.geometry import Box
from msfem.problem.plane.model import PlaneProblem
from replication.drawing import OUTCOMES, draw_box, draw_leaves

_DRIVERS = {"goal": ("Goal-oriented", "#0072B2"), "energy": ("Energy norm", "#D55E00")}


def comparison_figure(
    problem: PlaneProblem,
    hierarchy: GridHierarchy,
    goal: str,
    meshes: Mapping[str, Discretisation],
    history: pd.DataFrame,
) -> Figure:
    """The final meshes and the convergence of both loops, for one goal.

    `meshes` and `history` hold this goal's run with each driver.
    """
    figure = Figure(figsize=(14.5, 7.6), layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(2.5, 1))[0]
    maps = left.subplots(2, 3, sharex=True, sharey=True)
    runs = [meshes[driver] for driver in _DRIVERS]
    depths = range(max(run.tree.depths.max() for run in runs) + 1)
    layers = range(max(2, *(run.layers.max() + 1 for run in runs)))
    levels = [_level_label(level) for level in hierarchy.levels]
    panels = (
        ("Coarse size $H_K$", [run.tree.depths[run.tree.raster] for run in runs],
         [f"H/{2**d}" if d else "H" for d in depths]),
        ("Oversampling $d_K$", [run.layers.reshape(hierarchy.shape) for run in runs],
         [f"{d}ε" if d else "none" for d in layers]),
        ("Fine size $h_K$", [run.levels.reshape(hierarchy.shape) for run in runs], ["H", *levels]),
    )  # fmt: skip
    for column, (title, values, labels) in zip(maps.T, panels, strict=True):
        _draw_levels(column, problem.domain, title, values, labels)
    for row, run, (driver, (name, _)) in zip(maps, runs, _DRIVERS.items(), strict=True):
        last = history[history.driver == driver].iloc[-1]
        row[0].set_ylabel(f"{name}: {last.step} steps,\n{OUTCOMES[last.action]}\n\ny")
        patches = Quadtree.of_patches(hierarchy.shape)
        for axes, tree in zip(row, (run.tree, patches, patches), strict=True):
            draw_leaves(axes, problem.domain, tree)
            draw_box(axes, problem.goals[goal].region)
    for axes, unknowns in zip(right.subplots(2, sharey=True), ("coarse", "fine"), strict=True):
        _draw_convergence(axes, history, unknowns, problem)
    right.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, fontsize=9)
    title = f"{history.case.iloc[0]}, goal '{goal}' (red box): final meshes and convergence"
    title += f"; H = {max(hierarchy.patch_size):.3g}, ε = {hierarchy.scale:.3g}"
    figure.suptitle(title, parse_math=False)
    return figure


def _level_label(level: GridLevel) -> str:
    size = f"ε/{level.divisions}"
    return f"{size}\ndegree {level.degree}" if level.degree > 1 else size


def _draw_levels(
    column: Sequence[Axes], domain: Box, title: str, values: Sequence[Array], labels: Sequence[str]
) -> None:
    colours = colormaps["viridis_r"].resampled(max(2, len(labels)))
    for axes, levels in zip(column, values, strict=True):
        image = axes.imshow(
            levels.T,
            cmap=colours,
            vmin=-0.5,
            vmax=colours.N - 0.5,
            origin="lower",
            extent=domain.plane,
            interpolation="nearest",
        )
    column[0].set_title(title)
    column[-1].set_xlabel("x")
    bar = column[0].figure.colorbar(image, ax=column, location="bottom", shrink=1.0, pad=0.02)
    rotation = 45 if len(labels) > 6 else 0
    bar.set_ticks(range(len(labels)), labels=labels, fontsize=8, rotation=rotation)


def _draw_convergence(
    axes: Axes, history: pd.DataFrame, unknowns: str, problem: PlaneProblem
) -> None:
    value = history.q_reference.iloc[0]
    size = abs(value) or 1.0
    for driver, (name, colour) in _DRIVERS.items():
        run = history[history.driver == driver]
        count = run[f"{unknowns}_dofs"].clip(lower=1)
        axes.plot(count, run.eta / size, color=colour, label=f"{name}: bound $\\eta^Q$")
        axes.plot(count, run.error / size, "o", color=colour, ms=4, mfc="none", label="true error")
    axes.axhline(problem.whole.allowed_error(value) / size, color="0.3", ls=":", label="tolerance")
    axes.set(xscale="log", yscale="log", xlabel=f"{unknowns} unknowns")
    axes.set_ylabel("relative error of $Q(u_H)$")
    axes.grid(alpha=0.3)
