"""Measure how far a pair is from admissible. The bounds allow for every defect measured here."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.problem.geometry import RIGHT, TOP, Side
from msfem.proof.admissibility import Admissibility
from msfem.proof.ball import Ball
from msfem.proof.grids.fields import Fields
from msfem.proof.grids.jumps import Jump, jump_between
from msfem.proof.grids.pair import Pair
from msfem.proof.grids.quadrature import LoadQuadrature
from msfem.proof.grids.sampled import Polynomial, Sampled
from msfem.spaces.rules import Tile


class Imbalance(NamedTuple):
    """What a flux leaves of a load: f + div q̂ on each cell, or g − q̂·n on each edge of a side."""

    net: Ball
    """The integral of the imbalance."""
    square: Ball
    """The integral of the squared imbalance. Only the upper end is proved."""
    measures: Array
    """The area of each cell, or the length of each edge."""


class Defects:
    """The jumps, the Dirichlet misfits and the imbalances of a pair, from its coefficients.

    The imbalances `inside` the pieces may be given, if they have been enclosed in another way.
    """

    def __init__(self, pair: Pair, quadrature_level: int, inside: Sequence[Imbalance] = ()) -> None:
        self.pair = pair
        self._inside = inside
        self._quadrature_level = quadrature_level
        self._own_fields = [Fields.of(piece, pair.loads) for piece in pair.pieces]

    @cached_property
    def fields(self) -> list[list[Fields]]:
        """The fields of each piece, with errors that cover a w that makes û + w continuous.

        Let J bound the jumps of û, and S those of its slope along the edges. On each piece, w is a
        bilinear function plus one function for each edge, which falls linearly to zero across it.

        - The bilinear part makes the pieces agree at the vertices. Any two pieces there are at most
          two jumps apart, so it is within 2J, and its slope within 4J/L for a side of length L.
        - An edge's part is the jump less its linear interpolant. It is within 2J, its slope along
          the edge within S + 2J/L, and that across the edge within 2J/L.

        The weights of opposite edges add up to 1. So |w| ≤ 2J + 2J + 2J, and each of its slopes is
        at most 4J/L + (S + 2J/L) + 2·2J/L.
        """
        if not self.jumps:
            return self._own_fields
        jump, slope_jump = np.max([(each.potential, each.slope) for each in self.jumps], axis=0)
        fields = []
        for base, *enrichments in self._own_fields:
            slopes = [slope_jump + 10 * jump / base.grid.box.length(axis) for axis in (0, 1)]
            fields.append([base.widened([6 * jump, *slopes]), *enrichments])
        return fields

    @cached_property
    def jumps(self) -> list[Jump]:
        """The jumps along every edge between two pieces."""
        numbers = np.arange(len(self._own_fields)).reshape(self.pair.shape)
        edges = (RIGHT, numbers[:-1], numbers[1:]), (TOP, numbers[:, :-1], numbers[:, 1:])
        return [
            jump_between(self._own_fields[j], self._own_fields[k], side)
            for side, before, after in edges
            for j, k in zip(before.flat, after.flat, strict=True)
        ]

    @cached_property
    def imbalances(self) -> list[dict[Side | None, Imbalance]]:
        """The imbalances of each piece: inside it (None), and on each Neumann side that it has."""
        level = self._quadrature_level
        insides = self._inside or [_imbalance(parts, None, level) for parts in self._own_fields]
        imbalances: list[dict[Side | None, Imbalance]] = []
        for parts, piece, inside in zip(self._own_fields, self.pair.pieces, insides, strict=True):
            imbalances.append({None: inside})
            for side in self.pair.neumann_sides(piece):
                imbalances[-1][side] = _imbalance(parts, side, level)
        return imbalances

    def relative(self) -> Admissibility:
        """The largest defect of each kind, over the size of the potential or of the flow."""
        misfits = [0.0]
        for part in chain.from_iterable(self._own_fields):
            misfits += [misfit.max() for misfit in part.misfits.values()]
        inside, on_sides = [0.0], [0.0]
        for imbalances in self.imbalances:
            for side, imbalance in imbalances.items():
                net = imbalance.net if self.pair.balances_cells else imbalance.net.total()
                (on_sides if side else inside).append(np.max(np.abs(net.middle) - net.radius))
        potential_jumps = [jump.potential for jump in self.jumps]
        lost_flows = [jump.flux * np.sqrt(jump.length) for jump in self.jumps]
        potential, flow = _scales(self.pair)
        return Admissibility(
            potential_jump=float(np.max([0.0, *potential_jumps]) / potential),
            dirichlet=float(np.max(misfits) / potential),
            flux_jump=float(np.max([0.0, *lost_flows]) / flow),
            divergence=float(np.max(inside) / flow),
            neumann=float(np.max(on_sides) / flow),
        )


def _scales(pair: Pair) -> tuple[float, float]:
    """The largest coefficient of the potential, and the largest flow across a line of a grid."""
    potential = flow = float(np.finfo(float).tiny)
    for part in chain.from_iterable(piece.parts for piece in pair.pieces):
        potential = max(potential, np.abs(part.potential).max())
        for axis, component in enumerate(part.flux):
            across = np.abs(np.moveaxis(component, axis, 0)[:, :: part.grid.degree])
            flow = max(flow, (across @ part.grid[1 - axis].widths).max())
    return potential, flow


def _sum(polynomials: Iterable[Polynomial], tile: Tile) -> Sampled:
    first, *others = (polynomial.on(tile) for polynomial in polynomials)
    return sum(others, first)


def _imbalance(parts: Sequence[Fields], side: Side | None, quadrature_level: int) -> Imbalance:
    """The imbalance of a piece on a Neumann side or, for None, inside it."""
    grid, loads = parts[0].grid, parts[0].loads
    if side:
        load, box = loads.tractions[side], grid.box.side(side)
        supplied = [part.components[side.axis] for part in parts]
    else:
        load, box = loads.source, grid.box
        supplied = [part.divergence for part in parts]

    def means(load: Sampled) -> tuple[Ball, Ball]:
        flux = _sum(supplied, load.tile)
        rest = load - flux if side and side.outward > 0 else load + flux
        # (s + e)² − s² = e (s + (s + e)), for the size s and its error e.
        return rest.mean(), Ball(rest.size**2, rest.error * (rest.size + rest.size_bound))

    grids = [part.grid for part in parts]
    quadrature = LoadQuadrature.of(load, box, grids, quadrature_level, loads.line_map)
    net, square = (quadrature.sums(grid, ball) for ball in quadrature.integrate(means))
    return Imbalance(net, square, quadrature.collect(grid, quadrature.measures))
