"""A problem's data on a grid of pixels that follows its jumps, with proved errors.

Arrays are flat, and cover a layer of ghost pixels too. A ghost stands for its side's condition.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msfem.arrays import EPS, Array
from msfem.problem.datum import Datum
from msfem.problem.geometry import Cells, Side
from msfem.problem.line_map import Gaps, LineMap
from msfem.problem.medium import Medium
from msfem.problem.plane.loads import Directed, Loads
from msfem.proof.ball import UPWARDS, Ball
from msfem.proof.grids.energy import poincare
from msfem.proof.grids.quadrature import LoadQuadrature
from msfem.proof.grids.sampled import Polynomial, Sampled
from msfem.proof.tree import Tree
from msfem.spaces.grid import Grid
from msfem.spaces.rings import SIGNS, Lattice, neighbours

_DATA_ROUNDING = 140 * EPS
"""A cell's value is right to 128ε (`problem/fields.py`). Widths and products add under 12ε."""


class Pixels:
    """The medium on a grid of pixels. `live` ones conduct, and are joined to a Dirichlet side.

    No flow enters the others. The pixels follow the lines of the `line_map`, which may lack a
    load's line beside another.
    """

    def __init__(self, medium: Medium, loads: Loads, x: Array, y: Array, line_map: LineMap) -> None:
        self.line_map = line_map
        self.strip_shares = line_map.share_in_strips(x, y)
        """A bound on the share of each pixel on which a load may differ from that at its centre."""
        self.medium = medium
        self.grid = Grid.of(x, y, 1)
        self.shape = len(x) + 1, len(y) + 1
        cells = Cells.between(x, y)
        fixed = np.zeros(self.shape, bool)
        for side in loads.dirichlet_sides:
            side.of(fixed)[:] = True
        conducts = live = np.ones(cells.shape, bool)
        if clusters := medium.clusters:
            labels = medium.cluster_labels(cells)
            conducts = labels > 0
            live = clusters.touching(loads.dirichlet_sides)[labels]
        self.conducts, self.live = _with_ghosts(conducts), _with_ghosts(live)
        self.fixed = fixed.ravel()
        self.blocked = ~(self.live | self.fixed)
        (xx, yy), spread = _diagonal(medium, cells)
        widths, errors = zip(*map(Gaps.widths, line_map.gaps, (x, y)), strict=True)
        stretch = np.add.outer(*errors)
        aspect = widths[1] / widths[0][:, None]
        self.conductance = np.array([_with_ghosts(a * live) for a in (xx * aspect, yy / aspect)])
        """The flow along each axis under a unit difference of u, with the stated widths."""
        relative_error = (spread + _DATA_ROUNDING) * (1 + stretch) + stretch
        self.relative_error = _with_ghosts(UPWARDS * relative_error * live)
        """The true conductance is within a factor of 1 + this, either way, all over the pixel."""

    @property
    def least(self) -> Array:
        """A lower bound of A on each pixel, without the ghosts."""
        along_x, along_y = map(self.inner, self.conductance)
        relative_error = self.inner(self.relative_error)
        aspect = self.grid.y.widths / self.grid.x.widths[:, None]
        least = np.minimum(along_x / aspect, along_y * aspect) / (1 + relative_error)
        return np.where(least > 0, least, np.inf)

    def inner(self, values: Array) -> Array:
        """A view of flat values as a grid, without the ghosts."""
        return values.reshape(self.shape)[1:-1, 1:-1]

    def centres(self, axis: int) -> Array:
        lines = self.grid[axis].lines
        return np.r_[lines[0], (lines[:-1] + lines[1:]) / 2, lines[-1]]

    def prescribed(self, lattice: Lattice, loads: Loads) -> tuple[Array, Array]:
        """The nodes on Dirichlet ghosts, and their values."""
        p = lattice.ring.degree
        trace = np.zeros(lattice.size)
        nodes = np.flatnonzero(lattice.spread(self.fixed.reshape(self.shape)))
        if loads.corners.any():
            x, y = map(self.centres, (0, 1))
            centres, *edges = lattice.layers(trace)
            centres[:] = loads.lifting(x, y)
            middles = loads.lifting(self.grid.x.lines, y), loads.lifting(x, self.grid.y.lines)
            for edge, middle, ends in zip(edges, middles, neighbours(centres), strict=True):
                edge[: p - 1], edge[p - 1], edge[p:] = ends[0], middle, ends[1]
        return nodes, trace[nodes]

    @cached_property
    def tree(self) -> Tree:
        """A spanning tree whose outlets are the Dirichlet ghosts. The Neumann ghosts are leaves."""
        numbers = np.arange(self.live.size).reshape(self.shape)
        is_ghost = ~_with_ghosts(np.ones(self.grid.areas.shape, bool))
        resistance = np.divide(1, self.conductance, where=self.live, out=0 * self.conductance)
        ends, weights = [], []
        for pair, across in zip(map(np.array, neighbours(numbers)), resistance, strict=True):
            is_open = self.live[pair].any(axis=0) & (self.live | is_ghost)[pair].all(axis=0)
            ends.append(pair[:, is_open])
            weights.append(across[ends[-1]].sum(axis=0))
        before, after = np.hstack(ends)
        return Tree(numbers.size, before, after, np.hstack(weights), np.flatnonzero(self.fixed))


def _with_ghosts(values: Array) -> Array:
    return np.pad(values, 1).ravel()


def _diagonal(medium: Medium, cells: Cells) -> tuple[list[Array], Array]:
    """Values of A on each cell, and by what share a formula may be larger or smaller."""
    if not medium.has_formula:
        return list(medium.sample(cells.centres)[:2]), np.zeros(1)
    ranges = [field.enclose(cells).range for field in medium.filled.tensor[:2]]
    if not all(np.all((ends.lo > 0) & (ends.hi < np.inf)) for ends in ranges):
        raise FloatingPointError("the pixels are too large to show that A is positive")
    spread = np.maximum(*(np.sqrt(ends.hi / ends.lo) - 1 for ends in ranges))
    return [np.sqrt(ends.lo * ends.hi) for ends in ranges], spread


@dataclass(frozen=True, eq=False)
class Along:
    """A vector along one axis that is constant on each pixel."""

    axis: int
    values: Ball


class PixelLoads:
    """The loads' means on the live pixels, and a flux p that balances those exactly.

    A goal that `is_mean` is divided by the share of its region that conducts.
    """

    def __init__(self, pixels: Pixels, loads: Loads, quadrature_level: int, is_mean: bool) -> None:
        self.pixels = pixels
        self.loads = loads
        self._is_mean = is_mean
        x, y = pixels.grid.x.widths[:, None], pixels.grid.y.widths
        self.pre_flux = self._along(loads.pre_flux, (y, x))
        """π, as the flow across a pixel."""
        self.pre_gradient = self._along(loads.pre_gradient, (x, y))
        """γ, as the difference across a pixel."""
        self.net = Ball(*np.zeros((2, pixels.live.size)))
        """The sources of the pixels, and the tractions of the ghosts."""
        self.deviations = np.zeros(pixels.grid.areas.shape)
        """An approximation of o² on each pixel."""
        parts = [self._add(load, side, quadrature_level) for side, load in self._acting().items()]
        self.oscillation = Ball(float(np.sum(parts)), float(np.sum(parts)) * (UPWARDS - 1))
        """o, for what the loads have beyond their means."""
        self.flows: Ball | None = None
        """The flows of p, from each pixel to the next, indexed [axis, pixel]."""
        self._carried = pixels.tree.carried(self.net) if parts else None
        if self._carried:
            self.flows = self._flows(self._carried)

    @property
    def is_zero(self) -> bool:
        return not (self.flows or self.pre_flux or self.pre_gradient)

    @property
    def misfit(self) -> float:
        """A bound on the distance of a prescribed value from the Dirichlet data.

        Constant data has only the error of its corners. Otherwise, interpolation rounds by under 2ε
        of the corners and ε of the rise, and a pixel's centre is off by under 5ε of its coordinate,
        which is `reach` times the side's length. As `reach` ≥ 1/2, 8ε covers both.
        """
        loads, domain = self.loads, self.loads.domain
        reach = max(np.abs(domain.extent(a)).max() / domain.length(a) for a in (0, 1))
        rise = max(np.ptp(side.of(loads.corners)) for side in loads.dirichlet_sides)
        rounding = 2 * EPS * np.abs(loads.corners).max() if rise else 0.0
        return float(loads.corner_rounding.max() + rounding + 8 * EPS * rise * reach)

    def work_on_sides(self, other: "PixelLoads") -> Ball:
        """−∮ p·n û over the Dirichlet sides, where û has the other's data."""
        if not self._carried:
            return Ball()
        pixels, fixed = self.pixels, self.pixels.fixed
        data = other.loads.lifting(pixels.centres(0), pixels.centres(1)).ravel()[fixed]
        leaving = Ball(self._carried.middle[fixed], self._carried.radius[fixed])
        misfit = other.misfit * (np.abs(leaving.middle) + leaving.radius)
        return (leaving * data).widened(misfit).total()

    def inflow(self, side: Side) -> Ball:
        """∫ g over the live part of a Neumann side."""
        return Ball(*map(self._on_ghosts, (self.net.middle, self.net.radius), (side, side))).total()

    def entering(self, side: Side) -> float:
        """An approximation of ∫ p·n over a side."""
        if side in self.loads.tractions:
            return self.inflow(side).middle
        return -float(self._on_ghosts(self._carried.middle, side).sum()) if self._carried else 0.0

    def _on_ghosts(self, values: Array, side: Side) -> Array:
        return side.of(values.reshape(self.pixels.shape))[1:-1]

    def flux(self, quadrants: Array) -> tuple[Array, Array]:
        """p + π on each unit square, and a bound of its error.

        The first is indexed [constant or slope, axis, quadrant, cell], and has the slope of each
        component along its own axis. The second is indexed [axis, quadrant, cell].
        """
        ends = np.zeros((2, 2, *quadrants.shape))
        error = np.zeros((2, *quadrants.shape))
        for axis, stride in enumerate((self.pixels.shape[1], 1)) if self.flows else ():
            faces = quadrants - stride * np.array([SIGNS[axis] > 0, SIGNS[axis] < 0])[..., None]
            assert self.flows
            ends[:, axis] = self.flows.middle[axis][faces]
            error[axis] = self.flows.radius[axis][faces].sum(axis=0)
        error += 4 * EPS * np.abs(ends).sum(axis=0)  # for the slope's difference, and later sums
        ends[1] = (ends[1] - ends[0]) / 2
        if self.pre_flux:
            ends[0, self.pre_flux.axis] += self.pre_flux.values.middle[quadrants]
            error[self.pre_flux.axis] += self.pre_flux.values.radius[quadrants]
        halves = SIGNS[..., None] * self.pixels.live[quadrants] / 2
        return ends * halves, error * np.abs(halves)

    def _acting(self) -> dict[Side | None, Datum]:
        every = [(None, self.loads.source), *self.loads.tractions.items()]
        return {side: load for side, load in every if not load.is_zero_on(load.region)}

    def _add(self, load: Datum, side: Side | None, quadrature_level: int) -> float:
        """Enter a load's integrals into `net`, and return its share of o."""
        pixels, grid = self.pixels, self.pixels.grid

        def on_region(values: Array) -> Array:
            return np.expand_dims(side.of(values), side.axis) if side else values

        conducts = on_region(pixels.inner(pixels.conducts))
        if self.loads.means and not side:
            (first, first_squares), (second, second_squares) = (
                self._integrals(mean, None, conducts, quadrature_level) for mean in self.loads.means
            )
            net = first - second
            squares = None
            if first_squares is not None and second_squares is not None:
                squares = 2 * (first_squares + second_squares)  # (a − b)² ≤ 2a² + 2b²
        else:
            net, squares = self._integrals(load, side, conducts, quadrature_level)
        live = on_region(pixels.inner(pixels.live))
        for total, part in ((self.net.middle, net.middle), (self.net.radius, net.radius)):
            target = self._on_ghosts(total, side) if side else pixels.inner(total)
            target[:] = (part * live).reshape(target.shape)
        if squares is None:
            return 0.0
        squares = squares * poincare(grid, pixels.least, side)
        on_region(self.deviations)[:] += squares
        return float(np.sqrt(squares.sum()))

    def _along(self, directed: Directed | None, widths: tuple[Array, Array]) -> Along | None:
        if not directed:
            return None
        pixels = self.pixels
        integrals, squares = self._integrals(directed.load, None, pixels.inner(pixels.conducts), 0)
        if squares is not None:  # the radius must bound its error in the root mean square
            integrals = integrals.widened(np.sqrt(squares * pixels.grid.areas))
        values = integrals * (pixels.inner(pixels.live) / widths[1 - directed.axis])
        return Along(directed.axis, Ball(_with_ghosts(values.middle), _with_ghosts(values.radius)))

    def _integrals(
        self, load: Datum, side: Side | None, conducts: Array, quadrature_level: int
    ) -> tuple[Ball, Array | None]:
        """The load's integrals and squares. A mean's are divided by the share that `conducts`."""
        integrals, squares = _integrals(load, self.pixels, side, quadrature_level)
        if not (self._is_mean and self.pixels.medium.clusters):
            return integrals, squares
        share = (integrals * conducts).total()
        relative_error = UPWARDS * share.radius / (share.middle - share.radius)
        if not 0 <= relative_error < 1:
            raise FloatingPointError("a goal's region is too thin")
        scaled = integrals * (1 / share.middle)
        scaled = scaled.widened(relative_error * (np.abs(scaled.middle) + scaled.radius))
        return scaled, None if squares is None else squares / share.lower**2

    def _flows(self, carried: Ball) -> Ball:
        """The flows of p across the faces. It runs from parent to child, as −div p is the load."""
        parents = self.pixels.tree.parents[:-1]
        size = self.pixels.live.size
        flows = Ball(*np.zeros((2, 2, size)))
        steps = np.arange(size) - parents
        for axis, stride in enumerate((self.pixels.shape[1], 1)):
            for sign in (1, -1):
                children = np.flatnonzero((steps == sign * stride) & (parents < size))
                faces = np.minimum(children, parents[children])
                flows.middle[axis, faces] = sign * carried.middle[children]
                flows.radius[axis, faces] = carried.radius[children]
        return flows


def _integrals(
    load: Datum, pixels: Pixels, side: Side | None, quadrature_level: int
) -> tuple[Ball, Array | None]:
    """The load's integral on each pixel or edge, and a bound of ∫ (load − mean)² if it varies."""
    net, squares = _integrals_between_lines(
        load, pixels.grid, side, pixels.line_map, quadrature_level
    )
    if side or pixels.strip_shares is None:
        return net, squares
    jump = load.largest_jump
    areas = pixels.strip_shares * pixels.grid.areas
    # (a + b)² ≤ 2a² + 2b².
    return net.widened(jump * areas), 2 * (jump**2 * areas + (0.0 if squares is None else squares))


def _integrals_between_lines(
    load: Datum, grid: Grid, side: Side | None, line_map: LineMap, quadrature_level: int
) -> tuple[Ball, Array | None]:
    """The same two results, for a load that jumps on the grid's lines alone."""
    lines = [axis.lines for axis in grid]
    if side:
        lines[side.axis] = lines[side.axis][[-side.end, -side.end]]
    cells = Cells.between(*lines)
    if not load.has_formula:
        values = load.sample(cells.centres) if side else grid.at_centres(load)
        totals = values * cells.measures
        stretch = line_map.relative_change(lines[0], lines[1])
        return Ball(totals, (stretch + _DATA_ROUNDING * (1 + stretch)) * np.abs(totals)), None
    # The tree adds the errors of many pixels up, so they must be smaller than elsewhere.
    quadrature = LoadQuadrature.of(load, load.region, [grid], quadrature_level + 1, line_map)
    (net,) = quadrature.integrate(lambda values: [values.mean()])
    net = quadrature.sums(grid, net)
    means = Polynomial.of(grid, np.broadcast_to(net.middle / cells.measures, grid.areas.shape))

    def squares(values: Sampled) -> list[Ball]:
        return [Ball((values - means.on(values.tile)).size_bound ** 2)]

    return net, quadrature.sums(grid, *quadrature.integrate(squares)).upper
