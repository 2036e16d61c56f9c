"""A picture of what a problem states. A volume is shown halfway along z."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from msfem.arrays import Array
from msfem.formulas.constants import Exact
from msfem.output.figures import draw, draw_coefficient, draw_goals, legend, outline
from msfem.output.sampled import picture_lines, plane_of
from msfem.problem.datum import Datum
from msfem.problem.fields import ZERO, Field
from msfem.problem.geometry import Cells, Side
from msfem.problem.model import Problem

# A side's line style, by the first word of its `condition`.
_STYLES = {"u": "-", "q·n": ":", "no": ":", "Robin:": "--", "periodic": "-."}
_FIXED_COLOUR = "darkviolet"
_LEAKAGE_COLOUR = "aqua"
_OPAQUE_SHARE = 0.3  # shading over a larger share of the picture lets the medium show through


def problem_figure(problem: Problem) -> Figure:
    """Return a figure of the coefficient and the source, with the goals and conditions on both."""
    figure = Figure((11, 5.2), layout="constrained")
    medium, source = figure.subplots(1, 2)
    x, y = (picture_lines(problem, axis) for axis in (0, 1))
    draw_coefficient(medium, problem, x, y)
    values = plane_of(_source(problem), problem, x, y)
    scale = CenteredNorm(halfrange=np.abs(values).max() or 1)
    title = "source f" if problem.dimension == 2 else "source f, halfway along z"
    draw(source, title, x, y, values, scale, "RdBu_r")
    for axes in (medium, source):
        handles = draw_goals(axes, problem)
        handles += draw_regions(axes, problem, x, y)
        handles += _draw_sides(axes, problem)
    legend(figure, handles, loc="outside lower center", ncols=3)
    return figure


def _draw_sides(axes: Axes, problem: Problem) -> list[tuple[Line2D, str]]:
    """Draw each side in the style of its condition. Those across z appear only in the legend."""
    handles = []
    for side in Side.every(problem.dimension):
        words = condition(problem, side)
        x0, x1, y0, y1 = problem.domain.side(side).plane
        ends = ([x0, x1], [y0, y1]) if side.axis < 2 else ([], [])
        style = _STYLES[words.split()[0]]
        (line,) = axes.plot(*ends, color="black", ls=style, lw=3, clip_on=False)
        handles.append((line, f"{side.name(problem.dimension)}: {words}"))
    return handles


def _source(problem: Problem) -> Field:
    source = problem.cases[0].sources.get(None)
    return source.field if source else ZERO


def fixed_regions(problem: Problem) -> dict[str, str]:
    """Return the Dirichlet condition of each fixed region, in words, by the region's name."""
    sides = [side.name(problem.dimension) for side in Side.every(problem.dimension)]
    dirichlet = problem.cases[0].dirichlet
    return {name: f"u = {_text(value)}" for name, value in dirichlet.items() if name not in sides}


def draw_regions(axes: Axes, problem: Problem, x: Array, y: Array) -> list[tuple[Line2D, str]]:
    """Shade the leakage and the fixed regions, and return their entries for a legend."""

    def shade(field: Field, colour: str) -> None:
        inside = plane_of(field, problem, x, y).T > 0
        mask = np.ma.masked_equal(inside.astype(float), 0)
        opacity = 0.85 if inside.mean() < _OPAQUE_SHARE else 0.25
        axes.pcolormesh(x, y, mask, cmap=ListedColormap([colour]), alpha=opacity, rasterized=True)
        if inside.any() and not inside.all():  # an edge sets it off from any colour of the medium
            centres = map(np.ravel, Cells.between(x, y).centres.coordinates)
            axes.contour(*centres, inside, [0.5], colors="black", linewidths=0.7)

    handles = []
    if leakage := problem.transfers.get(None):
        shade(leakage.field, _LEAKAGE_COLOUR)
        handles.append((Line2D([], [], color=_LEAKAGE_COLOUR, lw=6), "leakage"))
    for name, value in fixed_regions(problem).items():
        for box in problem.fixed[name].boxes:
            is_flat = box.length(0) == 0 or box.length(1) == 0
            outline(axes, box, _FIXED_COLOUR).set(lw=4 if is_flat else 2)
            axes.fill_between(box[:2], box.y0, box.y1, color=_FIXED_COLOUR, alpha=0.6)
        if cells := problem.fixed[name].cells:
            shade(cells, _FIXED_COLOUR)
        handles.append((Line2D([], [], color=_FIXED_COLOUR, lw=6), f"{name}: {value}"))
    return handles[:10]


def condition(problem: Problem, side: Side) -> str:
    """A side's boundary condition, in words."""
    case, name = problem.cases[0], side.name(problem.dimension)
    if name in case.dirichlet:
        return f"u = {_text(case.dirichlet[name])}"
    if transfer := problem.transfers.get(side):
        return f"Robin: transfer {_text(transfer)}, value {_text(case.outside[side])}"
    if side.axis in problem.periodic:
        return "periodic"
    inflow = case.sources.get(side)
    return f"q·n = {_text(inflow)}" if inflow else "no flow"


def _text(value: Exact | Datum) -> str:
    """Return the start of a formula's text, or else a constant's value."""
    given = value.field if isinstance(value, Datum) else value
    return getattr(given, "text", "")[:40] or f"{getattr(given, 'value', 0):g}"
