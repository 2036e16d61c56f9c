"""A problem's data on a grid of pixels that follows its jumps, with proved errors.

Arrays are flat, and cover the frame of ghosts too. A ghost stands for the condition on its side.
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

_DATA_ROUNDING = 140 * EPS  # of a cell's value, and of the widths that multiply it


class Pixels:
    """`live` ones conduct, and are joined to a Dirichlet side. No flow enters the others.

    They follow the lines of the `line_map`, which may lack a load's line beside another.
    """

    def __init__(self, medium: Medium, loads: Loads, x: Array, y: Array, line_map: LineMap) -> None:
        self.line_map = line_map
        self.mixed = line_map.share_in_strips(x, y)
        """A bound on the share of each pixel on which a load may differ from that at its centre."""
        self.medium, self.grid, self.shape = medium, Grid.of(x, y, 1), (len(x) + 1, len(y) + 1)
        cells, fixed = Cells.between(x, y), np.zeros(self.shape, bool)
        for side in loads.dirichlet_sides:
            side.of(fixed)[:] = True
        conducts = live = np.ones(cells.shape, bool)
        if clusters := medium.clusters:
            labels = clusters.on(cells)
            conducts, live = labels > 0, clusters.touching(loads.dirichlet_sides)[labels]
        self.conducts, self.live, self.fixed = _framed(conducts), _framed(live), fixed.ravel()
        self.blocked = ~(self.live | self.fixed)
        (xx, yy), spread = _diagonal(medium, cells)
        widths, errors = zip(*map(Gaps.widths, line_map.gaps, (x, y)), strict=True)
        stretch, aspect = np.add.outer(*errors), widths[1] / widths[0][:, None]
        self.conductance = np.array([_framed(a * live) for a in (xx * aspect, yy / aspect)])
        """The flow along each axis under a unit difference of u, with the stated widths."""
        doubt = (spread + _DATA_ROUNDING) * (1 + stretch) + stretch
        self.doubt = _framed(UPWARDS * doubt * live)
        """The true conductance is within a factor of 1 + this, either way, all over the pixel."""

    @property
    def least(self) -> Array:
        """A lower bound of A on each pixel, without the ghosts."""
        (along_x, along_y), doubt = map(self.inner, self.conductance), self.inner(self.doubt)
        aspect = self.grid.y.widths / self.grid.x.widths[:, None]
        least = np.minimum(along_x / aspect, along_y * aspect) / (1 + doubt)
        return np.where(least > 0, least, np.inf)

    def inner(self, values: Array) -> Array:
        return values.reshape(self.shape)[1:-1, 1:-1]

    def centres(self, axis: int) -> Array:
        lines = self.grid[axis].lines
        return np.r_[lines[0], (lines[:-1] + lines[1:]) / 2, lines[-1]]

    def prescribed(self, lattice: Lattice, loads: Loads) -> tuple[Array, Array]:
        """The nodes on Dirichlet ghosts, and their values."""
        p, trace = lattice.ring.degree, np.zeros(lattice.size)
        nodes = np.flatnonzero(lattice.spread(self.fixed.reshape(self.shape)))
        if loads.corners.any():
            (x, y), (centres, *edges) = map(self.centres, (0, 1)), lattice.layers(trace)
            centres[:] = loads.lifting(x, y)
            middles = loads.lifting(self.grid.x.lines, y), loads.lifting(x, self.grid.y.lines)
            for edge, middle, ends in zip(edges, middles, neighbours(centres), strict=True):
                edge[: p - 1], edge[p - 1], edge[p:] = ends[0], middle, ends[1]
        return nodes, trace[nodes]

    @cached_property
    def tree(self) -> Tree:
        """Its outlets are the Dirichlet ghosts, and the Neumann ghosts are leaves."""
        numbers = np.arange(self.live.size).reshape(self.shape)
        in_frame = ~_framed(np.ones(self.grid.areas.shape, bool))
        resistance = np.divide(1, self.conductance, where=self.live, out=0 * self.conductance)
        ends, weights = [], []
        for pair, across in zip(map(np.array, neighbours(numbers)), resistance, strict=True):
            is_open = self.live[pair].any(axis=0) & (self.live | in_frame)[pair].all(axis=0)
            ends.append(pair[:, is_open])
            weights.append(across[ends[-1]].sum(axis=0))
        before, after = np.hstack(ends)
        return Tree(numbers.size, before, after, np.hstack(weights), np.flatnonzero(self.fixed))


def _framed(values: Array) -> Array:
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
        self.pixels, self.loads, self._is_mean = pixels, loads, is_mean
        x, y = pixels.grid.x.widths[:, None], pixels.grid.y.widths
        self.pre_flux = self._along(loads.pre_flux, (y, x))
        """π, as the flow across a pixel."""
        self.pre_gradient = self._along(loads.pre_gradient, (x, y))
        """γ, as the difference across a pixel."""
        self.net = Ball(*np.zeros((2, pixels.live.size)))
        """The sources of the pixels, and the tractions of the ghosts."""
        self.deviations = np.zeros(pixels.grid.areas.shape)
        """About o² on each pixel."""
        parts = [self._add(load, side, quadrature_level) for side, load in self._acting().items()]
        self.oscillation = Ball(float(np.sum(parts)), float(np.sum(parts)) * (UPWARDS - 1))
        """o, for what the loads have beyond their means."""
        self.flows: Ball | None = None
        """Those of p, from each pixel to the next, indexed [axis, pixel]."""
        self._carried = pixels.tree.carried(self.net) if parts else None
        if self._carried:
            self.flows = self._flows(self._carried)

    @property
    def is_zero(self) -> bool:
        return not (self.flows or self.pre_flux or self.pre_gradient)

    @property
    def misfit(self) -> float:
        """How far a prescribed value may be from the Dirichlet data."""
        loads, domain = self.loads, self.loads.domain
        reach = max(np.abs(domain.extent(a)).max() / domain.length(a) for a in (0, 1))
        rise = max(np.ptp(side.of(loads.corners)) for side in loads.dirichlet_sides)
        rounding = 2 * EPS * np.abs(loads.corners).max() * bool(rise)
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
        """About ∫ p·n over a side."""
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
        ends, error = np.zeros((2, 2, *quadrants.shape)), np.zeros((2, *quadrants.shape))
        for axis, stride in enumerate((self.pixels.shape[1], 1)) if self.flows else ():
            faces = quadrants - stride * np.array([SIGNS[axis] > 0, SIGNS[axis] < 0])[..., None]
            assert self.flows
            ends[:, axis] = self.flows.middle[axis][faces]
            error[axis] = self.flows.radius[axis][faces].sum(axis=0)
        error += 4 * EPS * np.abs(ends).sum(axis=0)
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
        """Enter its integrals into `net`, and return its share of o."""
        pixels, grid = self.pixels, self.pixels.grid

        def on_region(values: Array) -> Array:
            return np.expand_dims(side.of(values), side.axis) if side else values

        conducts = on_region(pixels.inner(pixels.conducts))
        if self.loads.means and not side:
            (first, first_squares), (second, second_squares) = (
                self._integrals(mean, None, conducts, quadrature_level) for mean in self.loads.means
            )
            net, squares = first - second, None
            if first_squares is not None and second_squares is not None:
                squares = 2 * (first_squares + second_squares)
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
        return Along(directed.axis, Ball(_framed(values.middle), _framed(values.radius)))

    def _integrals(
        self, load: Datum, side: Side | None, conducts: Array, quadrature_level: int
    ) -> tuple[Ball, Array | None]:
        """As `_integrals` gives them. A mean's are divided by the share that `conducts`."""
        integrals, squares = _integrals(load, self.pixels, side, quadrature_level)
        if not (self._is_mean and self.pixels.medium.clusters):
            return integrals, squares
        share = (integrals * conducts).total()
        doubt = UPWARDS * share.radius / (share.middle - share.radius)
        if not 0 <= doubt < 1:
            raise FloatingPointError("a goal's region is too thin")
        scaled = integrals * (1 / share.middle)
        scaled = scaled.widened(doubt * (np.abs(scaled.middle) + scaled.radius))
        return scaled, None if squares is None else squares / share.lower**2

    def _flows(self, carried: Ball) -> Ball:
        """p runs from each parent to its child, since −div p is the load."""
        parents, size = self.pixels.tree.parents[:-1], self.pixels.live.size
        flows, steps = Ball(*np.zeros((2, 2, size))), np.arange(size) - parents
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
    """Of the load on each pixel or edge and, where it varies, of its square less its mean's."""
    net, squares = _integrals_between_lines(
        load, pixels.grid, side, pixels.line_map, quadrature_level
    )
    if side or pixels.mixed is None:
        return net, squares
    jump, areas = load.largest_jump, pixels.mixed * pixels.grid.areas
    # (a + b)² ≤ 2a² + 2b².
    return net.widened(jump * areas), 2 * (jump**2 * areas + (0.0 if squares is None else squares))


def _integrals_between_lines(
    load: Datum, grid: Grid, side: Side | None, line_map: LineMap, quadrature_level: int
) -> tuple[Ball, Array | None]:
    """Likewise, if the load jumps on the grid's lines alone."""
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
        return [Ball((values - means.on(values.tile)).most ** 2)]

    return net, quadrature.sums(grid, *quadrature.integrate(squares)).upper
