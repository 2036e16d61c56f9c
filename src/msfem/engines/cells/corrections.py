"""A pair's corrections on a tile. What a higher degree adds is local, so Jacobi's steps serve."""

from collections.abc import Callable, Sequence

import numpy as np

from msfem.arrays import Array
from msfem.engines.cells.forms import Form, operator
from msfem.engines.cells.potential import add_work, imbalance
from msfem.engines.gradients import descend
from msfem.proof.cells import fields
from msfem.proof.cells.integrals import Correction
from msfem.proof.cells.pair import CellPair
from msfem.proof.cells.tiles import Space, Tile, curls, gradients
from msfem.proof.cells.weights import Weight
from msfem.spaces.de_rham import Map

_SINGLE_CONTRAST = 1e4  # up to which single precision serves a small correction
_GAIN = 4e-3  # the share of all that was gained at which a step no longer counts, at degree 2


def correction(pair: CellPair, tile: Tile) -> Correction:
    model, case, cells = pair.model, pair.case, tile.cells
    (term,), counts = model.terms, model.terms[0].counts(tile.degrees)
    weight, inverse = term.weight.at(cells), term.inverse(cells)
    share = _GAIN / max(max(tile.degrees) - 1, 1) ** 3

    def stresses(batch: slice) -> Array:
        return imbalance(model, case, pair.potential, term, cells[batch], counts)

    def strains(batch: slice) -> Array:
        """A curl does no work on a gradient, but it does on a pre-strain and on fixed values."""
        flux = fields.flux(model, case, pair.flux.coefficients, term, cells[batch], counts)
        strain = fields.strain(model, case, pair.potential, term, cells[batch], counts)
        return strain.values - inverse.at(batch).times(flux.values)

    work = np.zeros(tile.potentials.size + 1)
    add_work(model, case, cells, tile.degrees, tile.potentials.numbers, work)
    return Correction(
        _smoothed(tile.potentials, gradients(tile.degrees, counts), weight, stresses, work, share),
        _smoothed(
            tile.streams,
            curls(tile.degrees, counts),
            inverse,
            strains,
            np.zeros(tile.streams.size + 1),
            share,
        ),
    )


def _smoothed(
    space: Space,
    maps: Sequence[Map],
    weight: Weight,
    forces: Callable[[slice], Array],
    residual: Array,
    share: float,
) -> Array:
    unit = weight.diagonal.max()
    kind = np.float32 if unit < _SINGLE_CONTRAST * weight.diagonal.min() else np.float64
    form = Form(
        space.numbers,
        [m.matrix for m in maps],
        weight._replace(diagonal=weight.diagonal / unit),
        kind,
    )
    form.add_forces(forces, residual)
    diagonal: Array = np.zeros(space.size + 1, kind)
    form.add_diagonal(diagonal)
    residual[-1] = diagonal[-1] = 0.0
    inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
    scale, values, total = np.abs(residual).max() or 1.0, np.zeros_like(diagonal), 0.0
    for gain in descend(
        operator([form]), lambda r: inverse * r, values, (residual / scale).astype(kind)
    ):
        total += gain
        if gain <= share * total:
            break
    return values.astype(float) * (scale / unit)
