"""Maps of the medium, the solutions, the adjoints and the handbook functions."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from msfem.arrays import Array
from msfem.paper.bounds.cut_off import cut_off_values, inner_region
from msfem.paper.online.quadtree import Quadtree
from msfem.problem.geometry import Box
from msfem.problem.plane.model import PlaneProblem
from replication.drawing import draw_box, draw_leaves
from replication.pixels import Picture, PixelGrid

_HIGH_CONTRAST = 100
_SHOWN = 99.8  # per cent of the pixels; the peaks at singular points would bleach the rest
_DECADES = 4
_REGIONS = {"elsewhere": "white", "$\\Omega_2$": "#A6D4F2", "$\\Omega_1$": "#0072B2"}


def medium_figure(case: str, problem: PlaneProblem) -> Figure:
    """The coefficient, the source, and the paper's Ω₁ and Ω₂ for each goal."""
    figure, (row,) = _panels(f"{case}: data, and the regions of `local`", 1, 2 + len(problem.goals))
    pixels = PixelGrid(problem.medium)
    domain = problem.domain
    _draw_coefficient(row[0], domain, pixels)
    row[1].set_title("Source $f$")
    _draw([row[1]], domain, [pixels.spread(problem.loads.source.sample(pixels.points))])
    for axes, (name, goal) in zip(row[2:], problem.goals.items(), strict=True):
        inner = inner_region(problem, goal.region, "local")
        regions = np.where(inner, 2, cut_off_values(inner).any(axis=(2, 3)))
        colours = ListedColormap(list(_REGIONS.values()))
        axes.imshow(regions.T, colours, vmin=0, vmax=2, origin="lower", extent=domain.plane)
        draw_leaves(axes, domain, Quadtree.of_patches((len(inner), len(inner.T))))
        draw_box(axes, goal.region)
        axes.set_title(f"Goal '{name}' (red box)", parse_math=False)
    _, *named = _REGIONS.items()
    keys = [Patch(color=colour, label=label) for label, colour in reversed(named)]
    row[-1].legend(handles=keys, loc="upper right")
    return figure


def solution_figure(
    title: str, problem: PlaneProblem, reference: Picture, msfem: Picture
) -> Figure:
    """The reference solution, the MsFEM solution and their difference, a row for each."""
    figure, grid = _panels(title, 3, 6)
    pictures = {"Reference": reference, "MsFEM": msfem, "Error": reference.minus(msfem)}
    titles = "$u$", "$\\partial_x u$", "$\\partial_y u$", "Flux $q_x$", "Flux $q_y$"
    for k, name in enumerate(titles):
        grid[0, k].set_title(name)
        _draw(grid[:2, k], problem.domain, [reference[k], msfem[k]])
        _draw(grid[2:, k], problem.domain, [pictures["Error"][k]], signed=True)
    grid[0, -1].set_title("Energy density")
    _draw_density(grid[:2, -1], problem.domain, [reference, msfem])
    _draw_density(grid[2:, -1], problem.domain, [pictures["Error"]])
    for axes, name in zip(grid[:, 0], pictures, strict=True):
        axes.set_ylabel(f"{name}\ny")
    return figure


def adjoint_figure(
    title: str, problem: PlaneProblem, adjoints: Mapping[str, Picture], with_medium: bool = False
) -> Figure:
    """The adjoints, a row for each goal. A handbook function is the adjoint of its goal."""
    figure, grid = _panels(title, len(adjoints), 5 if with_medium else 4)
    for row, (name, z) in zip(grid, adjoints.items(), strict=True):
        row[0].set_ylabel(f"Goal '{name}'\ny", parse_math=False)
        if with_medium:
            _draw_coefficient(row[0], problem.domain, PixelGrid(problem.medium))
        for axes, values in zip(row[-4:], (z.potential, z.flux_x, z.flux_y), strict=False):
            _draw([axes], problem.domain, [values])
        _draw_density(row[-1:], problem.domain, [z])
        for axes in row:
            draw_box(axes, problem.goals[name].region, "black", 0.6)
    titles = "Adjoint $z$", "Flux $(A \\nabla z)_x$", "Flux $(A \\nabla z)_y$", "Energy density"
    for axes, name in zip(grid[0, -4:], titles, strict=True):
        axes.set_title(name)
    return figure


def _panels(title: str, rows: int, columns: int) -> tuple[Figure, Array]:
    figure = Figure(figsize=(3.55 * columns + 0.4, 2.8 * rows + 0.9), layout="constrained")
    figure.suptitle(title, parse_math=False)
    grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    for axes in grid[-1]:
        axes.set_xlabel("x")
    for axes in grid[:, 0]:
        axes.set_ylabel("y")
    return figure, grid


def _draw_coefficient(axes: Axes, domain: Box, pixels: PixelGrid) -> None:
    xx, yy, _ = pixels.tensor
    values = (xx + yy) / 2
    axes.set_title("Coefficient $A$" if yy is xx else "Half the trace of $A$")
    scale = LogNorm if values.max() > _HIGH_CONTRAST * values.min() else Normalize
    _show([axes], domain, [values], "viridis", scale(values.min(), values.max()))


def _draw(
    panels: Sequence[Axes] | Array, domain: Box, fields: Sequence[Array], signed: bool = False
) -> None:
    """Draw fields on one colour scale, which is centred on zero unless they keep one sign."""
    low, high = np.min(fields), np.max(fields)
    if signed or min(-low, high) > (high - low) / 100 or low == high:
        top = np.percentile(np.abs(fields), _SHOWN) or max(-low, high) or 1.0
        _show(panels, domain, fields, "RdBu_r", Normalize(-top, top))
    else:
        _show(panels, domain, fields, "viridis", Normalize(low, high))


def _draw_density(panels: Sequence[Axes] | Array, domain: Box, pictures: Sequence[Picture]) -> None:
    densities = np.array([picture.energy_density for picture in pictures])
    top = np.percentile(densities, _SHOWN) or 1.0
    floor = top / 10**_DECADES
    _show(panels, domain, list(np.maximum(densities, floor)), "viridis", LogNorm(floor, top))


def _show(
    panels: Sequence[Axes] | Array,
    domain: Box,
    fields: Sequence[Array],
    colours: str,
    scale: Normalize,
) -> None:
    for axes, values in zip(panels, fields, strict=True):
        image = axes.imshow(values.T, colours, scale, origin="lower", extent=domain.plane)
        bar = axes.figure.colorbar(image, ax=axes, shrink=0.85, pad=0.02)
        bar.ax.tick_params(labelsize=8)
