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
    """The kinds of integral of two cases i and j, with gradients g, fluxes σ and the weight W."""

    STIFFNESS = 0
    """∫ Wg_i·g_j"""
    COMPLIANCE = 1
    """∫ W⁻¹σ_i·σ_j"""
    CROSSED = 2
    """∫ g_i·σ_j"""
    WORK = 3
    """The work of the sources and the pre-flux of j, on the potential of i."""


class CellProducts(NamedTuple):
    """One kind of integral of two cases, enclosed on each of some cells."""

    product: Product
    first: int
    second: int
    values: Ball


def corrected(
    pair: CellPair, layers: Sequence[Layer], term: Term, part: Array, counts: Degrees
) -> tuple[GaussField, GaussField]:
    """A pair's gradient and flux on a part of a term's cells, with the corrections of the layers.

    Layers need a problem with no transfer and no formula.
    """
    gradient = fields.gradient(pair.model, pair.case, pair.potential, term, part, counts)
    flux = fields.flux(pair.model, pair.case, pair.flux.coefficients, term, part, counts)
    for layer in layers:
        layer.add_to(gradient, flux, pair.case, part, counts)
    return gradient, flux


def _cell_products(
    pairs: Sequence[CellPair], cells: Array, layers: Sequence[Layer]
) -> Iterator[CellProducts]:
    """The integrals of each case with itself, and of each primal with its adjoint."""
    model = pairs[0].model
    of_goals = set(map(model.problem.members, model.problem.goals))
    wanted = {(k, k) for k in range(len(pairs))} | of_goals
    degrees = model.degrees
    for layer in layers:
        degrees = tuple(map(max, degrees, layer.tile.degrees))
    for term in model.terms:
        inside = np.flatnonzero(np.isin(term.cells, cells)) if term.is_transfer else cells
        counts = term.counts(degrees)
        for batch in batches(len(inside), prod(counts) * len(counts)):
            limits.checkpoint()
            part = inside[batch]
            sampled = []
            for k, pair in enumerate(pairs):
                gradient, flux = corrected(pair, layers, term, part, counts)
                sampled.append((gradient, flux, fields.pre_flux(model, k, term, part, counts)))
            yield from _products(term, part, sampled, wanted)
    for i, j in wanted | {(j, i) for i, j in wanted}:
        if i != j or (i, j) in of_goals:
            yield from _works(pairs[i], j, cells, layers, degrees)


def _products(
    term: Term,
    part: Selection,
    sampled: Sequence[tuple[GaussField, GaussField, GaussField | None]],
    wanted: set[tuple[int, int]],
) -> Iterator[CellProducts]:
    """The `wanted` products on a part of a term, from each case's gradient, flux and pre-flux."""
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
    pair: CellPair, case: int, cells: Array, layers: Sequence[Layer], degrees: Degrees
) -> Iterator[CellProducts]:
    """The work of a case's sources on a pair's potential, whose layers reach these degrees."""
    model = pair.model
    for place, load in model.loads[case].sources.items():
        there = model.layout.at(place)
        inside = cells[np.isin(cells, there, kind="table")] if place else cells
        counts = tuple(p + 1 for p in along(degrees, place))
        for batch in batches(len(inside), prod(counts)):
            part = inside[batch]
            u = fields.value(model, pair.case, pair.potential, place, part, counts)
            for layer in layers:
                own = layer.tile.degrees
                local = at_place(layer.potential(pair.case, part), own, place)
                u.add(
                    GaussField.of([sampling(potential_basis(along(own, place)), counts)], [local])
                )
            at = there.searchsorted(part)
            f = GaussField.of([sampling(load.basis, counts)], [load.coefficients[:, at]])
            work = product(_unweighted(u), _unweighted(f.widened(load.error[at])))
            # The rest of the source meets only the part of û that is no polynomial.
            work = work.widened(load.rest[at] * u.errors[0])
            yield CellProducts(Product.WORK, pair.case, case, work)


def _unweighted(field: GaussField) -> NormedField:
    """The field, measured in the plain L² norm of the unit cube."""
    ones = np.ones(field.errors.shape)
    return field.measured(CellWeight(ones, None, ones, ones))


def integrals(pairs: Sequence[CellPair], cells: Array, layers: Sequence[Layer] = ()) -> Array:
    """Enclosures of the pairs' products, indexed [middle or radius, product, first, second].

    They are over `cells`, which must be sorted and include those of all the layers.
    """
    total = np.zeros((2, len(Product), len(pairs), len(pairs)))
    # A cell is integrated once, with the layers up to the last that it lies in.
    depths = np.zeros(len(cells), int)
    for depth, layer in enumerate(layers, 1):
        depths[cells.searchsorted(layer.tile.cells)] = depth
    for depth in range(len(layers) + 1):
        for kind, i, j, values in _cell_products(pairs, cells[depths == depth], layers[:depth]):
            summed = values.total() + Ball(*total[:, kind, i, j])
            total[:, kind, i, j] = summed.middle, summed.radius
    return total
