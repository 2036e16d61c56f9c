"""The fields of a piece, with errors that cover their distance to a conforming potential.

Doubles cannot meet the Dirichlet data exactly, nor agree along the edge of two different grids.
Adding a small w would mend that. We bound w, and count it as an error of the values.
"""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from msfem.arrays import EPS, Array
from msfem.problem.geometry import Side
from msfem.problem.plane.loads import Directed, Loads
from msfem.proof.grids.pair import Piece
from msfem.proof.grids.sampled import Polynomial, Sampled, SampledVector, cell_sums
from msfem.spaces.rules import Tile


class Fields:
    """Of a piece without its enrichment, or of an enrichment.

    The first part of a piece `has_data` on the Dirichlet sides, and the last `has_steps`: π and γ.
    """

    def __init__(self, part: Piece, loads: Loads, has_data: bool) -> None:
        self.grid, self.loads, self.has_data = part.grid, loads, has_data
        self.has_steps = part.enrichment is None
        self._potential, self._flux = part.potential, part.flux
        self.known: dict[object, Any] = {}
        """Integrals of these fields alone, which loops ask for again."""

    @classmethod
    def of(cls, piece: Piece, loads: Loads) -> list["Fields"]:
        """The piece's fields are the sums of these."""
        more = [cls.enriching(piece.enrichment, loads)] if piece.enrichment else []
        return [cls(piece, loads, True), *more]

    @classmethod
    def enriching(cls, part: Piece, loads: Loads) -> "Fields":
        return part.known.get(loads) or part.known.setdefault(loads, cls(part, loads, False))

    def sewn(self, seam: Sequence[float]) -> "Fields":
        """`seam` bounds w, ∂w/∂x and ∂w/∂y for a w that closes the jumps between pieces."""
        sewn, fields = copy(self), zip((self.potential, *self.slopes), seam, strict=True)
        sewn.potential, *sewn.slopes = (f._replace(error=f.error + more) for f, more in fields)
        sewn.lifting, sewn.known = self.lifting + np.reshape(seam, (3, 1, 1)), {}
        return sewn

    @cached_property
    def steps(self) -> list[Directed]:
        given = (self.loads.pre_flux, self.loads.pre_gradient) if self.has_steps else ()
        box = self.loads.line_map.with_strips(self.grid.box)
        return [step for step in given if step and not step.load.is_zero_on(box)]

    @cached_property
    def potential(self) -> Polynomial:
        return Polynomial.of(self.grid, self._potential, self.lifting[0])

    @cached_property
    def slopes(self) -> list[Polynomial]:
        slopes = self.grid.gradient(self._potential)
        return [Polynomial.of(self.grid, slopes[a], self.lifting[1 + a]) for a in (0, 1)]

    @cached_property
    def components(self) -> list[Polynomial]:
        return [Polynomial.of(self.grid, component) for component in self._flux]

    @cached_property
    def divergence(self) -> Polynomial:
        grid, (x, y) = self.grid, (self.grid.slope(self._flux[a], a) for a in (0, 1))
        cancelled = cell_sums(cell_sums(np.abs(x) + np.abs(y), grid.x, 0), grid.y, 1)
        return Polynomial.of(grid, x + y, 2 * EPS * cancelled)

    def gradient(self, tile: Tile) -> SampledVector:
        """∇û − γ. Aγ is huge in a good conductor, so it is left out of this and of the flux."""
        return self._with_step(self.slopes, tile, self.loads.pre_gradient, -1.0)

    def flux(self, tile: Tile) -> SampledVector:
        """q̂ − Aγ."""
        return self._with_step(self.components, tile, self.loads.pre_flux, 1.0)

    def _with_step(
        self, field: Sequence[Polynomial], tile: Tile, given: Directed | None, sign: float
    ) -> SampledVector:
        """The load must be constant on each cell of the tile."""
        x, y = (component.on(tile) for component in field)
        if not (given and given in self.steps):
            return x, y
        line_map, values = self.loads.line_map, given.load.sample(tile.points)
        shares = line_map.share_in_strips(tile.x.lines, tile.y.lines)
        if shares is None and not values.any():
            return x, y
        relative_error = line_map.relative_change(tile.x.lines, tile.y.lines) + 8 * EPS
        error = relative_error * np.abs(tile.by_cell(values)[:, 0, :, 0])
        if shares is not None:
            error = error + given.load.largest_jump * np.sqrt(shares)
        step = Sampled(tile, sign * values, error)
        return (x, y + step) if given.axis else (x + step, y)

    @cached_property
    def misfits(self) -> dict[Side, Array]:
        """Between the coefficients on each Dirichlet side and the data's, as they are computed."""
        found = {}
        for side in self.loads.dirichlet_sides:
            if self.grid.touches(side, self.loads.domain):
                axis = self.grid[side.along]
                data = axis.linear(self.loads.dirichlet_values(side, axis.lines)) * self.has_data
                found[side] = np.abs(side.of(self._potential) - data)
        return found

    @cached_property
    def lifting(self) -> Array:
        """Bounds of w and of its two slopes on each cell.

        It has the misfits for its coefficients on the sides, and ends after one layer of cells.
        """
        grid, loads = self.grid, self.loads
        bounds = np.zeros((3, *grid.areas.shape))
        for side, misfit in self.misfits.items():
            axis, ends = grid[side.along], side.of(loads.corners) * self.has_data
            rise, length = abs(ends[1] - ends[0]), loads.domain.length(side.along)
            doubt = side.of(loads.corner_rounding).max() * self.has_data
            if rise:  # the values at the lines are rounded, and so are the lines
                reach = max(map(abs, loads.domain.extent(side.along)))
                doubt += 4 * EPS * (np.abs(ends).max() + rise * (1 + reach / length))
            size = cell_sums(misfit, axis, 0) + 2 * doubt
            stretched = rise / length * 2 * loads.line_map.stretch(side.along, axis.lines)
            side.of(bounds[0])[:] += size
            side.of(bounds[1 + side.along])[:] += size / axis.widths + stretched
            side.of(bounds[1 + side.axis])[:] += size / grid[side.axis].widths[-side.end]
        return bounds
