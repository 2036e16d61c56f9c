"""The certificate's integrals, from fields on grids. They hold for any fields at all."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from msfem.problem.datum import Datum
from msfem.problem.geometry import Box
from msfem.problem.line_map import LineMap
from msfem.problem.medium import Medium, Tensor
from msfem.problem.plane.loads import Loads
from msfem.proof.ball import Ball
from msfem.proof.grids.fields import Fields
from msfem.proof.grids.quadrature import LoadQuadrature, MediumQuadrature, SampledMedium
from msfem.proof.grids.sampled import Polynomial, SampledVector, inner, product
from msfem.spaces.grid import Grid


class Products(NamedTuple):
    """Two integrals over each cell of a grid, for pairs (û, q̂) and (ẑ, r̂) that may be the same."""

    stiffness: Ball
    """An enclosure of ∫ A∇û·(∇ẑ − γ)."""
    mismatch: Ball
    """An enclosure of ∫ A⁻¹(q̂ − A∇û)·(r̂ − A∇ẑ)."""


def products(
    medium: Medium, u: Sequence[Fields], z: Sequence[Fields], quadrature_level: int
) -> Products:
    """Enclosures of the products of two pieces, on the cells of u's first part.

    Both are linear in each pair, so they are sums over the parts of u and those of z.
    """
    first, *others = (
        products_on(medium, u[0].grid, u_part, z_part, quadrature_level)
        for u_part, z_part in itertools.product(u, z)
    )
    return Products(
        stiffness=sum((term.stiffness for term in others), first.stiffness),
        mismatch=sum((term.mismatch for term in others), first.mismatch),
    )


def quadrature_for(
    medium: Medium, grid: Grid, u: Fields, z: Fields, quadrature_level: int
) -> MediumQuadrature:
    """A quadrature on the grid's box, on whose cells the fields of u and z are polynomials."""
    jumping: list[Datum | LineMap] = [u.loads.line_map]
    jumping += [given.load for given in u.vector_loads + z.vector_loads]
    degrees = u.grid.degree, z.grid.degree
    return MediumQuadrature.of(medium, [grid, u.grid, z.grid], degrees, quadrature_level, jumping)


def products_on(
    medium: Medium, grid: Grid, u: Fields, z: Fields, quadrature_level: int
) -> Products:
    """The products of two parts on the cells of `grid`, by quadrature on all three grids' lines."""

    def means(sampled: SampledMedium) -> tuple[Ball, Ball]:
        tile, a, inverse = sampled
        g, q = u.gradient(tile), u.flux(tile)
        h, r = (g, q) if z is u else (z.gradient(tile), z.flux(tile))
        stiffness = inner(g, h, a)
        if not medium.has_formula:
            # The residuals are then polynomials too, and need not be multiplied out.
            u_residual = _residual(a, g, q)
            z_residual = u_residual if z is u else _residual(a, h, r)
            return stiffness, inner(u_residual, z_residual, inverse)
        work = inner(g, q) * 2 if z is u else inner(g, r) + inner(q, h)
        return stiffness, stiffness + inner(q, r, inverse) - work

    quadrature = quadrature_for(medium, grid, u, z, quadrature_level)
    stiffness, mismatch = quadrature.integrate(u.loads.line_map, means)
    return Products(quadrature.sums(grid, stiffness), quadrature.sums(grid, mismatch))


def _residual(a: Tensor, g: SampledVector, q: SampledVector) -> SampledVector:
    """q − Ag, for an A that is constant on each cell."""
    x, y = q[0] - a.xx.times(g[0]), q[1] - a.yy.times(g[1])
    return (x - a.xy.times(g[1]), y - a.xy.times(g[0])) if a.xy else (x, y)


def load_work(loads: Loads, v: Fields, quadrature_level: int) -> Ball:
    """An enclosure of ∫ f v + ∫ π·∇v + ∮ g v, over the box of v's grid."""
    key = loads, quadrature_level
    if key not in v.last_work:
        work = _work(loads.source, v.grid.box, v.potential, loads.line_map, quadrature_level)
        work += traction_work(loads, v, quadrature_level)
        if pre_flux := loads.pre_flux:
            slope = v.slopes[pre_flux.axis]
            work += _work(pre_flux.load, v.grid.box, slope, loads.line_map, quadrature_level)
        v.last_work = {key: work}  # all of them would hold on to every earlier source
    return v.last_work[key]


def traction_work(loads: Loads, v: Fields, quadrature_level: int) -> Ball:
    """An enclosure of ∮ g v, over the Neumann sides that v's grid touches."""
    work = Ball()
    for side, traction in loads.tractions.items():
        if v.grid.touches(side, loads.domain):
            edge = v.grid.box.side(side)
            work += _work(traction, edge, v.potential, loads.line_map, quadrature_level)
    return work


def _work(
    load: Datum, box: Box, field: Polynomial, line_map: LineMap, quadrature_level: int
) -> Ball:
    """An enclosure of the integral of a load times a field, over a rectangle or a side."""
    if load.is_zero_on(line_map.with_strips(box)):
        return Ball()
    quadrature = LoadQuadrature.of(load, box, [field.grid], quadrature_level, line_map)
    (work,) = quadrature.integrate(lambda f: [product(f, field.on(f.tile))])
    return work.total()
