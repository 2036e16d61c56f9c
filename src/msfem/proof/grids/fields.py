"""The fields of a piece, with errors that cover their distance to a conforming potential.

Doubles cannot meet the Dirichlet data exactly, nor agree along the edge of two different grids.
Adding a small w would mend that. We bound w, and count it as an error of the values.
"""

from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np

from msfem.arrays import EPS, Array
from msfem.problem.geometry import Side
from msfem.problem.plane.loads import Directed, Loads
from msfem.proof.ball import Ball
from msfem.proof.grids.pair import Piece
from msfem.proof.grids.sampled import Polynomial, Sampled, SampledVector, cell_sums
from msfem.spaces.rules import Tile


class Fields:
    """The fields of one part of a piece: the piece without its enrichment, or the enrichment.

    The first part carries the Dirichlet data, and the last carries the vector loads π and γ.
    """

    def __init__(self, part: Piece, loads: Loads, has_dirichlet_data: bool) -> None:
        self.grid = part.grid
        self.loads = loads
        self.has_dirichlet_data = has_dirichlet_data
        self.has_vector_loads = part.enrichment is None
        self._potential, self._flux = part.potential, part.flux
        self.last_work: dict[tuple[Loads, int], Ball] = {}
        """The last `load_work` on these fields, which adaptive loops ask for again."""

    @classmethod
    def of(cls, piece: Piece, loads: Loads) -> list["Fields"]:
        """The parts whose sums are the piece's fields."""
        parts = [cls(piece, loads, has_dirichlet_data=True)]
        if piece.enrichment:
            parts.append(cls.enriching(piece.enrichment, loads))
        return parts

    @classmethod
    def enriching(cls, part: Piece, loads: Loads) -> "Fields":
        """The fields of an enrichment. They are made once, so that their integrals last."""
        if loads not in part.cache:
            part.cache[loads] = cls(part, loads, has_dirichlet_data=False)
        return part.cache[loads]

    def widened(self, bounds: Sequence[float]) -> "Fields":
        """These fields with a further w in their errors. `bounds` are of w, ∂w/∂x and ∂w/∂y."""
        widened = copy(self)
        for name in ("potential", "slopes"):  # they are made anew, with the wider errors
            vars(widened).pop(name, None)
        widened.lifting = self.lifting + np.reshape(bounds, (3, 1, 1))
        widened.last_work = {}
        return widened

    @cached_property
    def vector_loads(self) -> list[Directed]:
        """The vector loads π and γ that this part carries, and that may act on its box."""
        if not self.has_vector_loads:
            return []
        box = self.loads.line_map.with_strips(self.grid.box)
        both = self.loads.pre_flux, self.loads.pre_gradient
        return [given for given in both if given and not given.load.is_zero_on(box)]

    @cached_property
    def potential(self) -> Polynomial:
        return Polynomial.of(self.grid, self._potential, self.lifting[0])

    @cached_property
    def slopes(self) -> list[Polynomial]:
        """The two components of ∇û."""
        slopes = self.grid.gradient(self._potential)
        return [Polynomial.of(self.grid, slopes[a], self.lifting[1 + a]) for a in (0, 1)]

    @cached_property
    def components(self) -> list[Polynomial]:
        """The two components of q̂, without the pre-flux π + Aγ."""
        return [Polynomial.of(self.grid, component) for component in self._flux]

    @cached_property
    def divergence(self) -> Polynomial:
        """div q̂. Its two terms may cancel, and each has three roundings, which is under 2ε."""
        grid = self.grid
        x, y = grid.slope(self._flux[0], 0), grid.slope(self._flux[1], 1)
        sizes = cell_sums(cell_sums(np.abs(x) + np.abs(y), grid.x, 0), grid.y, 1)
        return Polynomial.of(grid, x + y, 2 * EPS * sizes)

    def traces(self, side: Side) -> list[Array]:
        """The coefficients on a side of û, of its slope along the side, and of the normal flux."""
        potential = side.of(self._potential)
        slope = self.grid[side.along].derivative(potential)
        return [potential, slope, side.of(self._flux[side.axis])]

    def gradient(self, tile: Tile) -> SampledVector:
        """∇û − γ. Aγ is huge in a good conductor, so it is left out of this and of the flux."""
        return self._with_vector_load(self.slopes, tile, self.loads.pre_gradient, -1.0)

    def flux(self, tile: Tile) -> SampledVector:
        """q̂ − Aγ."""
        return self._with_vector_load(self.components, tile, self.loads.pre_flux, 1.0)

    def _with_vector_load(
        self, field: Sequence[Polynomial], tile: Tile, given: Directed | None, sign: float
    ) -> SampledVector:
        """The field plus `sign` times a load, which must be constant on each cell of the tile."""
        x, y = (component.on(tile) for component in field)
        if not (given and given in self.vector_loads):
            return x, y
        line_map = self.loads.line_map
        values = given.load.sample(tile.points)
        shares = line_map.share_in_strips(tile.x.lines, tile.y.lines)
        if shares is None and not values.any():
            return x, y
        # A constant is right to 2ε. The rest of the 8ε is the room that `Sampled` leaves for sums.
        relative_error = line_map.relative_change(tile.x.lines, tile.y.lines) + 8 * EPS
        error = relative_error * np.abs(tile.by_cell(values)[:, 0, :, 0])
        if shares is not None:
            # On that share of a cell, the load may be off by a whole jump.
            error = error + given.load.largest_jump * np.sqrt(shares)
        load = Sampled(tile, sign * values, error)
        return (x, y + load) if given.axis else (x + load, y)

    @cached_property
    def misfits(self) -> dict[Side, Array]:
        """The distance of each coefficient on a Dirichlet side from the computed data's."""
        misfits = {}
        for side in self.loads.dirichlet_sides:
            if not self.grid.touches(side, self.loads.domain):
                continue
            trace = side.of(self._potential)
            axis = self.grid[side.along]
            if self.has_dirichlet_data:
                trace = trace - axis.linear(self.loads.dirichlet_values(side, axis.lines))
            misfits[side] = np.abs(trace)
        return misfits

    @cached_property
    def lifting(self) -> Array:
        """Bounds of w, ∂w/∂x and ∂w/∂y on each cell, for a w with which û + w meets the data.

        w has the misfits for its coefficients on the sides, and ends after one layer of cells.
        Each shape function is within ±1, and its slope within ±1 over the cell's width.
        """
        grid, loads = self.grid, self.loads
        bounds = np.zeros((3, *grid.areas.shape))
        for side, misfit in self.misfits.items():
            axis = grid[side.along]
            data_slope, data_error = 0.0, 0.0
            if self.has_dirichlet_data:
                data_slope, data_error = _dirichlet_slope_and_error(loads, side)
            size = cell_sums(misfit, axis, 0) + 2 * data_error  # once for each end of an edge
            # The line map bends the data: inside a cell, two of its slopes differ by this at most.
            bend = data_slope * 2 * loads.line_map.stretch(side.along, axis.lines)
            side.of(bounds[0])[:] += size
            side.of(bounds[1 + side.along])[:] += size / axis.widths + bend
            side.of(bounds[1 + side.axis])[:] += size / grid[side.axis].widths[-side.end]
        return bounds


def _dirichlet_slope_and_error(loads: Loads, side: Side) -> tuple[float, float]:
    """The size of the data's slope along a side, and a bound on the error of its computed values.

    Constant data has only the error of its corners. Otherwise, interpolation rounds a few times,
    by under 4ε of the ends and of the rise. And a line, like the side's ends, may be 2ε of its
    coordinate from where it was stated, which moves the value by 4ε · reach · slope.
    """
    ends = side.of(loads.corners)
    rise = abs(ends[1] - ends[0])
    length = loads.domain.length(side.along)
    error = side.of(loads.corner_rounding).max()
    if rise:
        reach = max(map(abs, loads.domain.extent(side.along)))
        error += 4 * EPS * (np.abs(ends).max() + rise * (1 + reach / length))
    return rise / length, error
