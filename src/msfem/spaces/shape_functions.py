"""Polynomial fields of degree k on a coarse grid, as coefficients of each cell's shape functions.

`proof/patches/grams.py` defines the shape functions and their fluxes.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from msfem.arrays import Array, Vector
from msfem.problem.plane.loads import Loads
from msfem.spaces.axis import bubble_mask, local_slopes, local_values
from msfem.spaces.gauss import gauss
from msfem.spaces.grid import Grid


@cache
def polynomial_integrals(order: int) -> tuple[Array, Array]:
    """Two matrices for a cell: ∫ flux·∇potential, and the means of L_a(s) L_b(t) · potential."""
    t, weights = gauss(order + 1)
    mixed = (local_values(t, order).T * weights) @ local_slopes(t, order)
    along_x = np.kron(mixed, mixed.T)
    with_divergence = along_x.reshape(order + 1, order + 1, -1)[1:, 1:].reshape(order**2, -1)
    return np.vstack([along_x - along_x.T, with_divergence]), np.kron(mixed.T[1:], mixed.T[1:])


def flux_coefficients(grid: Grid, flux: Vector) -> Array:
    """Each cell's coefficients of the basis flux with this flux's traces and divergence."""
    k, cells = grid.degree, grid.x.cells * grid.y.cells
    along_x = grid.by_cell(grid.x.gather @ flux[0] * np.repeat(grid.y.widths, k))
    along_y = grid.by_cell((grid.y.gather @ flux[1].T * np.repeat(grid.x.widths, k)).T)
    along_x = along_x.reshape(cells, k + 1, k)
    stream = np.zeros((cells, k + 1, k + 1))
    stream[:, 0, 1:] = along_x[:, 0]
    stream[:, 1:] = -along_y.reshape(cells, k, k + 1)
    divergence = along_x[:, 1:] - stream[:, 1:, 1:]
    return np.hstack([stream.reshape(cells, -1) * ~bubble_mask(k), divergence.reshape(cells, -1)])


@dataclass(frozen=True, eq=False)
class CellLoads:
    """A goal's loads, which are constant on each patch, as coefficients of the patches' bases."""

    pre_flux: Array
    """The flux coefficients of π."""
    ramp: Array
    """The potential coefficients of γ·x."""

    @classmethod
    def of(cls, grid: Grid, loads: Loads) -> "CellLoads":
        k, cells = grid.degree, grid.x.cells * grid.y.cells
        sizes = np.repeat(grid.x.widths, grid.y.cells), np.tile(grid.y.widths, grid.x.cells)
        pre_flux = np.zeros((cells, (k + 1) ** 2 + k**2))
        ramp = np.zeros((cells, (k + 1) ** 2))
        linear = k + 1, 1  # the numbers of the shape functions s and t
        if loads.pre_flux:
            across = 1 - loads.pre_flux.axis  # π is the curl of a multiple of the other coordinate
            sign = 1 if across else -1
            values = grid.at_centres(loads.pre_flux.load).ravel()
            pre_flux[:, linear[across]] = sign * values * sizes[across]
        if loads.pre_gradient:
            axis = loads.pre_gradient.axis
            ramp[:, linear[axis]] = grid.at_centres(loads.pre_gradient.load).ravel() * sizes[axis]
        return cls(pre_flux, ramp)
