"""The certificate's integrals, from fields on grids. They hold for any fields at all."""

from collections.abc import Sequence
from typing import NamedTuple

from msfem.problem.datum import Datum
from msfem.problem.line_map import LineMap
from msfem.problem.medium import Medium, Tensor
from msfem.problem.plane.loads import Loads
from msfem.proof.ball import Ball
from msfem.proof.grids.fields import Fields
from msfem.proof.grids.projections import Projections
from msfem.proof.grids.quadrature import LoadQuadrature, MediumQuadrature, Weighted
from msfem.proof.grids.sampled import SampledVector, inner, product
from msfem.spaces.grid import Grid


class Products(NamedTuple):
    """On each cell of a grid, for two pairs (û, q̂) and (ẑ, r̂). They may be the same."""

    stiffness: Ball
    """∫ A∇û·(∇ẑ − γ)."""
    mismatch: Ball
    """∫ A⁻¹(q̂ − A∇û)·(r̂ − A∇ẑ)."""


def products(
    medium: Medium, u: Sequence[Fields], z: Sequence[Fields], quadrature_level: int
) -> Products:
    """On the grid of u's first part. Both are linear in each part of each pair."""
    home, found = u[0], []
    for a, b in ((b, a) if b is home else (a, b) for a in u for b in z):
        if a is not home:
            if (key := (b is a or b, home.grid.identity, quadrature_level)) not in a.known:
                a.known[key] = _on_overlay(medium, home.grid, a, b, quadrature_level)
            found.append(a.known[key])
        elif a.steps or b.grid.same_as(a.grid):
            found.append(_on_overlay(medium, a.grid, a, b, quadrature_level))
        else:
            found.append(Products(*Projections.of(medium, b, a.grid, quadrature_level).products(a)))
    return Products(*(sum(terms[1:], terms[0]) for terms in zip(*found, strict=True)))


def quadrature_for(
    medium: Medium, grid: Grid, u: Fields, z: Fields, quadrature_level: int
) -> MediumQuadrature:
    steps: list[Datum | LineMap] = [u.loads.line_map, *(step.load for step in u.steps + z.steps)]
    degrees = u.grid.degree, z.grid.degree
    return MediumQuadrature.of(medium, [grid, u.grid, z.grid], degrees, quadrature_level, steps)


def _on_overlay(
    medium: Medium, grid: Grid, u: Fields, z: Fields, quadrature_level: int
) -> Products:
    def means(part: Weighted) -> tuple[Ball, Ball]:
        tile, a, inverse = part
        g, q = u.gradient(tile), u.flux(tile)
        h, r = (g, q) if z is u else (z.gradient(tile), z.flux(tile))
        stiffness = inner(g, h, a)
        if not medium.has_formula:
            # The residuals are then polynomials too, and need not be multiplied out.
            residual = _residual(a, g, q)
            return stiffness, inner(residual, residual if z is u else _residual(a, h, r), inverse)
        work = inner(g, q) * 2 if z is u else inner(g, r) + inner(q, h)
        return stiffness, stiffness + inner(q, r, inverse) - work

    quadrature = quadrature_for(medium, grid, u, z, quadrature_level)
    return Products(
        *(quadrature.sums(grid, b) for b in quadrature.integrate(u.loads.line_map, means))
    )


def _residual(a: Tensor, g: SampledVector, q: SampledVector) -> SampledVector:
    x, y = q[0] - a.xx.times(g[0]), q[1] - a.yy.times(g[1])
    return (x - a.xy.times(g[1]), y - a.xy.times(g[0])) if a.xy else (x, y)


def load_work(loads: Loads, v: Fields, quadrature_level: int) -> Ball:
    """∫ f v + ∫ π·∇v + ∮ g v, over the box of v's grid."""
    if (key := (loads, quadrature_level)) in v.known:
        return v.known[key]
    box, total = v.grid.box, Ball()
    parts = [(loads.source, box, v.potential)]
    for side, traction in loads.tractions.items():
        if v.grid.touches(side, loads.domain):
            parts.append((traction, box.side(side), v.potential))
    if pre_flux := loads.pre_flux:
        parts.append((pre_flux.load, box, v.slopes[pre_flux.axis]))
    for load, where, field in parts:
        if not load.is_zero_on(loads.line_map.with_strips(where)):
            quadrature = LoadQuadrature.of(load, where, [v.grid], quadrature_level, loads.line_map)
            means = ((f.tile, [product(f, field.on(f.tile))]) for f in quadrature.sampled())
            (work,) = quadrature.integrals(means)
            total += work.total()
    v.known = {k: value for k, value in v.known.items() if not isinstance(value, Ball)} | {
        key: total
    }
    return total
