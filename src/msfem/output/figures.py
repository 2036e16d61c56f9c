"""Figures of a user's own problem, and of its result."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from msfem.api.result import Certification
from msfem.api.upscale import Upscaling
from msfem.arrays import Array
from msfem.digits import printable, printed
from msfem.files import atomic
from msfem.output.sampled import coefficient_on, sampled
from msfem.output.volumes import sections
from msfem.problem.geometry import Box
from msfem.problem.model import Problem

_GOAL_COLOURS = "tab:red", "tab:orange", "tab:cyan", "tab:pink", "tab:olive"
_NAMED_GOALS = 10
_NAME_LENGTH = 24  # so that a legend has room for the interval
_INSULATOR = "0.8"
_FAINTEST = 1e-3


def plot(result: Certification | Upscaling, path: str | Path | None = None) -> Figure:
    """The medium, u, the flux, and the narrowing of the intervals. With a `path`, it is saved.

    >>> import msfem
    >>> figure = msfem.plot(msfem.upscale([[1.0, 4.0]], direction="x"))
    >>> figure.axes[0].get_title()
    'coefficient A'
    """
    results = (
        list(dict.fromkeys(result.flows.values())) if isinstance(result, Upscaling) else [result]
    )
    figure = result_figure(results)
    if path:
        save(figure, Path(path))
    return figure


def save(figure: Figure, path: Path) -> None:
    with atomic(path) as stream:
        figure.savefig(stream, format=path.suffix[1:] or "png", dpi=110)


def result_figure(results: Sequence[Certification]) -> Figure:
    legends = sum(min(len(result.goals), _NAMED_GOALS) for result in results)
    figure = Figure((16, 4 * len(results) + 0.2 * legends), layout="constrained")
    rows = figure.subplots(len(results), 4, squeeze=False)
    for (*panels, widths), result in zip(rows, results, strict=True):
        if len((problem := result._problem).domain.axes) == 2:
            _draw_plane(panels, result, problem)
        else:
            _draw_sections(panels, result)
        _draw_widths(widths, result)
    return figure


def _draw_plane(panels: Sequence[Axes], result: Certification, problem: Problem) -> None:
    (medium, potential, flux), f = panels, sampled(result, problem)
    draw_coefficient(medium, problem, f.x, f.y)
    draw_goals(medium, problem)
    draw(potential, "u", f.x, f.y, f.potential, Normalize(), "viridis")
    speed = np.ma.masked_where(f.coefficient.xx == 0, np.hypot(f.flux_x, f.flux_y))
    title = "size of the flux A∇u"
    if all(_shows_no_path(result, name) for name in result.goals):
        speed, title = 0 * speed, "no path: nothing flows"
    draw(flux, title, f.x, f.y, speed, _scale(speed.compressed()), "magma")


def _shows_no_path(result: Certification, name: str) -> bool:
    """Whether the goal is the mean flux of the whole domain, and exactly zero."""
    problem, interval = result._problem, result.goals[name]
    goal = problem.goals[name]
    is_whole_flux = goal.kind == "flux" and goal.regions == (problem.domain,)
    return (is_whole_flux or goal.kind == "effective") and interval.lower == interval.upper == 0


def _draw_sections(panels: Sequence[Axes], result: Certification) -> None:
    found = list(sections(result))
    norm = _scale(np.concatenate([np.ma.compressed(section.speed) for section in found]))
    for axes, (normal, (x, y), speed) in zip(panels, found, strict=True):
        draw(axes, f"size of the flux, halfway along {'xyz'[normal]}", x, y, speed, norm, "magma")
        first, second = (name for axis, name in enumerate("xyz") if axis != normal)
        axes.set(xlabel=first, ylabel=second)


def _scale(values: Array) -> Normalize:
    """Logarithmic if need be, but over few decades, so that dead ends stay dark."""
    if not values.any():
        return Normalize(0, 1)
    most = values.max()
    least = max(np.quantile(values, 0.01), np.quantile(values, 0.99) * _FAINTEST, most * 1e-6)
    return LogNorm(least, most) if most > 30 * least else Normalize()


def draw(
    axes: Axes, title: str, x: Array, y: Array, values: Array, norm: Normalize, colours: str
) -> None:
    palette = colormaps[colours].with_extremes(bad=_INSULATOR)
    if isinstance(norm, LogNorm) and norm.vmin:
        values = np.maximum(values, norm.vmin)
    mesh = axes.pcolormesh(x, y, values.T, norm=norm, cmap=palette, rasterized=True)
    axes.set(title=title, xlabel="x", ylabel="y")
    axes.set_box_aspect(float(np.clip(np.ptp(y) / np.ptp(x), 0.3, 3)))
    axes.figure.colorbar(mesh, ax=axes, shrink=0.8)


def draw_coefficient(axes: Axes, problem: Problem, x: Array, y: Array) -> None:
    xx, yy, _ = coefficient_on(problem, x, y)
    values = np.ma.masked_equal(xx, 0)
    norm = LogNorm() if values.count() and values.max() > 30 * values.min() else Normalize()
    title = "coefficient A" if yy is xx else "coefficient $A_{xx}$"
    draw(
        axes,
        title + ", insulators in grey" * (not xx.all()),
        x,
        y,
        values,
        norm,
        "cividis" if xx.all() else "viridis",
    )


def draw_goals(axes: Axes, problem: Problem) -> list[tuple[Line2D, str]]:
    handles = []
    for k, name in enumerate(problem.goals):
        lines = [
            outline(axes, box, _GOAL_COLOURS[k % len(_GOAL_COLOURS)])
            for box in problem.goals[name].regions
        ]
        handles += [(line, f"goal {name}") for line in lines[:1]]
    return handles[:_NAMED_GOALS]


def outline(axes: Axes, box: Box, colour: str) -> Line2D:
    x0, x1, y0, y1 = box.plane
    corners = [x0, x1, x1, x0, x0], [y0, y0, y1, y1, y0]
    return axes.plot(*corners, color=colour, clip_on=False, zorder=3)[0]


def _draw_widths(axes: Axes, result: Certification) -> None:
    handles = []
    for k, (name, last) in enumerate(result.goals.items()):
        intervals = [progress.goals[name] for progress in result._history]
        excesses = [max(result._problem.excess(i.size, i.half_width), 1e-6) for i in intervals]
        (line,) = axes.semilogy(excesses, "o-", color=_GOAL_COLOURS[k % len(_GOAL_COLOURS)])
        _, lower, upper = printed(last.value, last.lower, last.upper)
        shown = name if len(name) <= _NAME_LENGTH else name[: _NAME_LENGTH - 1] + "…"
        handles.append((line, f"{shown} in [{lower}, {upper}]"))
    axes.axhline(1, color="0.4", ls="--")
    axes.set(title="guaranteed intervals", xlabel="step", ylabel="half-width / tolerance")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    below = {"loc": "upper right", "bbox_to_anchor": (1, -0.16), "frameon": False}
    legend(axes, handles[:_NAMED_GOALS], fontsize="small", **below)


def legend(owner: Axes | Figure, handles: Sequence[tuple[Line2D, str]], **style: object) -> None:
    """Names are shown as they are written, never as mathematics."""
    lines, labels = zip(*handles, strict=True)
    drawn = owner.legend(lines, [" "] * len(lines), **style)  # type: ignore[call-overload]
    for text, label in zip(drawn.get_texts(), labels, strict=True):
        text.set(text=printable(label)[:80], parse_math=False)
