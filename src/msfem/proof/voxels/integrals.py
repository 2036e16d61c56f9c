"""Enclose the products of a tile's pairs, with any corrections. That is all a certificate needs."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from msfem import limits
from msfem.arrays import EPS, Array
from msfem.problem.geometry import Side
from msfem.proof.ball import UPWARDS, Ball
from msfem.proof.cells.totals import Product
from msfem.proof.cells.weights import cell_data_error
from msfem.proof.voxels.corrections import Coefficients, Corrections
from msfem.proof.voxels.pair import TilePair
from msfem.proof.voxels.terms import TileTerm, energy_terms, work_terms
from msfem.proof.voxels.tile import number_of
from msfem.spaces.de_rham import Map
from msfem.spaces.voxels.hierarchical import FieldTables, modes
from msfem.spaces.voxels.lanes import LANES, LanedField, SparseTable, add_products


@cache
def record_type(cases: int) -> np.dtype:
    """What is kept of a tile. docs/proof.md says what each entry bounds."""
    each = (cases,)
    return np.dtype(
        [
            ("products", float, (2, len(Product), cases, cases)),
            ("imbalance", float, each),
            ("largest_imbalance", float, each),
            ("flux_jumps", np.int64, each),
            ("checksums", np.uint64, (cases, 2)),
            ("largest_potential", float, each),
            ("resistance", float),
            ("given_flows", float, (2, 6)),
            ("block", np.int64, (3, 2)),
            ("voxels", np.int64),
            ("unknowns", np.int64),
        ]
    )


class TileIntegrals(NamedTuple):
    record: Array
    """One entry of `record_type`."""
    errors: Array
    """About E² on each voxel of the window, indexed [case, voxel]."""
    residuals: list[Array]
    """The first rows of σ − Wg for each term, if they were asked for: [case, voxel, row]."""


class _Compiled(NamedTuple):
    """One matrix of some `FieldTables`, with the bound on its rounding."""

    table: SparseTable
    rounding: float
    modes: int


@cache
def _compiled(tables: FieldTables, low_flows: int) -> tuple[_Compiled, _Compiled]:
    """The gradient's table and the flux's."""
    gradient, flux = (
        _Compiled(SparseTable.of(matrix), Map.of(matrix).rounding, matrix.shape[1] - low)
        for matrix, low in ((tables.gradient, 8), (tables.flux, low_flows))
    )
    return gradient, flux


class TileCertifier:
    """Measures the pairs of all cases on one tile, and integrates them with any corrections.

    The `scales` multiply each case's flux in the errors and residuals, but never in the record.
    """

    def __init__(self, pairs: Sequence[TilePair], scales: Array | None = None) -> None:
        self.scales = np.ones(len(pairs)) if scales is None else scales
        self.tile = tile = pairs[0].tile
        assert [(p.tile, p.loads.number) for p in pairs] == [(tile, k) for k in range(len(pairs))]
        self.terms = energy_terms(pairs)
        """The terms of the energy."""
        self._works = list(work_terms(pairs, self.terms[0]))
        problem = tile.model.problem
        wanted = {(k, k) for k in range(len(pairs))} | set(map(problem.members, problem.goals))
        self._wanted = np.array(sorted(wanted | {(j, i) for i, j in wanted}))
        self._record = record = np.zeros((), record_type(len(pairs)))
        for case, pair in enumerate(pairs):
            defects = pair.defects()
            for name, value in defects._asdict().items():
                record[name][case] = value
            record["largest_potential"][case] = pair.misfit + max(
                pair.corners.max(initial=0), -pair.corners.min(initial=0)
            )
        record["block"] = [(span.start, span.stop) for span in tile.window.block]
        record["voxels"] = len(tile.window.own)
        # A path passes each voxel once, and ends in one transfer at most.
        least = [term.weights.min(initial=np.inf) for term in self.terms]
        resistance = len(tile.window.own) / least[0] + sum(1 / each for each in least[1:])
        record["resistance"] = resistance / (1 - self._weight_error)
        for side in Side.every(problem.dimension):
            if source := pairs[0].loads.sources.get(side):
                own = tile.window.is_own[tile.at(side)]
                total = Ball(source.middle[own], source.radius[own]).total()
                record["given_flows"][:, number_of(side)] = total.middle, total.radius

    @property
    def _weight_error(self) -> float:
        return float(cell_data_error(self.tile.model.relative_error))

    def integrals(
        self, corrections: Corrections | None = None, with_residuals: bool = False
    ) -> TileIntegrals:
        """The integrals over the tile's own voxels."""
        assert not corrections or corrections.spaces.tile is self.tile
        record = self._record.copy()
        cases = len(record["imbalance"])
        totals = [Ball(np.zeros((cases, cases)), np.zeros((cases, cases))) for _ in Product]
        errors, residuals = np.zeros((cases, self.tile.window.count)), []
        for term in self.terms:
            products, on_voxels, rows = self._of_term(term, corrections, with_residuals)
            for kind, product in enumerate(products):
                totals[kind] += product
            errors[:, term.voxels if term is not self.terms[0] else slice(None)] += on_voxels
            residuals.append(rows)
        for term in self._works:
            totals[Product.WORK] += self._of_term(term, corrections, False)[0][Product.CROSSED]
        record["products"] = [t.middle for t in totals], [t.radius for t in totals]
        if corrections:
            values, units = corrections.potentials.values, corrections.potentials.units
            # No mode exceeds 1.
            degree = int(corrections.spaces.degrees.max(initial=0))
            count = len(modes(degree, self.tile.model.problem.dimension, False))
            record["largest_potential"] += count * units * np.abs(values).max(axis=1)
            record["unknowns"] = corrections.spaces.potentials.unknowns
        return TileIntegrals(record, errors, residuals)

    def _of_term(
        self, term: TileTerm, corrections: Corrections | None, with_residuals: bool
    ) -> tuple[list[Ball], Array, Array]:
        """Enclosures of one term's three products, its E² on each voxel, and its residuals."""
        cases, count, low_flows = term.flows.shape
        products, squares = np.zeros((3, cases, cases, LANES)), np.zeros((2, cases))
        errors = np.zeros((cases, count))
        residuals = np.zeros((cases, count, term.tables(0).low_rows if with_residuals else 0))
        additions = LANES
        for degree, members in term.groups(corrections.spaces.degrees if corrections else None):
            limits.checkpoint()
            tables = term.tables(degree)
            batches = -(-len(members) // LANES)
            numbers = 2 * (np.empty((batches, 0, LANES), np.uint32),)
            coefficients = 2 * (Coefficients.none(cases),)
            if corrections and degree:
                numbers = corrections.spaces.numbers(term.name, term.voxels[members], degree)
                coefficients = corrections.potentials, corrections.streams
            compiled = _compiled(tables, low_flows)
            gradient, flux = (
                LanedField(
                    matrix.table,
                    given,
                    np.ascontiguousarray(at[:, : matrix.modes]),
                    own.values,
                    own.units,
                )
                for matrix, given, at, own in zip(
                    compiled, (term.corners, term.flows), numbers, coefficients, strict=True
                )
            )
            sizes = np.zeros((2, cases, LANES))
            arguments = tables.components, term.weights, members, self._wanted
            add_products(
                gradient, flux, *arguments, products, sizes, self.scales, residuals, errors
            )
            squares += np.array([[each.rounding**2] for each in compiled]) * sizes.sum(axis=2)
            additions += batches * len(tables.components)
        return self._enclosed(term, products.sum(axis=3), squares, additions), errors, residuals

    def _enclosed(
        self, term: TileTerm, products: Array, squares: Array, additions: int
    ) -> list[Ball]:
        """The products with their errors.

        `squares` has the squared norms of the errors that the tables made in each gradient and
        flux. No sum had more than so many `additions` in a row.
        """
        # Each of the sum's terms takes at most 4 roundings.
        share = self._weight_error + EPS * (additions + 4)
        relative_error = share / (1 - share)
        if term.corner_errors.any() or term.flow_errors.any():
            # Corners within d have values within d and slopes within 2d. Flows keep their bound.
            of_corners = 2 * term.corner_errors * np.sqrt(term.weights.sum())
            of_flows = term.flow_errors * np.sqrt((1 / term.weights).sum())
            errors = np.sqrt(squares) + np.array([of_corners, of_flows])
        else:
            errors = np.sqrt(squares)
        errors *= UPWARDS * (1 + relative_error)
        computed = np.sqrt(np.diagonal(products[:2], axis1=1, axis2=2))
        sizes = computed * (1 + relative_error) + errors
        balls = []
        for middle, (a, b) in zip(products, ((0, 0), (1, 1), (0, 1)), strict=True):
            radius = np.outer(relative_error * sizes[a] + errors[a], sizes[b])
            balls.append(Ball(middle, radius + np.outer(sizes[a], errors[b])))
        return balls
