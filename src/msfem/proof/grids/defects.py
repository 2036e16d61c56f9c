"""Measure how far a pair is from admissible. The bounds allow for all that is found here."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.problem.geometry import RIGHT, TOP, Side
from msfem.proof.admissibility import Admissibility
from msfem.proof.ball import Ball
from msfem.proof.grids.fields import Fields
from msfem.proof.grids.pair import Pair
from msfem.proof.grids.quadrature import LoadQuadrature
from msfem.proof.grids.sampled import Polynomial, Sampled
from msfem.spaces.rules import Tile, overlay, rules


class Imbalance(NamedTuple):
    """Of f + div q̂ on each cell of a grid, or of g − q̂·n on each edge of a side."""

    net: Ball
    """Its integral."""
    square: Ball
    """That of its square. Only the upper end is proved."""
    measures: Array


class Jump(NamedTuple):
    """Bounds along one edge between two pieces."""

    normal: int
    length: float
    potential: float
    slope: float
    """Of the potential along the edge."""
    flux: float
    """The L² norm of the normal flux's jump."""


class Defects:
    def __init__(self, pair: Pair, quadrature_level: int) -> None:
        self.pair, self._quadrature_level = pair, quadrature_level
        self._plain = [Fields.of(piece, pair.loads) for piece in pair.pieces]

    @cached_property
    def fields(self) -> list[list[Fields]]:
        """With a seam, if there are jumps: w blends each piece's four edges linearly.

        If J bounds all jumps, w is within 2J at a vertex, and each edge adds 2J to that.
        """
        if not self.jumps:
            return self._plain
        most, slope = np.max([(jump.potential, jump.slope) for jump in self.jumps], axis=0)
        return [
            [
                own.sewn([6 * most, *(slope + 10 * most / own.grid.box.length(a) for a in (0, 1))]),
                *more,
            ]
            for own, *more in self._plain
        ]

    @cached_property
    def jumps(self) -> list[Jump]:
        numbers = np.arange(len(self._plain)).reshape(self.pair.shape)
        edges = (RIGHT, numbers[:-1], numbers[1:]), (TOP, numbers[:, :-1], numbers[:, 1:])
        return [
            _jump(self._plain[j], self._plain[k], side)
            for side, before, after in edges
            for j, k in zip(before.flat, after.flat, strict=True)
        ]

    @cached_property
    def imbalances(self) -> list[dict[Side | None, Imbalance]]:
        """For each piece: inside it, and on each Neumann side that it touches."""
        return [
            {
                s: _imbalance(f, s, self._quadrature_level)
                for s in (None, *self.pair.neumann_sides(piece))
            }
            for f, piece in zip(self._plain, self.pair.pieces, strict=True)
        ]

    def relative(self) -> Admissibility:
        dirichlet = [0.0, *(m.max() for f in self._plain for p in f for m in p.misfits.values())]
        potential = flow = float(np.finfo(float).tiny)
        for part in (part for piece in self.pair.pieces for part in piece.parts):
            potential = max(potential, np.abs(part.potential).max())
            for axis, component in enumerate(part.flux):
                across = np.abs(np.moveaxis(component, axis, 0)[:, :: part.grid.degree])
                flow = max(flow, (across @ part.grid[1 - axis].widths).max())
        inside, on_sides = [0.0], [0.0]
        for side, (net, *_) in (item for found in self.imbalances for item in found.items()):
            net = net if self.pair.balances_cells else net.total()
            (on_sides if side else inside).append(np.max(np.abs(net.middle) - net.radius))
        lost = [jump.flux * np.sqrt(jump.length) for jump in self.jumps]
        return Admissibility(
            potential_jump=float(
                np.max([0.0, *(jump.potential for jump in self.jumps)]) / potential
            ),
            dirichlet=float(np.max(dirichlet) / potential),
            flux_jump=float(np.max([0.0, *lost]) / flow),
            divergence=float(np.max(inside) / flow),
            neumann=float(np.max(on_sides) / flow),
        )


def _sum(polynomials: Iterable[Polynomial], tile: Tile) -> Sampled:
    first, *others = (polynomial.on(tile) for polynomial in polynomials)
    return sum(others, first)


def _jump(ours: Sequence[Fields], theirs: Sequence[Fields], side: Side) -> Jump:
    parts = [(f, side, 1.0) for f in ours] + [(f, side.opposite, -1.0) for f in theirs]
    box, grids = ours[0].grid.box.side(side), [f.grid for f, *_ in parts]
    lines, count = overlay(box, grids)[side.along], max(grid.degree for grid in grids) + 1
    sizes = np.zeros((3, len(lines) - 1))
    for rule in rules(lines, count):
        values = np.zeros((3, len(rule.start)))
        for f, at, sign in parts:
            for k, field in enumerate((f.potential, f.slopes[at.along], f.components[at.axis])):
                trace, error = field.along(at, rule)
                values[k] += sign * trace
                sizes[k, rule.cells] += error
        sizes[:, rule.cells] += np.sqrt(values.reshape(3, -1, count) ** 2 @ rule.shares)
    # A polynomial of degree p is at most p + 1 times its root mean square.
    potential, slope = count * sizes[:2].max(axis=1)
    return Jump(side.axis, box.measure, potential, slope, np.sqrt(sizes[2] ** 2 @ np.diff(lines)))


def _imbalance(parts: Sequence[Fields], side: Side | None, quadrature_level: int) -> Imbalance:
    grid, loads = parts[0].grid, parts[0].loads
    load, box = (loads.tractions[side], grid.box.side(side)) if side else (loads.source, grid.box)
    supplied = [part.components[side.axis] if side else part.divergence for part in parts]

    def means(load: Sampled) -> tuple[Ball, Ball]:
        flux = _sum(supplied, load.tile)
        rest = load - flux if side and side.outward > 0 else load + flux
        return rest.mean(), Ball(rest.size**2, rest.error * (rest.size + rest.most))

    quadrature = LoadQuadrature.of(
        load, box, [part.grid for part in parts], quadrature_level, loads.line_map
    )
    net, square = (quadrature.sums(grid, b) for b in quadrature.integrate(means))
    return Imbalance(net, square, quadrature.collect(grid, quadrature.measures))
