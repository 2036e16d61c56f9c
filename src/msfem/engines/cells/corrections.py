"""Corrections on a tile, in layers: each has a higher degree than the last, on fewer cells.

The error sits in a few cells, at edges. What a degree adds there is local, so conjugate gradients
need no better preconditioner than the diagonal.
"""

from collections.abc import Callable, Sequence
from functools import partial
from math import prod

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.engines.cells.forms import CurlForm, Form, TileForm, operator
from msfem.engines.cells.marking import degree_levels, neighbourhood_errors
from msfem.engines.conjugate_gradients import conjugate_gradients
from msfem.proof.cells.approximation import batches
from msfem.proof.cells.integrals import corrected
from msfem.proof.cells.pair import CellPair
from msfem.proof.cells.tiles import Block, Correction, CorrectionTile, Layer, gradient_maps
from msfem.proof.cells.weights import CellWeight

_LOCAL_BYTES = 120  # for each node of each cell of a layer
_SINGLE_CONTRAST = 1e12  # up to which single precision serves a small correction
_GAIN = 1.5e-3  # the share of all that was gained at which a step no longer counts


def cell_errors(
    pairs: Sequence[CellPair], weights: Sequence[float], cells: Array, layers: Sequence[Layer] = ()
) -> Array:
    """About E² on each of some cells, summed over the pairs with these weights."""
    model = pairs[0].model
    (term,) = model.terms
    counts = term.counts(layers[-1].tile.degrees if layers else model.degrees)
    errors = np.zeros(len(cells))
    for batch in batches(len(cells), prod(counts) * len(counts)):
        own = term.weight.at(cells[batch])
        for pair, weight in zip(pairs, weights, strict=True):
            gradient, flux = corrected(pair, layers, term, cells[batch], counts)
            residual = flux.values - own.times(gradient.values)
            errors[batch] += weight * np.einsum("aic,aic->c", residual, residual / own.diagonal)
    return errors


def layers_on(
    pairs: Sequence[CellPair],
    weights: Sequence[float],
    block: Block,
    errors: Array,
    threshold: float,
) -> list[Layer]:
    """The layers of corrections on a block, given the `errors` of all the model's cells.

    A cell joins a layer if each unit of work on it promises to take more than `threshold` off the
    error.
    """
    layout = pairs[0].model.layout
    layers: list[Layer] = []
    marked = layout.active[block].copy()
    numbers = layout.numbers[block]
    errors = np.where(marked, errors[numbers], 0.0)
    for level in degree_levels(pairs[0].model.degrees):
        marked &= neighbourhood_errors(errors) > threshold * level.cost
        if layers:
            # The errors are measured anew, but only on the cells that are still marked.
            errors[marked] = cell_errors(pairs, weights, numbers[marked], layers)
            marked &= neighbourhood_errors(errors) > threshold * level.cost
        if not marked.any():
            break
        limits.reserve(_LOCAL_BYTES * marked.sum() * prod(p + 1 for p in level.degrees))
        tile = CorrectionTile(layout, block, level.degrees, marked)
        layers.append(Layer(tile, {pair.case: _correction(pair, layers, tile) for pair in pairs}))
    return layers


def _correction(pair: CellPair, layers: Sequence[Layer], tile: CorrectionTile) -> Correction:
    """The corrections on a tile that about minimise E, for a pair with its earlier layers."""
    model, cells = pair.model, tile.cells
    (term,) = model.terms
    counts = term.counts(tile.degrees)
    weight, inverse = term.weight.at(cells), term.inverse(cells)
    slopes = [each.matrix for each in gradient_maps(tile.degrees, counts)]
    potentials = _LocalProblem(
        partial(TileForm, tile.potentials.numbers, slopes), tile.potentials.size, weight
    )
    streams = _LocalProblem(
        partial(CurlForm, tile.streams.numbers, tile.degrees), tile.streams.size, inverse
    )
    # The flux is in equilibrium, so it stands for the loads.
    for batch in batches(len(cells), prod(counts) * len(counts)):
        gradient, flux = corrected(pair, layers, term, cells[batch], counts)
        residual = flux.values - weight.at(batch).times(gradient.values)
        potentials.load(batch, residual)
        streams.load(batch, -inverse.at(batch).times(residual))
    return Correction(potentials.solved(), streams.solved())


class _LocalProblem:
    """The search for the field of a space that is nearest to a target, in the norm of a weight.

    Weight and residual are scaled to about 1, so that single precision can serve.
    """

    def __init__(
        self, form: Callable[[CellWeight, type], Form], size: int, weight: CellWeight
    ) -> None:
        self._unit = unit = weight.diagonal.max()
        self._dtype = np.float32 if unit < _SINGLE_CONTRAST * weight.diagonal.min() else np.float64
        scaled = weight._replace(diagonal=weight.diagonal / unit)
        self._form = form(scaled, self._dtype)
        self._residual = np.zeros(size + 1)

    def load(self, batch: slice, values: Array) -> None:
        """Add the target on some cells, as the weight times its values at the Gauss points."""
        self._form.add_forces(batch, values, self._residual)

    def solved(self) -> Array:
        """The field's coefficients, once a step of conjugate gradients gains little."""
        residual = self._residual
        diagonal: Array = np.zeros(len(residual), self._dtype)
        self._form.add_diagonal(diagonal)
        residual[-1] = diagonal[-1] = 0.0
        inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
        scale = np.abs(residual).max() or 1.0
        residual = (residual / scale).astype(self._dtype)
        values = np.zeros_like(diagonal)
        total = 0.0
        steps = conjugate_gradients(operator([self._form]), lambda r: inverse * r, values, residual)
        for gain in steps:
            total += gain
            if gain <= _GAIN * total:
                break
        return values.astype(float) * (scale / self._unit)
