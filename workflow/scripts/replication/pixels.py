"""Potentials, their gradients and their fluxes at the pixels of a picture."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.problem.geometry import Points
from msfem.problem.medium import Medium
from msfem.spaces.grid import Grid

_PIXELS = 400


class Picture(NamedTuple):
    """A potential with its gradient and its flux, as [x, y] arrays of pixels."""

    potential: Array
    gradient_x: Array
    gradient_y: Array
    flux_x: Array
    flux_y: Array

    @property
    def energy_density(self) -> Array:
        return self.gradient_x * self.flux_x + self.gradient_y * self.flux_y

    def minus(self, other: "Picture") -> "Picture":
        return Picture(*np.subtract(self, other))


class PixelGrid:
    """The centres of a picture's pixels, and the medium's tensor at them."""

    def __init__(self, medium: Medium) -> None:
        centres = (np.arange(_PIXELS) + 0.5) / _PIXELS
        self.x, self.y = (np.interp(centres, (0, 1), medium.region.extent(a)) for a in (0, 1))
        self.points = Points.at(self.x[:, None], self.y)
        self.tensor = medium.sample(self.points).map(self.spread)

    def spread(self, values: Array) -> Array:
        """Values that are constant along some axes, with one for each pixel."""
        return np.broadcast_to(values, (_PIXELS, _PIXELS))

    def picture(
        self, grids: Sequence[Grid], potentials: Sequence[Array], offset: float = 0.0
    ) -> Picture:
        """The picture of `offset` plus a potential that is given on grids which tile the domain."""
        values = np.zeros((3, _PIXELS, _PIXELS))
        for grid, potential in zip(grids, potentials, strict=True):
            i = slice(*np.searchsorted(self.x, grid.box.extent(0)))
            j = slice(*np.searchsorted(self.y, grid.box.extent(1)))
            fields = potential, *grid.gradient(potential)
            values[:, i, j] = [grid.sample(field, self.x[i], self.y[j]) for field in fields]
        u, dx, dy = values
        return Picture(u + offset, dx, dy, *self.tensor.times((dx, dy)))
