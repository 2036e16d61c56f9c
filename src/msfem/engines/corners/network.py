"""Direct solves for networks of any contrast.

A good conductor in a poor one leaves a pivot that is a tiny difference of large numbers. So the
matrices hold on their diagonals only the conductance to the ground, and each true diagonal is
summed from its row when it is needed, as Grassmann, Taksar and Heyman do for Markov chains.
"""

import numpy as np

from msfem.arrays import Array
from msfem.engines.direct import Dissection
from msfem.spaces.grid import Grid
from msfem.spaces.rings import Lattice

_GROUND = 1e60  # times the largest conductance
_SAFE_PIVOT = 1e-7  # of its diagonal: it has then kept half of its digits
_LIFT = 1 + 1e-14
# LAPACK is slower than products of halves, both for large blocks and for many small ones.
_LARGE, _BATCH = 32, 24


class NetworkSolver:
    """The factors of a network on the rings' nodes or, if it `is_coarse`, the pixels' centres.

    The `table` has a matrix for each of the cells' `kinds`, in the order of the ring or of the
    quadrants. Of its diagonals, only the size matters.
    """

    def __init__(
        self, lattice: Lattice, table: Array, kinds: Array, grounded: Array, is_coarse: bool
    ) -> None:
        ring, (rows, columns) = lattice.ring, lattice.shape
        centres = slice(ring.degree, None, 2 * ring.degree)
        kept, steps = (centres, 1) if is_coarse else (slice(None), 2 * ring.degree)
        grid = Grid.of(np.arange(rows), np.arange(columns), steps)
        places = (grid.y.size, 1) @ (ring.places[:, kept] * steps // (2 * ring.degree))
        order, diagonal = np.argsort(places), np.arange(len(places))

        def on_cells(numbers: Array) -> Array:
            cells = lattice.cells[numbers]
            matrices = table[kinds[cells]]
            matrices[:, diagonal, diagonal] *= _GROUND * grounded[lattice.nodes(cells)[kept]].T
            return matrices[:, order[:, None], order]

        # A pixel's centre tells whether its nodes are grounded.
        keys = 16 * kinds[lattice.cells] + (1, 2, 4, 8) @ grounded[lattice.quadrants(lattice.cells)]
        self._factors, self._size = Dissection(grid, on_cells, False, _eliminate, keys), grid.size
        self._nodes: Array | slice = slice(None)
        self._places: Array | slice = slice(None)
        if not is_coarse:
            i, j = np.divmod(lattice.cells, columns)
            self._nodes, first = np.unique(lattice.nodes(lattice.cells), return_index=True)
            self._places = (places[:, None] + steps * (i * grid.y.size + j)).ravel()[first]

    def solve(self, forces: Array) -> Array:
        spread, solution = np.zeros((self._size, 1)), np.zeros_like(forces)
        spread[self._places, 0] = forces[self._nodes]
        solution[self._nodes] = self._factors.solve(spread)[self._places, 0]
        return solution


def _eliminate(matrix: Array, inverse: Array, coupling: Array, remainder: Array) -> None:
    n, size = inverse.shape[1], matrix.shape[1]
    if not n:
        remainder[:] = matrix
        return
    diagonal = matrix.reshape(len(matrix), -1)[:, :: size + 1]
    ground = diagonal.copy()
    diagonal[:] = 0.0
    inverse[:] = _inverse_factor(matrix[:, :n, :n], ground[:, :n] - _sums(matrix[:, :n, n:]))
    np.matmul(inverse.mT, matrix[:, :n, n:], out=coupling)
    np.matmul(coupling.mT, coupling, out=remainder)
    np.subtract(matrix[:, n:, n:], remainder, out=remainder)
    passed = (ground[:, None, :n] @ inverse @ coupling)[:, 0]
    remainder.reshape(len(matrix), -1)[:, :: size - n + 1] = ground[:, n:] - passed


def _inverse_factor(links: Array, leaks: Array) -> Array:
    """U⁻¹, where UᵀU has the `links` off its diagonal, and rows that add up to the `leaks`."""
    n = links.shape[1]
    if n == 1:
        return 1 / np.sqrt(np.abs(leaks[..., None]))
    if n > _LARGE or n < len(links) / _BATCH:
        return _by_halves(links, leaks)
    matrix, diagonal = links.copy(), np.arange(n)
    matrix[:, diagonal, diagonal] = sums = (leaks - _sums(links)) * _LIFT
    try:
        upper = np.linalg.cholesky(matrix, upper=True)
    except np.linalg.LinAlgError:
        return _by_halves(links, leaks)
    is_safe = np.all(upper[:, diagonal, diagonal] ** 2 > _SAFE_PIVOT * sums, axis=1)
    if is_safe.all():
        return np.linalg.inv(upper)
    upper[is_safe] = np.linalg.inv(upper[is_safe])
    upper[~is_safe] = _by_halves(links[~is_safe], leaks[~is_safe])
    return upper


def _sums(matrices: Array) -> Array:
    return matrices @ np.ones(matrices.shape[2])


def _by_halves(links: Array, leaks: Array) -> Array:
    """The result of `_inverse_factor`, by block elimination that subtracts no large numbers."""
    n, h = links.shape[1], links.shape[1] // 2
    inverse, between = np.zeros(links.shape), links[:, :h, h:]
    inverse[:, :h, :h] = first = _inverse_factor(links[:, :h, :h], leaks[:, :h] - _sums(between))
    coupling = first.mT @ between
    weights, rest = -first @ coupling, links[:, h:, h:] - coupling.mT @ coupling
    rest[:, range(n - h), range(n - h)] = 0.0
    passed = (leaks[:, None, :h] @ weights)[:, 0]
    inverse[:, h:, h:] = second = _inverse_factor(rest, leaks[:, h:] + passed)
    inverse[:, :h, h:] = weights @ second
    return inverse
