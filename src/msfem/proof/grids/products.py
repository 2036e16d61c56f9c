"""The certificate's integrals, from fields on grids. They hold for any fields at all."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from msfem.problem.datum import Datum
from msfem.problem.line_map import LineMap
from msfem.problem.medium import Medium, Tensor
from msfem.problem.plane.loads import Loads
from msfem.proof.ball import Ball
from msfem.proof.grids.fields import Fields
from msfem.proof.grids.projections import Projections
from msfem.proof.grids.quadrature import LoadQuadrature, MediumQuadrature, SampledMedium
from msfem.proof.grids.sampled import SampledVector, inner, product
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
    base = u[0]
    terms = []
    for u_part, z_part in itertools.product(u, z):
        if u_part is base:
            terms.append(_with_base(medium, base, z_part, quadrature_level))
        elif z_part is base:  # u and z are then one pair, and the two mixed terms are equal
            terms.append(_with_base(medium, base, u_part, quadrature_level))
        else:
            terms.append(_of_enrichment(medium, base.grid, u_part, z_part, quadrature_level))
    first, *others = terms
    return Products(
        stiffness=sum((term.stiffness for term in others), first.stiffness),
        mismatch=sum((term.mismatch for term in others), first.mismatch),
    )


def _with_base(medium: Medium, base: Fields, other: Fields, quadrature_level: int) -> Products:
    """The products of a piece's first part with any part, by projection where that is possible."""
    if base.vector_loads or other.grid.same_as(base.grid):
        return _on_overlay(medium, base.grid, base, other, quadrature_level)
    return Products(*Projections.of(medium, other, base.grid, quadrature_level).products(base))


def _of_enrichment(
    medium: Medium, grid: Grid, enrichment: Fields, other: Fields, quadrature_level: int
) -> Products:
    """The products of an enrichment with another part. They are kept for the loop's next step."""
    partner = None if other is enrichment else other  # a cycle would delay freeing its memory
    key = partner, grid.identity, quadrature_level
    if key not in enrichment.cache:
        enrichment.cache[key] = _on_overlay(medium, grid, enrichment, other, quadrature_level)
    return enrichment.cache[key]


def quadrature_for(
    medium: Medium, grid: Grid, u: Fields, z: Fields, quadrature_level: int
) -> MediumQuadrature:
    """A quadrature on the grid's box, on whose cells the fields of u and z are polynomials."""
    jumping: list[Datum | LineMap] = [u.loads.line_map]
    jumping += [given.load for given in u.vector_loads + z.vector_loads]
    degrees = u.grid.degree, z.grid.degree
    return MediumQuadrature.of(medium, [grid, u.grid, z.grid], degrees, quadrature_level, jumping)


def _on_overlay(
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
    if key in v.cache:
        return v.cache[key]
    box = v.grid.box
    terms = [(loads.source, box, v.potential)]
    for side, traction in loads.tractions.items():
        if v.grid.touches(side, loads.domain):
            terms.append((traction, box.side(side), v.potential))
    if pre_flux := loads.pre_flux:
        terms.append((pre_flux.load, box, v.slopes[pre_flux.axis]))
    total = Ball()
    for load, where, field in terms:
        if not load.is_zero_on(loads.line_map.with_strips(where)):
            quadrature = LoadQuadrature.of(load, where, [v.grid], quadrature_level, loads.line_map)
            means = ((f.tile, [product(f, field.on(f.tile))]) for f in quadrature.sampled())
            (work,) = quadrature.integrals(means)
            total += work.total()
    # Only the last work is kept, so that the cache does not hold on to every earlier source.
    v.cache = {k: value for k, value in v.cache.items() if not isinstance(value, Ball)}
    v.cache[key] = total
    return total
