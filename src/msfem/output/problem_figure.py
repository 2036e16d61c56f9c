"""A picture of what a problem states. A volume is shown halfway along z."""

from math import prod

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

_STYLES = {"u": "-", "q·n": ":", "no": ":", "Robin:": "--", "periodic": "-."}
_FIXED, _LEAKAGE = "darkviolet", "aqua"
_MOSTLY = 0.3  # a larger share of the picture must let the medium show through


def problem_figure(problem: Problem) -> Figure:
    figure, dimension = Figure((11, 5.2), layout="constrained"), len(problem.domain.axes)
    panels = medium, source = figure.subplots(1, 2)
    x, y = (picture_lines(problem, axis) for axis in (0, 1))
    draw_coefficient(medium, problem, x, y)
    values = plane_of(_source(problem), problem, x, y)
    scale = CenteredNorm(halfrange=np.abs(values).max() or 1)
    draw(source, "source f" + ", halfway along z" * (dimension > 2), x, y, values, scale, "RdBu_r")
    for axes in panels:
        handles = draw_goals(axes, problem)
        handles += draw_regions(axes, problem, x, y)
        for side in Side.every(dimension):
            words, (x0, x1, y0, y1) = condition(problem, side), problem.domain.side(side).plane
            ends = ([x0, x1], [y0, y1]) if side.axis < 2 else ([], [])
            style = _STYLES[words.split()[0]]
            (line,) = axes.plot(*ends, color="black", ls=style, lw=3, clip_on=False)
            handles.append((line, f"{side.name(dimension)}: {words}"))
    legend(figure, handles, loc="outside lower center", ncols=3)
    return figure


def _source(problem: Problem) -> Field:
    source = problem.cases[0].sources.get(None)
    return source.field if source else ZERO


def regions(problem: Problem) -> dict[str, str]:
    """The fixed ones, with their values."""
    sides = [side.name(problem.dimension) for side in Side.every(problem.dimension)]
    held = problem.cases[0].dirichlet.items()
    return {name: f"u = {_text(value)}" for name, value in held if name not in sides}


def draw_regions(axes: Axes, problem: Problem, x: Array, y: Array) -> list[tuple[Line2D, str]]:
    """Leakage and the fixed regions. An edge sets them off from any colour of the medium."""

    def shade(field: Field, colour: str) -> None:
        inside = plane_of(field, problem, x, y).T > 0
        mask = np.ma.masked_equal(1.0 * inside, 0)
        opacity = 0.85 if inside.mean() < _MOSTLY else 0.25
        axes.pcolormesh(x, y, mask, cmap=ListedColormap([colour]), alpha=opacity, rasterized=True)
        if inside.any() and not inside.all():
            centres = Cells.between(x, y).centres
            axes.contour(
                *map(np.ravel, centres.coordinates), inside, [0.5], colors="black", linewidths=0.7
            )

    handles = []
    if leakage := problem.transfers.get(None):
        shade(leakage.field, _LEAKAGE)
        handles.append((Line2D([], [], color=_LEAKAGE, lw=6), "leakage"))
    for name, value in regions(problem).items():
        for box in problem.fixed[name].boxes:
            outline(axes, box, _FIXED).set(lw=4 if not prod(map(box.length, (0, 1))) else 2)
            axes.fill_between(box[:2], box.y0, box.y1, color=_FIXED, alpha=0.6)
        if cells := problem.fixed[name].cells:
            shade(cells, _FIXED)
        handles.append((Line2D([], [], color=_FIXED, lw=6), f"{name}: {value}"))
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
    given = value.field if isinstance(value, Datum) else value
    return getattr(given, "text", "")[:40] or f"{getattr(given, 'value', 0):g}"
