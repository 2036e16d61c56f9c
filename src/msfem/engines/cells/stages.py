"""The engine's two stages, on all cores: the solves on the whole grid, and the work on tiles.

A store with a directory keeps the results of both, under names that cover all that they depend on.
"""

import hashlib
from collections.abc import Callable, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.engines.cells.corrections import cell_errors, layers_on
from msfem.engines.cells.flux import fluxes
from msfem.engines.cells.marking import Forecast, spread
from msfem.engines.cells.multigrid import EVEN, load_libraries
from msfem.engines.cells.potential import potentials
from msfem.engines.store import Store
from msfem.parallel import run_tasks, shared_zeros
from msfem.proof.cells.integrals import Product, integrals
from msfem.proof.cells.model import Model
from msfem.proof.cells.pair import CellPair, Flux, flux_bases
from msfem.proof.cells.tiles import Block, Layer
from msfem.spaces.de_rham import Degrees
from msfem.spaces.layout import Layout

CELL_BYTES = 16
"""For each cell of any kind. The next are for each unknown."""
_MODEL_BYTES, _PAIR_BYTES = 90, 60
_EVEN_BYTES, _UNEVEN_BYTES = 330, 700  # of one of the two solves, by its kind of multigrid
_TILE_BYTES = 300e6
_FORKED_UNKNOWNS = 20_000
_POTENTIAL_ACCURACY, _FLUX_ACCURACY = 2e-3, 2e-4  # repairs magnify a flux's error
_VERSION = 2  # of the bases and their numbering


def memory(layout: Layout, degrees: Degrees, is_even: bool = False) -> float:
    """With one solve at a time."""
    each = _MODEL_BYTES + _PAIR_BYTES * len(layout.problem.cases)
    return (each + (_EVEN_BYTES if is_even else _UNEVEN_BYTES)) * layout.count * prod(degrees)


def solved(model: Model, accuracies: Sequence[float], store: Store) -> list[CellPair]:
    shapes = [
        (prod(basis.shape), len(term.cells))
        for term in model.terms
        for basis in flux_bases(term, model.degrees)
    ]
    ends = np.cumsum([2, model.nodes.free, *map(prod, shapes)])
    key = store.directory and store.key("pairs", _identity(model), model.degrees)
    if (found := store.find(key) if key else None) is None:
        found = shared_zeros((len(accuracies), ends[-1]))
        _solve(model, np.array(accuracies), found, ends)
        found = store.put(key, found) if key else found
    pairs = []
    for case, row in enumerate(found):
        (error, imbalance), free, *parts = np.split(row, ends[:-1])
        flux = Flux(
            [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)],
            error,
            imbalance,
        )
        pairs.append(CellPair.of(model, case, free, flux))
    return pairs


def _solve(model: Model, accuracies: Array, found: Array, ends: Array) -> None:
    is_small = model.unknowns < _FORKED_UNKNOWNS
    accuracies = accuracies * (1e-4 if is_small else 1.0)

    def solve(task: int) -> None:
        if task:
            for row, free in zip(
                found, potentials(model, list(_POTENTIAL_ACCURACY * accuracies)), strict=True
            ):
                row[ends[0] : ends[1]] = free
            return
        for row, flux in zip(found, fluxes(model, list(_FLUX_ACCURACY * accuracies)), strict=True):
            row[:2] = flux.error, flux.imbalance
            np.concatenate([part.ravel() for part in flux.coefficients], out=row[ends[1] :])

    values = model.terms[0].weight.most
    is_even = max(model.degrees) == 1 and values.max(initial=0) < EVEN * values.min(initial=np.inf)
    load_libraries(with_multigrid=not is_small)
    limits.reserve(each := model.unknowns * (_EVEN_BYTES if is_even else _UNEVEN_BYTES))
    with limits.one_core(is_small):
        run_tasks(solve, 2 * bool(model.unknowns), each, isolated=not is_small)


def integrated(pairs: Sequence[CellPair], blocks: Sequence[Block]) -> Array:
    """The integrals of the pairs as they are."""
    return _on_blocks(pairs, blocks, lambda block: _summed(pairs, block, []))[0]


class Survey(NamedTuple):
    """Where the pairs' errors are."""

    weights: list[float]
    errors: Array
    forecast: Forecast


def surveyed(pairs: Sequence[CellPair], weights: list[float], blocks: Sequence[Block]) -> Survey:
    model, layout = pairs[0].model, pairs[0].model.layout
    errors, spreads = shared_zeros((2, layout.count), np.float32)

    def survey(task: int) -> None:
        active, cells = layout.active[blocks[task]], _cells(layout, blocks[task])
        dense = np.zeros(active.shape)
        dense[active] = errors[cells] = cell_errors(pairs, weights, cells)
        spreads[cells] = spread(dense)[active]

    with limits.one_core(layout.count < 10 * _FORKED_UNKNOWNS):
        run_tasks(survey, len(blocks))
    return Survey(weights, errors, Forecast.of(model.degrees, errors, spreads))


def corrected(
    pairs: Sequence[CellPair],
    blocks: Sequence[Block],
    survey: Survey,
    threshold: float,
    store: Store,
) -> tuple[Array, int]:
    """Their integrals with the layers that are threshold it, and the unknowns that those add."""
    model = pairs[0].model
    fields = (a for p in pairs for a in (p.potential, *p.flux.coefficients))
    identity = _identity(model, *fields) if store.directory else ()

    def integrate(block: Block) -> Array:
        where = [
            threshold,
            *model.degrees,
            *(end for part in block for end in (part.start, part.stop)),
        ]
        key = store.directory and store.key("tile", identity, where)
        if key and (known := store.find(key)) is not None:
            return known
        found = _summed(
            pairs, block, layers_on(pairs, survey.weights, block, survey.errors, threshold)
        )
        return store.put(key, found) if key else found

    errors = [survey.errors[_cells(model.layout, block)].sum() for block in blocks]
    costliest_first = [blocks[k] for k in np.argsort(errors)[::-1]]
    return _on_blocks(pairs, costliest_first, integrate, "tiles")


def _cells(layout: Layout, block: Block) -> Array:
    return layout.numbers[block][layout.active[block]]


def _summed(pairs: Sequence[CellPair], block: Block, layers: Sequence[Layer]) -> Array:
    found = integrals(pairs, _cells(pairs[0].model.layout, block), layers)
    return np.append(found, sum(layer.tile.potentials.size for layer in layers))


def _on_blocks(
    pairs: Sequence[CellPair],
    blocks: Sequence[Block],
    work: Callable[[Block], Array],
    label: str = "",
) -> tuple[Array, int]:
    model, shape = pairs[0].model, (2, len(Product), len(pairs), len(pairs))
    found = shared_zeros((len(blocks), prod(shape) + 1))

    def integrate(task: int) -> None:
        found[task] = work(blocks[task])

    with limits.one_core(model.unknowns < 2 * _FORKED_UNKNOWNS):
        run_tasks(integrate, len(blocks), _TILE_BYTES * bool(label), label)
    return found[:, :-1].reshape(-1, *shape).copy(), int(found[:, -1].sum())


def _identity(model: Model, *arrays: Array) -> list[int]:
    digest = hashlib.sha256(model.problem.digest)
    for array in (np.array([_VERSION, model.extra_points]), *model.layout.lines, *arrays):
        digest.update(np.ascontiguousarray(array).data)
    return list(digest.digest())
