"""The products of the pairs of a problem's cases, which are all that their intervals need."""

from collections.abc import Iterator, Sequence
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
from msfem.proof.cells.totals import Product
from msfem.proof.cells.weights import CellWeight, Term, along
from msfem.spaces.de_rham import sampling
from msfem.spaces.layout import Selection


class CellProducts(NamedTuple):
    """One kind of integral of two cases, enclosed on each of some cells."""

    product: Product
    first: int
    second: int
    values: Ball


def _cell_products(pairs: Sequence[CellPair], cells: Array) -> Iterator[CellProducts]:
    """The integrals of each case with itself, and of each primal with its adjoint."""
    model = pairs[0].model
    of_goals = set(map(model.problem.members, model.problem.goals))
    wanted = {(k, k) for k in range(len(pairs))} | of_goals
    for term in model.terms:
        inside = np.flatnonzero(np.isin(term.cells, cells)) if term.is_transfer else cells
        counts = term.counts(model.degrees)
        for batch in batches(len(inside), prod(counts) * len(counts)):
            limits.checkpoint()
            part = inside[batch]
            sampled = []
            for k, pair in enumerate(pairs):
                gradient = fields.gradient(model, k, pair.potential, term, part, counts)
                flux = fields.flux(model, k, pair.flux.coefficients, term, part, counts)
                sampled.append((gradient, flux, fields.pre_flux(model, k, term, part, counts)))
            yield from _products(term, part, sampled, wanted)
    for i, j in wanted | {(j, i) for i, j in wanted}:
        if i != j or (i, j) in of_goals:
            yield from _works(pairs[i], j, cells)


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


def _works(pair: CellPair, case: int, cells: Array) -> Iterator[CellProducts]:
    """The work of a case's sources on a pair's potential."""
    model = pair.model
    for place, load in model.loads[case].sources.items():
        there = model.layout.at(place)
        inside = cells[np.isin(cells, there, kind="table")] if place else cells
        counts = tuple(p + 1 for p in along(model.degrees, place))
        for batch in batches(len(inside), prod(counts)):
            part = inside[batch]
            u = fields.value(model, pair.case, pair.potential, place, part, counts)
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


def integrals(pairs: Sequence[CellPair], cells: Array) -> Array:
    """Enclosures of the pairs' products, indexed [middle or radius, product, first, second].

    They are over `cells`, which must be sorted.
    """
    total = np.zeros((2, len(Product), len(pairs), len(pairs)))
    for kind, i, j, values in _cell_products(pairs, cells):
        summed = values.total() + Ball(*total[:, kind, i, j])
        total[:, kind, i, j] = summed.middle, summed.radius
    return total
