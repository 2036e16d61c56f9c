"""The engine's two stages, on all cores: the solves on the whole grid, and the work on tiles.

A store with a directory keeps the results of both, under names that cover all that they depend on.
"""

import hashlib
from collections.abc import Sequence
from math import prod

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.engines.cells.corrections import correction
from msfem.engines.cells.flux import fluxes
from msfem.engines.cells.potential import potentials
from msfem.engines.store import Store
from msfem.parallel import run_tasks, shared_zeros
from msfem.proof.cells.integrals import Product, integrals
from msfem.proof.cells.model import Model
from msfem.proof.cells.pair import CellPair, Flux, flux_bases
from msfem.proof.cells.tiles import Block, Tile
from msfem.spaces.de_rham import Degrees
from msfem.spaces.layout import Layout

CELL_BYTES, UNKNOWN_BYTES = 24, 700
"""For each cell of any kind, and for each unknown of a solve on the whole grid."""
_PAIR_BYTES = 60
_LOCAL_BYTES = 120  # for each coefficient of each cell of a tile
_FORKED_UNKNOWNS = 20_000
_POTENTIAL_ACCURACY, _FLUX_ACCURACY = 2e-3, 2e-5  # repairs magnify a flux's error
_VERSION = 1  # of the bases and their numbering


def memory(layout: Layout, degrees: Degrees) -> float:
    each = UNKNOWN_BYTES + _PAIR_BYTES * len(layout.statement.cases)
    return CELL_BYTES * layout.live.size + each * layout.count * prod(degrees)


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
    unknowns = model.layout.count * prod(model.degrees)
    is_small = unknowns < _FORKED_UNKNOWNS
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

    with limits.one_core(is_small):
        run_tasks(solve, 2 * bool(unknowns), UNKNOWN_BYTES * unknowns)


def integrated(pairs: Sequence[CellPair], jobs: Sequence[tuple[Block, int]], store: Store) -> Array:
    """For blocks, each with its degrees raised by so much."""
    model, found = (
        pairs[0].model,
        shared_zeros((len(jobs), 2, len(Product), len(pairs), len(pairs))),
    )
    sizes = [
        int(model.layout.live[b].sum()) * prod(p + more + 1 for p in model.degrees)
        for b, more in jobs
    ]
    limits.reserve(memory := _LOCAL_BYTES * max(sizes, default=0))
    order = np.argsort(sizes)[::-1]
    is_kept = store.directory and any(more for _, more in jobs)
    identity = (
        _identity(model, *(a for p in pairs for a in (p.potential, *p.flux.coefficients)))
        if is_kept
        else ()
    )

    def integrate(task: int) -> None:
        block, more = jobs[order[task]]
        where = [more, *model.degrees, *(end for part in block for end in (part.start, part.stop))]
        key = is_kept and store.key("tile", identity, where)
        if (known := store.find(key) if key else None) is None:
            tile = Tile(model.layout, block, tuple(p + more for p in model.degrees))
            known = integrals(pairs, tile, {p.case: correction(p, tile) for p in pairs if more})
            known = store.put(key, known) if key else known
        found[order[task]] = known

    with limits.one_core(sum(sizes) < 10 * _FORKED_UNKNOWNS):
        run_tasks(integrate, len(jobs), memory, "tiles")
    return np.array(found)


def _identity(model: Model, *arrays: Array) -> list[int]:
    digest = hashlib.sha256(model.statement.digest)
    for array in (np.array([_VERSION, model.extra]), *model.layout.lines, *arrays):
        digest.update(np.ascontiguousarray(array).data)
    return list(digest.digest())
