"""One cell of the starting coarse mesh, on one fine grid, with all its offline work."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from msfem.arrays import Array, Sparse, Vector
from msfem.engines.direct import (
    LoadMoments,
    Moments,
    assembled,
    nodal_stiffness,
    potential_load,
    stream_load,
)
from msfem.engines.store import Store
from msfem.paper.offline.clock import offline
from msfem.paper.offline.harmonic import coordinate_errors, harmonic_functions, local_problem
from msfem.paper.offline.hierarchy import QUADRATURE_LEVEL, GridHierarchy
from msfem.paper.offline.local_problem import LocalProblem
from msfem.problem.medium import Tensor
from msfem.problem.plane.loads import Loads
from msfem.proof.grids.cell_grams import CellGrams, gram_records
from msfem.proof.grids.forms import PatchForms
from msfem.spaces.grid import Grid


@dataclass(frozen=True, eq=False, kw_only=True)
class DerivedLoads(Loads):
    """Loads that involve computed fields. `weights` gives them; the rest tells only the sides."""

    weights: Callable[["Patch"], LoadMoments]


class StreamLoad(NamedTuple):
    """A load of the stream function's local problem, and its `LocalProblem.work`."""

    load: Any
    work: Array


class _Forms(PatchForms):
    """A patch's forms. What they integrate of a handbook counts as offline work."""

    projections = offline(PatchForms.projections)
    squares = offline(PatchForms.squares)
    source_beside = offline(PatchForms.source_beside)


class _StoredMoments(Moments):
    """The moments of the medium, which the factors of a patch's Gram matrices hold already."""

    def __init__(self, forms: PatchForms) -> None:
        super().__init__(forms.medium, forms.grid, forms.quadrature_level)
        self._grams = CellGrams.tensors(forms.records)

    @cached_property
    def tensors(self) -> list[Tensor]:
        return [tensor.map(lambda a: self.of_values(a.diagonals)) for tensor in self._grams]


class Patch:
    """A coarse cell K on one level. Each result is computed on first use, or is in the store."""

    def __init__(self, hierarchy: GridHierarchy, store: Store, index: int, level: int) -> None:
        self.hierarchy = hierarchy
        self.store = store
        self.index = index
        self.level = level
        self.grid = hierarchy.grid(index, level)
        self._harmonic: dict[int, Array] = {}
        self._separates: dict[int, bool] = {}
        self._loads: WeakKeyDictionary[Loads, tuple[LoadMoments, Array]] = WeakKeyDictionary()
        self._stream_loads: WeakKeyDictionary[Loads, StreamLoad] = WeakKeyDictionary()

    @cached_property
    @offline
    def forms(self) -> PatchForms:
        """The proved matrices and load vectors, from which every bound on the patch is made."""
        medium = self.hierarchy.medium
        assemble = partial(gram_records, medium, self.grid, QUADRATURE_LEVEL)
        records = self.store.get("grams", [self.grid], assemble, QUADRATURE_LEVEL)
        return _Forms(medium, self.grid, records, QUADRATURE_LEVEL)

    @cached_property
    def moments(self) -> Moments:
        return _StoredMoments(self.forms)

    def moments_around(self, sample: Grid) -> Moments:
        """The moments on the grid of S_K."""
        return Moments(self.hierarchy.medium, sample, QUADRATURE_LEVEL)

    @cached_property
    @offline
    def stiffness(self) -> Sparse:
        """The matrix of B_K, for values at the fine nodes."""
        return nodal_stiffness(self.grid, self.moments.coefficient)

    def forces(self, field: Array) -> Array:
        """B_K(v, φ) for a field v and each fine basis function φ, as a flat vector."""
        grid = self.grid
        on_nodes = (self.stiffness @ grid.at_nodes(field).ravel()).reshape(grid.shape)
        if grid.degree > 1:
            on_nodes = grid.x.at_nodes.T @ on_nodes @ grid.y.at_nodes
        return on_nodes.ravel()

    @cached_property
    def edge_stiffness(self) -> Array:
        """The diagonal of the stiffness matrix, for the nodes on ∂K."""
        return self.stiffness.diagonal()[self.grid.on_boundary]

    @cached_property
    @offline
    def potential(self) -> LocalProblem[Any]:
        """The local problem of the potential u."""
        return local_problem(self.grid, self.moments.coefficient)

    @cached_property
    @offline
    def stream(self) -> LocalProblem[Any]:
        """The local problem of the flux's stream function ψ, whose coefficient is A / det A."""
        return local_problem(self.grid, self.moments.inverse.rotated())

    @cached_property
    @offline
    def stream_gram(self) -> Array:
        """The Schur complement of `stream`. At a higher degree its factors hold that already."""
        if self.grid.degree > 1:
            return self.stream.gram
        return self.store.get("schur", [self.grid], lambda: self.stream.gram)

    @offline
    def harmonic(self, layers: int) -> Array:
        """w₁, w₂ and the extension of their product's trace, oversampled by `layers` of ε."""

        def compute() -> Array:
            moments = self.moments_around(sample) if layers else self.moments
            return harmonic_functions(self.grid, moments)

        if layers not in self._harmonic:
            sample = self.hierarchy.grid(self.index, self.level, layers)
            self._harmonic[layers] = self.store.get("harmonic", (self.grid, sample), compute)
        return self._harmonic[layers]

    @property
    def local_solves(self) -> int:
        """How many local problems for w have been asked for. Level 0 has none to solve."""
        return len(self._harmonic) if self.level else 0

    def separates_scales(self, layers: int) -> bool:
        """Whether oversampling bends w on ∂K by less than ε/2, as w = x + εχ has it.

        A feature as large as the patch bends it further. Neighbours' coordinates then disagree and
        fold over, and no refinement of H_K can repair that.
        """
        if layers not in self._separates:
            changes = self.harmonic(layers)[:2] - self.harmonic(0)[:2]
            bends = []
            for change, size in zip(changes, self.hierarchy.patch_size, strict=True):
                on_boundary = self.grid.at_nodes(change).flat[self.grid.on_boundary]
                bends.append(np.ptp(on_boundary) * size)  # w is in units of the patch
            self._separates[layers] = bool(np.max(bends) < self.hierarchy.scale / 2)
        return self._separates[layers]

    @cached_property
    @offline
    def stream_solutions(self) -> Array:
        """The elementary solutions of the flux's local problem: one for each edge function."""

        def compute() -> Array:
            return self.stream.extension(np.eye(self.grid.on_boundary.sum()))

        return self.store.get("elementary", [self.grid], compute)

    @cached_property
    @offline
    def coordinate_errors(self) -> Array:
        """The constitutive relation errors of w₁ and w₂ on each cell, with no oversampling."""

        def compute() -> Array:
            return coordinate_errors(self.moments, self.stream, self.harmonic(0)[:2])

        return self.store.get("micro", [self.grid], compute)

    def load_moments(self, loads: Loads) -> LoadMoments:
        """The moments of the loads' data on the patch's cells."""
        return self._load(loads)[0]

    def load_vector(self, loads: Loads) -> Array:
        """F_K(φ), the work of the loads on each fine basis function φ."""
        return self._load(loads)[1]

    def stream_load(self, loads: Loads, particular: Vector) -> StreamLoad:
        """The load of ψ beside a `particular` flux p for these loads.

        It is kept, since the other patches' grids change p only by the error of their quadrature.
        Any ψ gives an admissible flux.
        """
        if loads not in self._stream_loads:
            weights = self.load_moments(loads)
            load = self.stream.load(stream_load(self.moments, weights, particular, loads))
            self._stream_loads[loads] = StreamLoad(load, self.stream.work(load))
        return self._stream_loads[loads]

    def _load(self, loads: Loads) -> tuple[LoadMoments, Array]:
        if loads not in self._loads:
            weights = (
                loads.weights(self) if isinstance(loads, DerivedLoads) else self.moments.of(loads)
            )
            vector = assembled(self.grid, potential_load(self.moments, weights))
            self._loads[loads] = weights, vector
        return self._loads[loads]
