"""The manual's pictures. Each takes a file, and states its intervals in its title."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure

from msfem.api.certify import certify
from msfem.api.problems import read_problem
from msfem.api.result import Certification
from msfem.api.upscale import upscale
from msfem.arrays import Array
from msfem.digits import printed
from msfem.output.figures import draw, draw_coefficient, draw_goals, legend
from msfem.output.problem_figure import draw_regions
from msfem.output.sampled import sampled
from msfem.proof.certificate import Interval
from replication.samples import GRAIN, PORE

Example = tuple[Certification, Figure]
"""A result, and the figure that shows it."""

_PORES = {GRAIN: 0, PORE: 1}
_VIEW = np.array([[1, 0.45, 0], [0, 0.35, 1]])  # from x, y and z to the page
_WIDER = 16, 4, 2  # the volume's other tolerances, as multiples of the last
_ZOOM = 0.012  # half the side of a close-up


def rock(file: Path, tolerance: float) -> Example:
    """The potential and the flux in the pores of an image."""
    result = upscale(file, phases=_PORES, direction="x", tolerance=tolerance, jobs=1).flows["x"]
    figure, (potential, flux) = _panels(result.goals, 3.7, "effective conductivity ")
    fields = sampled(result, result._problem)
    draw(potential, "u in the pores", fields.x, fields.y, fields.potential, Normalize(), "viridis")
    _draw_flux(flux, fields.x, fields.y, _speed(fields.potential, fields.flux_x, fields.flux_y))
    return result, figure


def scan(file: Path, tolerance: float) -> Example:
    """The flux on the faces of a volume, and its bounds as the tolerance falls."""
    along = partial(upscale, file, phases=_PORES, direction="z", jobs=1)
    wider = {k * tolerance: along(tolerance=k * tolerance).goals["z"] for k in _WIDER}
    upscaled = along(tolerance=tolerance, compare=True)
    figure, (block, bounds) = _panels(upscaled.goals, 4.4, "effective conductivity ")
    result = upscaled.flows["z"]
    _draw_block(block, result)
    assert upscaled.two_point
    _draw_bounds(bounds, wider | {tolerance: upscaled.goals["z"]}, upscaled.two_point["z"])
    return result, figure


def aquifer(file: Path, tolerance: float) -> Example:
    """An aquifer's transmissivity and conditions, and its head with streamlines."""
    problem = read_problem(file)
    result = certify(problem, tolerance=tolerance, jobs=1)
    figure, (medium, head) = _panels(result.goals, 3.3)
    fields = sampled(result, problem)
    draw_coefficient(medium, problem, fields.x, fields.y)
    medium.set_title("transmissivity, m²/s")
    handles = draw_regions(medium, problem, fields.x, fields.y) + draw_goals(medium, problem)
    legend(figure, handles, loc="outside lower center", ncols=len(handles))
    draw(
        head, "head, m, and the flow", fields.x, fields.y, fields.potential, Normalize(), "viridis"
    )
    x, y = (np.linspace(*problem.domain.extent(axis), 200)[1:-1] for axis in (0, 1))
    u, v = np.ma.masked_equal(np.negative(result.flux(x, y[:, None])), 0)
    head.streamplot(x, y, u, v, color="white", linewidth=0.5, arrowsize=0.6, density=(1.4, 0.8))
    return result, figure


def periodic(file: Path, tolerance: float) -> Example:
    """The potential in a periodic medium, and close-ups of its defect."""
    problem = read_problem(file)
    result = certify(problem, tolerance=tolerance, jobs=1)
    figure, (potential, medium, flux) = _panels(result.goals, 3.5, columns=3)
    x, y = (np.linspace(*problem.domain.extent(axis), 128) for axis in (0, 1))
    u = result.potential(_centres(x)[:, None], _centres(y))
    draw(potential, "u, and the goal's box", x, y, u, Normalize(), "viridis")
    draw_goals(potential, problem)
    near = np.linspace(-_ZOOM, _ZOOM, 160)
    draw_coefficient(medium, problem, near, near)
    medium.set_title("A, close to the defect")
    speed = np.hypot(*result.flux(_centres(near)[:, None], _centres(near)))
    draw(flux, "size of the flux there", near, near, speed, Normalize(), "magma")
    for axes in (medium, flux):
        axes.locator_params(nbins=3)
    return result, figure


def unit_cell(file: Path, tolerance: float) -> Example:
    """A periodic cell's coefficient, and the flux in four copies of it."""
    upscaled = upscale(file, boundary="periodic", tolerance=tolerance, jobs=1)
    result = upscaled.flows["xx"]
    figure, (medium, flux) = _panels(upscaled.goals, 4.4)
    fields = sampled(result, result._problem)
    draw_coefficient(medium, result._problem, fields.x, fields.y)
    x, y = (np.append(lines, lines[1:] + np.ptp(lines)) for lines in (fields.x, fields.y))
    _draw_flux(flux, x, y, np.tile(np.hypot(fields.flux_x, fields.flux_y), (2, 2)))
    flux.set_title("size of the flux in four cells, driven along x")
    return result, figure


PICTURES: Mapping[str, Callable[[Path, float], Example]] = {
    "rock": rock,
    "scan": scan,
    "valley": aquifer,
    "periodic": periodic,
    "aquifer": aquifer,
    "unit-cell": unit_cell,
}


def _panels(
    goals: Mapping[str, Interval], height: float, prefix: str = "", columns: int = 2
) -> tuple[Figure, list[Axes]]:
    figure = Figure((11, height), layout="constrained")
    ends = {name: printed(i.value, i.lower, i.upper)[1:] for name, i in goals.items()}
    title = ",   ".join(f"{name} ∈ [{lower}, {upper}]" for name, (lower, upper) in ends.items())
    figure.suptitle(prefix + title, fontsize=10, fontweight="bold", wrap=True)
    return figure, list(figure.subplots(1, columns))


def _centres(lines: Array) -> Array:
    return (lines[:-1] + lines[1:]) / 2


def _speed(potential: Array, *flux: Array) -> Array:
    """The size of the flux, masked where no flow can enter."""
    return np.ma.masked_where(np.isnan(potential), np.linalg.norm(flux, axis=0))


def _flux_scale(speed: Array) -> Normalize:
    """A colour scale that cuts off the largest values: the flux is unbounded at corners."""
    return PowerNorm(0.7, 0, np.quantile(np.ma.compressed(speed), 0.995))


def _draw_flux(axes: Axes, x: Array, y: Array, speed: Array) -> None:
    draw(axes, "size of the flux", x, y, speed, _flux_scale(speed), "magma")


def _draw_block(axes: Axes, result: Certification) -> None:
    """Draw the flux in the outermost cells on three faces of a volume."""
    lines = result._problem.lines()
    faces = []
    for normal, end in enumerate((-1, 0, -1)):
        corners = [along[[end]] if a == normal else along for a, along in enumerate(lines)]
        points = [_centres(along)[[end] if a == normal else ...] for a, along in enumerate(lines)]
        page = np.tensordot(_VIEW, np.meshgrid(*corners, indexing="ij"), 1).squeeze(normal + 1)
        faces.append((page, _speed(*result._fields_at(*np.ix_(*points)).squeeze(normal + 1))))
    norm = _flux_scale(np.ma.concatenate([speed.ravel() for _, speed in faces]))
    for (page, speed), grey in zip(faces, ("0.68", "0.8", "0.9"), strict=True):
        palette = colormaps["magma"].with_extremes(bad=grey)
        mesh = axes.pcolormesh(*page, speed, norm=norm, cmap=palette)
    axes.figure.colorbar(mesh, ax=axes, shrink=0.8)
    axes.set(title="size of the flux, which runs along z (up)", aspect="equal")
    axes.set_axis_off()


def _draw_bounds(axes: Axes, runs: Mapping[float, Interval], two_point: float) -> None:
    places = range(len(runs))
    lower, upper = [i.lower for i in runs.values()], [i.upper for i in runs.values()]
    axes.fill_between(places, lower, upper, color="0.9", label="holds the exact value")
    axes.plot(upper, "v-", color="#D55E00", label="upper bound")
    axes.plot(lower, "^-", color="#0072B2", label="lower bound")
    axes.axhline(two_point, color="0.3", ls="--", label="two-point scheme")
    axes.set_xticks(places, [f"{100 * tolerance:g}%" for tolerance in runs])
    axes.set(title="the bounds close in", xlabel="tolerance", ylabel="effective conductivity")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.08))
