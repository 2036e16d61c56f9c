"""Check, by evaluating the fields, that a pair meets the conditions on which every bound rests."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass

import numpy as np

from msfem.arrays import Array
from msfem.problem.geometry import Side
from msfem.proof.pair import Pair, Piece
from msfem.proof.quadrature import Quadrature, Tile
from msfem.spaces.skeleton import Skeleton

_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Admissibility:
    """The largest defect of each kind, relative to the largest potential or flow.

    For an adjoint they are those of r̂ − q_Q. Inside a patch the fields cannot jump.
    """

    potential_jump: float
    dirichlet: float
    flux_jump: float
    divergence: float
    """The largest net source that the flux leaves unbalanced on a fine cell, or a patch."""
    neumann: float
    """Likewise, on a fine edge of a Neumann side."""

    @property
    def failures(self) -> list[str]:
        """The names of the defects that rounding and quadrature cannot explain."""
        return [name for name, defect in asdict(self).items() if not defect <= _TOLERANCE]

    @property
    def ok(self) -> bool:
        return not self.failures


def check_admissibility(pair: Pair) -> Admissibility:
    """Measure how far a primal or adjoint pair is from admissible."""
    skeleton = Skeleton([piece.grid for piece in pair.pieces], pair.shape)
    jumps, dirichlet, divergence, neumann = [(0.0, 0.0)], [0.0], [0.0], [0.0]
    potential = flow = float(np.finfo(float).tiny)
    for k, piece in enumerate(pair.pieces):
        for part in piece.parts:
            potential = max(potential, np.abs(part.potential).max())
            for axis, component in enumerate(part.flux):
                across = np.moveaxis(np.abs(component), axis, 0)[:, :: part.grid.degree]
                flow = max(flow, (across @ part.grid[1 - axis].widths).max())
        divergence.append(_imbalance(pair, piece, None))
        for side in Side:
            if (neighbour := skeleton.neighbour(k, side)) is not None:
                jumps.append(_jumps(piece, pair.pieces[neighbour], side))
            elif side in pair.loads.tractions:
                neumann.append(_imbalance(pair, piece, side))
            else:
                data = piece.grid.bilinear(pair.loads.lifting(*(a.lines for a in piece.grid)))
                dirichlet.append(np.abs(side.of(piece.potential - data)).max())
                if piece.enrichment:
                    dirichlet[-1] += np.abs(side.of(piece.enrichment.potential)).max()
    potential_jump, flux_jump = np.max(jumps, axis=0)
    return Admissibility(
        potential_jump=float(potential_jump / potential),
        dirichlet=float(np.max(dirichlet) / potential),
        flux_jump=float(flux_jump / flow),
        divergence=float(np.max(divergence) / flow),
        neumann=float(np.max(neumann) / flow),
    )


def _jumps(piece: Piece, neighbour: Piece, side: Side) -> tuple[float, float]:
    """The potential's largest jump across an edge, and the flow that the flux loses there."""
    degree = 2 * max(piece.degree, neighbour.degree)
    quadrature = Quadrature(piece.grid.box.side(side), piece.grids + neighbour.grids, [], degree)

    def integrands(tile: Tile) -> Array:
        ours, theirs = (
            [p.potential_on(tile), p.flux_on(tile, side.normal)] for p in (piece, neighbour)
        )
        return np.abs(np.subtract(ours, theirs))

    potential, flux = quadrature.integrate(integrands)[0]
    return np.max(potential / quadrature.cells.measures), flux.sum()


def _imbalance(pair: Pair, piece: Piece, side: Side | None) -> float:
    """Beyond the error of the quadrature that built the flux, which the bounds allow for."""
    grid, loads = piece.grid, pair.loads
    load, box = (loads.tractions[side], grid.box.side(side)) if side else (loads.source, grid.box)

    def integrands(tile: Tile) -> Iterator[Array]:
        yield piece.imbalance(tile, load, side)

    quadrature = Quadrature(box, piece.grids, [load], 2 * piece.degree)
    (net,), (error,) = quadrature.integrate(integrands)
    error = error + load.unseen(quadrature.cells) * quadrature.cells.measures
    if not pair.balances_cells:
        return abs(net.sum()) - error.sum()
    return np.max(np.abs(quadrature.collect(grid, net)) - quadrature.collect(grid, error))
