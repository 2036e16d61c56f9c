"""The products of the pairs of a problem's cases, which are all that their intervals need."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from math import prod
from typing import NamedTuple

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.proof.ball import Ball
from msfem.proof.cells import fields
from msfem.proof.cells.approximation import batches
from msfem.proof.cells.fields import GaussField, NormedField, product
from msfem.proof.cells.pair import CellPair
from msfem.proof.cells.tiles import Layer
from msfem.proof.cells.weights import CellWeight, Term, along
from msfem.spaces.de_rham import Degrees, potential_basis, sampling
from msfem.spaces.layout import Selection
from msfem.spaces.numbering import at_place


class Product(IntEnum):
    """Of cases i and j, with gradients ε, fluxes σ and the weight W."""

    STIFFNESS = 0
    """∫ Wε_i·ε_j"""
    COMPLIANCE = 1
    """∫ W⁻¹σ_i·σ_j"""
    CROSSED = 2
    """∫ ε_i·σ_j"""
    WORK = 3
    """That of the sources and the pre-flux of j, on the potential of i."""


class CellProducts(NamedTuple):
    product: Product
    first: int
    second: int
    found: Ball
    """On each of some cells."""


def corrected(
    pair: CellPair, layers: Sequence[Layer], term: Term, part: Array, counts: Degrees
) -> tuple[GaussField, GaussField]:
    """The gradient and the flux. Layers need a problem with no transfer and no formula."""
    gradient = fields.gradient(pair.model, pair.case, pair.potential, term, part, counts)
    flux = fields.flux(pair.model, pair.case, pair.flux.coefficients, term, part, counts)
    for layer in layers:
        layer.add_to(gradient, flux, pair.case, part, counts)
    return gradient, flux


def entries(
    pairs: Sequence[CellPair], cells: Array, layers: Sequence[Layer]
) -> Iterator[CellProducts]:
    """For each case with itself, and each primal with its adjoint."""
    model = pairs[0].model
    wanted = {(k, k) for k in range(len(pairs))} | set(
        map(model.problem.members, model.problem.goals)
    )
    degrees = tuple(map(max, zip(model.degrees, *(k.tile.degrees for k in layers), strict=True)))
    for term in model.terms:
        inside = np.flatnonzero(np.isin(term.cells, cells)) if term.is_transfer else cells
        counts = term.counts(degrees)
        for batch in batches(len(inside), prod(counts) * len(counts)):
            limits.checkpoint()
            part, sampled = inside[batch], []
            for k, pair in enumerate(pairs):
                gradient, flux = corrected(pair, layers, term, part, counts)
                sampled.append((gradient, flux, fields.pre_flux(model, k, term, part, counts)))
            yield from _products(term, part, sampled, wanted)
    for i, j in wanted | {(j, i) for i, j in wanted}:
        if i != j or (i, j) in map(model.problem.members, model.problem.goals):
            yield from _works(pairs[i], j, cells, layers, degrees)


def _products(
    term: Term,
    part: Selection,
    sampled: Sequence[tuple[GaussField, GaussField, GaussField | None]],
    wanted: set[tuple[int, int]],
) -> Iterator[CellProducts]:
    weight, inverse = term.weight.at(part), term.inverse(part)
    gradients = [gradient.measured(weight) for gradient, _, _ in sampled]
    fluxes = [flux.measured(inverse) for _, flux, _ in sampled]
    for i, j in wanted:
        yield CellProducts(Product.STIFFNESS, i, j, product(gradients[i], gradients[j], weight))
        yield CellProducts(Product.COMPLIANCE, i, j, product(fluxes[i], fluxes[j], inverse))
        for a, b in {(i, j), (j, i)}:
            yield CellProducts(Product.CROSSED, a, b, product(gradients[a], fluxes[b]))
            if given := sampled[b][2]:
                yield CellProducts(
                    Product.WORK, a, b, product(gradients[a], given.measured(inverse))
                )


def _works(
    pair: CellPair, case: int, every: Array, layers: Sequence[Layer], degrees: Degrees
) -> Iterator[CellProducts]:
    model = pair.model
    for place, load in model.loads[case].sources.items():
        there = model.layout.at(place)
        inside = every[np.isin(every, there, kind="table")] if place else every
        counts = tuple(p + 1 for p in along(degrees, place))
        for batch in batches(len(inside), prod(counts)):
            cells = inside[batch]
            u = fields.value(model, pair.case, pair.potential, place, cells, counts)
            for layer in layers:
                own = layer.tile.degrees
                local = at_place(layer.potential(pair.case, cells), own, place)
                u.add(
                    GaussField.of([sampling(potential_basis(along(own, place)), counts)], [local])
                )
            at = there.searchsorted(cells)
            f = GaussField.of([sampling(load.basis, counts)], [load.coefficients[:, at]]).widened(
                load.error[at]
            )
            # The rest of the source meets only the part of û that is no polynomial.
            found = product(_plain(u), _plain(f)).widened(load.rest[at] * u.errors[0])
            yield CellProducts(Product.WORK, pair.case, case, found)


def _plain(field: GaussField) -> NormedField:
    ones = np.ones(field.errors.shape)
    return field.measured(CellWeight(ones, None, ones, ones))


def integrals(pairs: Sequence[CellPair], cells: Array, layers: Sequence[Layer] = ()) -> Array:
    """Over cells that include the layers'. Indexed [middle or radius, product, first, second]."""
    total = np.zeros((2, len(Product), len(pairs), len(pairs)))
    depths = np.zeros(len(cells), int)
    for depth, layer in enumerate(layers, 1):
        depths[cells.searchsorted(layer.tile.cells)] = depth
    for depth in range(len(layers) + 1):
        for kind, i, j, found in entries(pairs, cells[depths == depth], layers[:depth]):
            more = found.total() + Ball(*total[:, kind, i, j])
            total[:, kind, i, j] = more.middle, more.radius
    return total
