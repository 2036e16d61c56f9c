"""Figures of a user's own problem, and of its result."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from msfem.api.result import Certification
from msfem.api.sampled import coefficient_on, picture_lines, sampled
from msfem.api.upscale import Upscaling
from msfem.api.volume_output import sections
from msfem.arrays import Array
from msfem.digits import printable, printed
from msfem.files import atomic
from msfem.problem.geometry import Side
from msfem.problem.model import Problem
from msfem.problem.volume import Crossing
from msfem.spaces.grid import Grid

_GOAL_COLOURS = "tab:red", "tab:orange", "tab:cyan", "tab:pink", "tab:olive"
_NAMED_GOALS = 10
_INSULATOR = "0.8"
_FAINTEST = 1e-3


def plot(result: Certification | Upscaling, path: str | Path | None = None) -> Figure:
    """The medium, u, the flux, and the narrowing of the intervals. With a `path`, it is saved."""
    results = list(result.flows.values()) if isinstance(result, Upscaling) else [result]
    figure = result_figure(results)
    if path:
        save(figure, Path(path))
    return figure


def save(figure: Figure, path: Path) -> None:
    with atomic(path) as stream:
        figure.savefig(stream, format=path.suffix[1:] or "png", dpi=110)


def result_figure(results: Sequence[Certification]) -> Figure:
    figure = Figure((16, 4.2 * len(results)), layout="constrained")
    rows = figure.subplots(len(results), 4, squeeze=False)
    for (*panels, widths), result in zip(rows, results, strict=True):
        if isinstance(problem := result._problem, Problem):
            _draw_plane(panels, result, problem)
        else:
            _draw_sections(panels, result, problem)
        _draw_widths(widths, result)
    return figure


def _draw_plane(panels: Sequence[Axes], result: Certification, problem: Problem) -> None:
    (medium, potential, flux), f = panels, sampled(result, problem)
    _draw_coefficient(medium, problem, f.x, f.y)
    _draw_goals(medium, problem)
    _draw(potential, "u", f.x, f.y, f.potential, Normalize(), "viridis")
    speed = np.ma.masked_where(f.coefficient.xx == 0, np.hypot(f.flux_x, f.flux_y))
    title = "size of the flux A∇u"
    if all(problem.energy_factor(goal)[0] == 0 for goal in problem.goals.values()):
        speed, title = 0 * speed, "no path: nothing flows"
    _draw(flux, title, f.x, f.y, speed, _scale(speed.compressed()), "magma")


def _draw_sections(panels: Sequence[Axes], result: Certification, crossing: Crossing) -> None:
    found = list(sections(result, crossing))
    norm = _scale(np.concatenate([np.ma.compressed(section.speed) for section in found]))
    for axes, (normal, (x, y), speed) in zip(panels, found, strict=True):
        _draw(axes, f"size of the flux, halfway along {'xyz'[normal]}", x, y, speed, norm, "magma")
        first, second = (name for axis, name in enumerate("xyz") if axis != normal)
        axes.set(xlabel=first, ylabel=second)


def problem_figure(problem: Problem) -> Figure:
    figure = Figure((11, 5.2), layout="constrained")
    medium, source = figure.subplots(1, 2)
    x, y = (picture_lines(problem, axis) for axis in (0, 1))
    _draw_coefficient(medium, problem, x, y)
    values = Grid.of(x, y, 1).at_centres(problem.loads.source)
    _draw(
        source,
        "source f",
        x,
        y,
        values,
        CenteredNorm(halfrange=np.abs(values).max() or 1),
        "RdBu_r",
    )
    handles = _draw_goals(medium, problem)
    _draw_goals(source, problem)
    for side in Side:
        x0, x1, y0, y1 = problem.domain.side(side)
        style = ":" if side in problem.loads.tractions else "-"
        for axes in (medium, source):
            (line,) = axes.plot([x0, x1], [y0, y1], color="black", ls=style, lw=3, clip_on=False)
        handles.append((line, f"{side.name.lower()}: {condition(problem, side)}"))
    _legend(figure, handles, loc="outside lower center", ncols=4)
    return figure


def condition(problem: Problem, side: Side) -> str:
    """A side's boundary condition, in words."""
    loads = problem.loads
    if side not in loads.tractions:
        ends = dict.fromkeys(f"{value:g}" for value in side.of(loads.corners) + loads.datum)
        return f"u = {' to '.join(ends)}"
    field = loads.tractions[side].field
    value = getattr(field, "text", None) or f"{getattr(field, 'value', 0):g}"
    return "no flow" if value == "0" else f"q·n = {value[:40]}"


def _scale(values: Array) -> Normalize:
    """Logarithmic if need be, but over few decades, so that dead ends stay dark."""
    if not values.any():
        return Normalize(0, 1)
    most = values.max()
    least = max(np.quantile(values, 0.01), np.quantile(values, 0.99) * _FAINTEST, most * 1e-6)
    return LogNorm(least, most) if most > 30 * least else Normalize()


def _draw(
    axes: Axes, title: str, x: Array, y: Array, values: Array, norm: Normalize, colours: str
) -> None:
    palette = colormaps[colours].with_extremes(bad=_INSULATOR)
    if isinstance(norm, LogNorm) and norm.vmin:
        values = np.maximum(values, norm.vmin)
    mesh = axes.pcolormesh(x, y, values.T, norm=norm, cmap=palette, rasterized=True)
    axes.set(title=title, xlabel="x", ylabel="y")
    axes.set_box_aspect(float(np.clip(np.ptp(y) / np.ptp(x), 0.3, 3)))
    axes.figure.colorbar(mesh, ax=axes, shrink=0.8)


def _draw_coefficient(axes: Axes, problem: Problem, x: Array, y: Array) -> None:
    xx, yy, _ = coefficient_on(problem, x, y)
    values = np.ma.masked_equal(xx, 0)
    norm = LogNorm() if values.count() and values.max() > 30 * values.min() else Normalize()
    title = "coefficient A" if yy is xx else "coefficient $A_{xx}$"
    _draw(
        axes,
        title + ", insulators in grey" * (not xx.all()),
        x,
        y,
        values,
        norm,
        "cividis" if xx.all() else "viridis",
    )


def _draw_goals(axes: Axes, problem: Problem) -> list[tuple[Line2D, str]]:
    handles = []
    for k, (name, goal) in enumerate(problem.goals.items()):
        x0, x1, y0, y1 = goal.region
        colour = _GOAL_COLOURS[k % len(_GOAL_COLOURS)]
        (line,) = axes.plot(
            [x0, x1, x1, x0, x0], [y0, y0, y1, y1, y0], color=colour, clip_on=False, zorder=3
        )
        handles.append((line, f"goal {name}"))
    return handles[:_NAMED_GOALS]


def _draw_widths(axes: Axes, result: Certification) -> None:
    handles = []
    for k, (name, last) in enumerate(result.goals.items()):
        intervals = [progress.goals[name] for progress in result._history]
        excesses = [max(result._problem.excess(i.value, i.half_width), 1e-6) for i in intervals]
        (line,) = axes.semilogy(excesses, "o-", color=_GOAL_COLOURS[k % len(_GOAL_COLOURS)])
        _, lower, upper = printed(last.value, last.lower, last.upper)
        handles.append((line, f"{name} in [{lower}, {upper}]"))
    axes.axhline(1, color="0.4", ls="--")
    axes.set(title="guaranteed intervals", xlabel="step", ylabel="half-width / tolerance")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _legend(axes, handles[:_NAMED_GOALS], fontsize="small")


def _legend(owner: Axes | Figure, handles: Sequence[tuple[Line2D, str]], **style: object) -> None:
    """Names are shown as they are written, never as mathematics."""
    lines, labels = zip(*handles, strict=True)
    legend = owner.legend(lines, [" "] * len(lines), **style)  # type: ignore[call-overload]
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=printable(label)[:80], parse_math=False)
