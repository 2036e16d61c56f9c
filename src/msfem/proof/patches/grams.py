"""The Gram matrices of a patch's multiscale basis, with proved errors.

The *shape function* (m, n) is φ_m(s) φ_n(t): the local basis of `spaces/axis.py`, with the patch as
one cell. Each potential is a shape function plus a *corrector*. Each flux is a polynomial plus the
curl of a corrector. Correctors vanish on the patch's edges, so they change no trace and no
divergence: the coefficients of an admissible pair on the coarse grid give an admissible pair of
these fields, whatever the correctors are.
"""

from functools import cache

import numpy as np

from msfem.arrays import Array, Vector
from msfem.errors import InadmissiblePair
from msfem.problem.line_map import LineMap
from msfem.problem.medium import Medium
from msfem.proof.ball import Ball
from msfem.proof.grids.quadrature import MediumQuadrature
from msfem.proof.grids.sampled import Polynomial, SampledVector, gram, terms
from msfem.spaces.axis import bubble_mask, local_from_continuous
from msfem.spaces.grid import Grid
from msfem.spaces.rules import Tile

VERSION = 2
"""The version of the basis and of the record. It is part of a stored record's key."""


@cache
def record_type(order: int) -> np.dtype:
    """The layout of a patch's record: its Gram matrices, their errors, and a few bounds."""
    potentials, fluxes = (order + 1) ** 2, (order + 1) ** 2 + order**2
    balls: dict[str, tuple[int, ...]] = {
        "stiffness": (potentials, potentials),  # ∫ A∇u·∇v
        "compliance": (fluxes, fluxes),  # ∫ A⁻¹q·r
        "means": (order**2, potentials),  # of L_a(s) L_b(t) times a potential's corrector
    }
    shapes = balls | {f"{name}_error": shape for name, shape in balls.items()}
    # `sizes` bounds the root mean square of each corrector, and `extremes` the eigenvalues of A.
    shapes |= {"sizes": (potentials,), "extremes": (2,), "unknowns": ()}
    return np.dtype([(name, float, shape) for name, shape in shapes.items()])


def polynomials(cell: Grid) -> tuple[Array, Vector]:
    """The polynomial parts of the basis, on a grid of one cell, as stacks of fields.

    The fluxes are the curls of the shape functions, with zero for the bubbles, and then those along
    x with the divergences L_a(s) L_b(t) / area.
    """
    k = cell.degree
    local = np.round(np.linalg.inv(local_from_continuous(k))).T
    potentials = np.einsum("mi,nj->mnij", local, local).reshape(-1, k + 1, k + 1)
    along_x, along_y = cell.curl(potentials * ~bubble_mask(k)[:, None, None])
    spreading = np.einsum("ai,bj->abij", local[1:], np.eye(k) / cell.y.widths).reshape(-1, k + 1, k)
    return potentials, (
        np.vstack([along_x, spreading]),
        np.pad(along_y, ((0, k * k), (0, 0), (0, 0))),
    )


def patch_record(
    medium: Medium, grid: Grid, order: int, correctors: Array, streams: Array, quadrature_level: int
) -> Array:
    """The record of a patch, from stacks of the potentials' and the fluxes' correctors.

    Those are given on the patch's fine grid. The enclosures hold for any that vanish on its edges.
    """
    for stack in (correctors, streams):
        if stack.reshape(len(stack), -1)[:, grid.on_boundary].any():
            raise InadmissiblePair("a corrector does not vanish on the edges of its patch")
    cell = Grid.of(grid.x.lines[[0, -1]], grid.y.lines[[0, -1]], order)
    potentials, fluxes = polynomials(cell)
    gradients = _CorrectedFields(cell, cell.gradient(potentials), grid, grid.gradient(correctors))
    corrected_fluxes = _CorrectedFields(cell, fluxes, grid, grid.curl(streams))
    tests = Polynomial.of(cell, np.eye(order**2).reshape(-1, order, order))
    fine = Polynomial.of(grid, correctors)
    degree = max(grid.degree, order)
    quadrature = MediumQuadrature.of(medium, [grid], (degree, degree), quadrature_level)
    balls = dict.fromkeys(("stiffness", "compliance", "means"), Ball())
    squares = 0.0
    for tile, coefficient, inverse in quadrature.sampled(LineMap()):
        for name, fields, a in (
            ("stiffness", gradients, coefficient),
            ("compliance", corrected_fluxes, inverse),
        ):
            vectors = fields.on(tile)
            balls[name] = sum((gram(*term) for term in terms(vectors, vectors, a)), balls[name])
        values = fine.on(tile)
        balls["means"] += gram(tests.on(tile), values) * (1 / grid.box.measure)
        squares += tile.x.widths @ values.size_bound**2 @ tile.y.widths / grid.box.measure
    record = np.zeros((), record_type(order))
    least, largest = quadrature.extremes
    for name, ball in balls.items():
        record[name], record[f"{name}_error"] = ball.middle, ball.radius
    record["sizes"] = np.sqrt(squares)
    record["extremes"] = least.min(), largest.max()
    record["unknowns"] = grid.size
    return record


class _CorrectedFields:
    """A stack of vector fields on the coarse cell, plus one on the fine grid."""

    def __init__(self, cell: Grid, coarse: Vector, grid: Grid, fine: Vector) -> None:
        self._parts = [
            (Polynomial.of(cell, coarse[a]), Polynomial.of(grid, fine[a])) for a in (0, 1)
        ]

    def on(self, tile: Tile) -> SampledVector:
        x, y = (coarse.on(tile) + fine.on(tile) for coarse, fine in self._parts)
        return x, y
