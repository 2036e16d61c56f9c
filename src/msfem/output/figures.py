"""Figures of a user's own problem, and of its result."""

from collections.abc import Sequence
from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from msfem.api.keywords import with_known_keywords
from msfem.api.result import Certification
from msfem.api.upscale import Upscaling
from msfem.arrays import Array
from msfem.digits import printable, printed
from msfem.files import atomic
from msfem.output.sampled import middle_section, plane_of, sampled
from msfem.problem.geometry import Box
from msfem.problem.model import Problem

_GOAL_COLOURS = "tab:red", "tab:orange", "tab:cyan", "tab:pink", "tab:olive"
_NAMED_GOALS = 10
_NAME_LENGTH = 24  # so that a legend has room for the interval
_INSULATOR = "0.8"
_FAINTEST = 1e-3  # of nearly the largest flux: anything less is drawn black
_LINEAR_RANGE = 30  # values that differ by a larger factor get a logarithmic scale


class _Picture(Figure):
    """A figure that shows itself in a notebook, though Matplotlib has not been set up for one."""

    def _repr_png_(self) -> bytes:
        self.savefig(stream := BytesIO(), format="png", dpi=80)
        return stream.getvalue()


@with_known_keywords()
def plot(result: Certification | Upscaling, path: str | Path | None = None) -> Figure:
    """Draw the medium, u, the flux and the intervals' widths. With a `path`, save the figure.

    >>> import msfem
    >>> figure = msfem.plot(msfem.upscale([[1.0, 4.0]], direction="x"))
    >>> figure.axes[0].get_title()
    'coefficient A'
    """
    # Entries of a tensor may share a result, which is drawn once.
    flows = result.flows.values() if isinstance(result, Upscaling) else [result]
    results = list(dict.fromkeys(flows))
    figure = result_figure(results)
    if path:
        save(figure, Path(path))
    return figure


def save(figure: Figure, path: Path) -> None:
    with atomic(path) as stream:
        figure.savefig(stream, format=path.suffix[1:] or "png", dpi=110)


def result_figure(results: Sequence[Certification]) -> Figure:
    """Return a figure with a row for each result: three panels of fields, and one of widths."""
    legend_lines = sum(min(len(result.goals), _NAMED_GOALS) for result in results)
    figure = _Picture((16, 4 * len(results) + 0.2 * legend_lines), layout="constrained")
    rows = figure.subplots(len(results), 4, squeeze=False)
    for (*panels, widths), result in zip(rows, results, strict=True):
        if result._problem.dimension == 2:
            _draw_plane(panels, result)
        else:
            _draw_sections(panels, result)
        _draw_widths(widths, result)
    return figure


def _draw_plane(panels: Sequence[Axes], result: Certification) -> None:
    medium, potential, flux = panels
    problem = result._problem
    fields = sampled(result, problem)
    x, y = fields.lines
    draw_coefficient(medium, problem, x, y)
    draw_goals(medium, problem)
    draw(potential, "u", x, y, fields.potential, Normalize(), "viridis")
    speed = fields.speed
    title = "size of the flux A∇u"
    if all(_shows_no_path(result, name) for name in result.goals):
        speed = 0 * speed
        title = "no path: nothing flows"
    draw(flux, title, x, y, speed, _flux_scale(np.ma.compressed(speed)), "magma")


def _shows_no_path(result: Certification, name: str) -> bool:
    """Whether the goal is the mean flux of the whole domain, and exactly zero."""
    problem, interval = result._problem, result.goals[name]
    goal = problem.goals[name]
    is_whole_flux = goal.kind == "flux" and goal.regions == (problem.domain,)
    return (is_whole_flux or goal.kind == "effective") and interval.lower == interval.upper == 0


def _draw_sections(panels: Sequence[Axes], result: Certification) -> None:
    """Draw the size of a volume's flux on its three middle sections, with one colour scale."""
    sections = [middle_section(result, normal) for normal in range(3)]
    speeds = [section.speed.squeeze(normal) for normal, section in enumerate(sections)]
    norm = _flux_scale(np.concatenate([np.ma.compressed(speed) for speed in speeds]))
    for normal, axes in enumerate(panels):
        across, up = (axis for axis in range(3) if axis != normal)
        lines = sections[normal].lines
        title = f"size of the flux, halfway along {'xyz'[normal]}"
        draw(axes, title, lines[across], lines[up], speeds[normal], norm, "magma")
        axes.set(xlabel="xyz"[across], ylabel="xyz"[up])


def _flux_scale(values: Array) -> Normalize:
    """Return a colour scale. A logarithmic one spans few decades, so that dead ends stay dark."""
    if not values.any():
        return Normalize(0, 1)
    most = values.max()
    least = max(np.quantile(values, 0.01), np.quantile(values, 0.99) * _FAINTEST, most * 1e-6)
    return LogNorm(least, most) if most > _LINEAR_RANGE * least else Normalize()


def draw(
    axes: Axes, title: str, x: Array, y: Array, values: Array, norm: Normalize, colours: str
) -> None:
    """Draw values indexed [x, y] between the lines x and y, with masked cells in grey."""
    palette = colormaps[colours].with_extremes(bad=_INSULATOR)
    if isinstance(norm, LogNorm) and norm.vmin:
        values = np.maximum(values, norm.vmin)
    mesh = axes.pcolormesh(x, y, values.T, norm=norm, cmap=palette, rasterized=True)
    axes.set(title=title, xlabel="x", ylabel="y")
    axes.set_box_aspect(float(np.clip(np.ptp(y) / np.ptp(x), 0.3, 3)))
    axes.figure.colorbar(mesh, ax=axes, shrink=0.8)


def draw_coefficient(axes: Axes, problem: Problem, x: Array, y: Array) -> None:
    """Draw A, or its entry xx if it is a tensor, between the lines x and y."""
    xx = plane_of(problem.medium.xx, problem, x, y)
    values = np.ma.masked_equal(xx, 0)
    has_contrast = values.count() and values.max() > _LINEAR_RANGE * values.min()
    norm = LogNorm() if has_contrast else Normalize()
    title = "coefficient A" if len(problem.medium.fields) == 1 else "coefficient $A_{xx}$"
    if xx.all():
        draw(axes, title, x, y, values, norm, "cividis")
    else:  # cividis has a grey of its own
        draw(axes, f"{title}, insulators in grey", x, y, values, norm, "viridis")


def draw_goals(axes: Axes, problem: Problem) -> list[tuple[Line2D, str]]:
    """Outline the boxes of each goal, and return their entries for a legend."""
    handles = []
    for k, (name, goal) in enumerate(problem.goals.items()):
        colour = _GOAL_COLOURS[k % len(_GOAL_COLOURS)]
        lines = [outline(axes, box, colour) for box in goal.regions]
        if lines:
            handles.append((lines[0], f"goal {name}"))
    return handles[:_NAMED_GOALS]


def outline(axes: Axes, box: Box, colour: str) -> Line2D:
    x0, x1, y0, y1 = box.plane
    corners = [x0, x1, x1, x0, x0], [y0, y0, y1, y1, y0]
    return axes.plot(*corners, color=colour, clip_on=False, zorder=3)[0]


def _draw_widths(axes: Axes, result: Certification) -> None:
    """Plot each goal's half-width, as a multiple of what the tolerance allows, against the step."""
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
    """Add a legend whose names are shown as they are written, never as mathematics."""
    lines, labels = zip(*handles, strict=True)
    drawn = owner.legend(lines, [" "] * len(lines), **style)  # type: ignore[call-overload]
    for text, label in zip(drawn.get_texts(), labels, strict=True):
        text.set(text=printable(label)[:80], parse_math=False)
