"""Polynomial fields of degree k on a coarse grid, as coefficients of each cell's slots.

`proof/grams.py` defines the slots and their fluxes.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from msfem.arrays import Array, Vector
from msfem.problem.plane.loads import Directed, Loads
from msfem.spaces.axis import bubble_mask, local_slopes, local_values
from msfem.spaces.gauss import gauss
from msfem.spaces.grid import Grid


@cache
def polynomial_integrals(order: int) -> tuple[Array, Array]:
    """∫ flux·∇potential, and the mean of each potential times L_a(s) L_b(t)."""
    t, weights = gauss(order + 1)
    mixed = (local_values(t, order).T * weights) @ local_slopes(t, order)
    along_x = np.kron(mixed, mixed.T)
    with_divergence = along_x.reshape(order + 1, order + 1, -1)[1:, 1:].reshape(order**2, -1)
    return np.vstack([along_x - along_x.T, with_divergence]), np.kron(mixed.T[1:], mixed.T[1:])


def flux_coefficients(grid: Grid, flux: Vector) -> Array:
    """Those of the columns with the traces and the divergence of a flux on the coarse grid."""
    k, cells = grid.degree, grid.x.cells * grid.y.cells
    along_x = grid.by_cell(grid.x.gather @ flux[0] * np.repeat(grid.y.widths, k))
    along_y = grid.by_cell((grid.y.gather @ flux[1].T * np.repeat(grid.x.widths, k)).T)
    along_x, stream = along_x.reshape(cells, k + 1, k), np.zeros((cells, k + 1, k + 1))
    stream[:, 0, 1:], stream[:, 1:] = along_x[:, 0], -along_y.reshape(cells, k, k + 1)
    divergence = along_x[:, 1:] - stream[:, 1:, 1:]
    return np.hstack([stream.reshape(cells, -1) * ~bubble_mask(k), divergence.reshape(cells, -1)])


@dataclass(frozen=True, eq=False)
class CellLoads:
    """A goal's loads, which are constant on each patch, as coefficients of the patches' bases."""

    pre_flux: Array
    """Of π."""
    ramp: Array
    """Of γ·x."""

    @classmethod
    def of(cls, grid: Grid, loads: Loads) -> "CellLoads":
        k, cells = grid.degree, grid.x.cells * grid.y.cells
        sizes = np.repeat(grid.x.widths, grid.y.cells), np.tile(grid.y.widths, grid.x.cells)
        pre_flux, ramp = np.zeros((cells, (k + 1) ** 2 + k**2)), np.zeros((cells, (k + 1) ** 2))
        slots = k + 1, 1  # of s and of t
        given: Directed | None
        if given := loads.pre_flux:
            across = 1 - given.axis  # π is the curl of a multiple of the other coordinate
            pre_flux[:, slots[across]] = (
                (2 * across - 1) * grid.at_centres(given.load).ravel() * sizes[across]
            )
        if given := loads.pre_gradient:
            ramp[:, slots[given.axis]] = grid.at_centres(given.load).ravel() * sizes[given.axis]
        return cls(pre_flux, ramp)
