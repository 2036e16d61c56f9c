"""The engine's two stages, on all cores: the solves, and the integrals of their results.

A store with a directory keeps the solves, under names that cover all that they depend on.
"""

import hashlib
from collections.abc import Sequence
from math import prod

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.engines.cells.flux import fluxes
from msfem.engines.cells.multigrid import LOW_CONTRAST, load_libraries
from msfem.engines.cells.potential import potentials
from msfem.engines.store import Store
from msfem.parallel import run_tasks, shared_zeros
from msfem.proof.cells.integrals import integrals
from msfem.proof.cells.model import Model
from msfem.proof.cells.pair import CellPair, Flux, flux_bases
from msfem.proof.cells.totals import Product
from msfem.spaces.de_rham import Degrees
from msfem.spaces.layout import Layout

CELL_BYTES = 16
"""The memory that a layout takes for each cell, active or not."""
# The memory for each unknown: of the model, of each pair, and of a solve by its multigrid.
_MODEL_BYTES = 90
_PAIR_BYTES = 60
_LOW_CONTRAST_BYTES = 330
_HIGH_CONTRAST_BYTES = 700
_FORKED_UNKNOWNS = 20_000  # from so many on, the two solves get a process each
# The solvers' errors, as shares of the E² that is hoped for.
_POTENTIAL_ACCURACY, _FLUX_ACCURACY = 2e-3, 2e-4  # repairs magnify a flux's error
_VERSION = 2  # of the bases and their numbering


def memory(layout: Layout, degrees: Degrees, has_low_contrast: bool = False) -> float:
    """About the bytes that a model and its pairs take, with one solve at a time."""
    kept = _MODEL_BYTES + _PAIR_BYTES * len(layout.problem.cases)
    solving = _LOW_CONTRAST_BYTES if has_low_contrast else _HIGH_CONTRAST_BYTES
    return (kept + solving) * layout.count * prod(degrees)


def solved(model: Model, accuracies: Sequence[float], store: Store) -> list[CellPair]:
    """The pair of each case, from the store or else from the solvers.

    A case is stored as one row: the flux's error and imbalance, the potential at the free nodes,
    and the flux's coefficients.
    """
    shapes = [
        (prod(basis.shape), len(term.cells))
        for term in model.terms
        for basis in flux_bases(term, model.degrees)
    ]
    ends = np.cumsum([2, model.nodes.free, *map(prod, shapes)])
    key = store.key("pairs", _identity(model), model.degrees) if store.directory else None
    rows = store.find(key) if key else None
    if rows is None:
        rows = shared_zeros((len(accuracies), ends[-1]))
        _solve(model, np.array(accuracies), rows, ends)
        if key:
            rows = store.put(key, rows)
    pairs = []
    for case, row in enumerate(rows):
        (error, imbalance), free, *parts = np.split(row, ends[:-1])
        coefficients = [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
        pairs.append(CellPair.of(model, case, free, Flux(coefficients, error, imbalance)))
    return pairs


def _solve(model: Model, accuracies: Array, rows: Array, ends: Array) -> None:
    """Fill the shared rows of `solved`. The fluxes and the potentials are a task each."""
    is_small = model.unknowns < _FORKED_UNKNOWNS
    if is_small:
        accuracies = accuracies * 1e-4  # further steps cost next to nothing

    def solve_fluxes() -> None:
        for row, flux in zip(rows, fluxes(model, list(_FLUX_ACCURACY * accuracies)), strict=True):
            row[:2] = flux.error, flux.imbalance
            np.concatenate([part.ravel() for part in flux.coefficients], out=row[ends[1] :])

    def solve_potentials() -> None:
        solutions = potentials(model, list(_POTENTIAL_ACCURACY * accuracies))
        for row, free in zip(rows, solutions, strict=True):
            row[ends[0] : ends[1]] = free

    tasks = [solve_fluxes, solve_potentials] if model.unknowns else []
    values = model.terms[0].weight.most
    has_low_contrast = max(model.degrees) == 1 and (
        values.max(initial=0) < LOW_CONTRAST * values.min(initial=np.inf)
    )
    task_bytes = model.unknowns * (
        _LOW_CONTRAST_BYTES if has_low_contrast else _HIGH_CONTRAST_BYTES
    )
    load_libraries(with_multigrid=not is_small)
    limits.reserve(task_bytes)
    with limits.one_core(is_small):
        run_tasks(lambda task: tasks[task](), len(tasks), task_bytes, isolated=not is_small)


def integrated(pairs: Sequence[CellPair]) -> Array:
    """The integrals of the pairs on each of some sets of cells, which cover each cell once."""
    cells = pairs[0].model.layout.at(None)
    parts = np.array_split(cells, 1 + pairs[0].model.unknowns // _FORKED_UNKNOWNS // 2)
    rows = shared_zeros((len(parts), 2, len(Product), len(pairs), len(pairs)))

    def integrate(task: int) -> None:
        rows[task] = integrals(pairs, parts[task])

    run_tasks(integrate, len(parts))
    return rows.copy()


def _identity(model: Model) -> list[int]:
    """A digest of the problem, its grid and its rule, for the store's keys."""
    digest = hashlib.sha256(model.problem.digest)
    for array in (np.array([_VERSION, model.extra_points]), *model.layout.lines):
        digest.update(np.ascontiguousarray(array).data)
    return list(digest.digest())
