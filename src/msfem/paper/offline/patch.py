"""One cell of the starting coarse mesh, on one fine grid, with all its offline work."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msfem.arrays import Array, Sparse
from msfem.engines.direct import (
    LoadMoments,
    Moments,
    assembled,
    matrix_batches,
    potential_load,
    stiffness,
)
from msfem.engines.store import Store
from msfem.paper.offline.harmonic import coordinate_errors, harmonic_functions, potential_problem
from msfem.paper.offline.hierarchy import QUADRATURE_LEVEL, GridHierarchy
from msfem.paper.offline.linear import compact
from msfem.paper.offline.substructure import Substructure
from msfem.problem.plane.loads import Loads


@dataclass(frozen=True, eq=False, kw_only=True)
class DerivedLoads(Loads):
    """Loads that involve computed fields. `weights` gives them; the rest tells only the sides."""

    weights: Callable[["Patch"], LoadMoments]


class Patch:
    """A coarse cell K on one level. Each result is computed on first use, or is in the store."""

    def __init__(self, hierarchy: GridHierarchy, store: Store, index: int, level: int) -> None:
        self.hierarchy = hierarchy
        self.store = store
        self.index = index
        self.level = level
        self.grid = hierarchy.grid(index, level)
        self.moments = Moments(hierarchy.medium, self.grid, QUADRATURE_LEVEL)
        self._harmonic: dict[int, Array] = {}
        self._loads: dict[Loads, tuple[LoadMoments, Array]] = {}

    @cached_property
    def stiffness(self) -> Sparse:
        return compact(stiffness(self.grid, self.moments.coefficient))

    @cached_property
    def edge_stiffness(self) -> Array:
        """The diagonal of the stiffness matrix, for the basis functions on ∂K."""
        return self.stiffness.diagonal()[self.grid.on_boundary]

    @cached_property
    def potential(self) -> Substructure:
        """The local problem of the potential u."""
        return potential_problem(self.moments)

    @cached_property
    def stream(self) -> Substructure:
        """The local problem of the flux's stream function ψ, whose coefficient is A / det A."""
        return Substructure(self.grid, matrix_batches(self.grid, self.moments.inverse.rotated()))

    def harmonic(self, layers: int) -> Array:
        """w₁, w₂ and the extension of their product's trace, oversampled by `layers` of ε."""

        def compute() -> Array:
            moments = (
                Moments(self.hierarchy.medium, sample, QUADRATURE_LEVEL) if layers else self.moments
            )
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
        changes = self.harmonic(layers)[:2] - self.harmonic(0)[:2]
        bends = []
        for change, size in zip(changes, self.hierarchy.patch_size, strict=True):
            on_boundary = self.grid.at_nodes(change).flat[self.grid.on_boundary]
            bends.append(np.ptp(on_boundary) * size)  # w is in units of the patch
        return bool(np.max(bends) < self.hierarchy.scale / 2)

    @cached_property
    def stream_solutions(self) -> Array:
        """The elementary solutions of the flux's local problem: one for each edge function."""

        def compute() -> Array:
            return self.stream.extension(np.eye(len(self.stream.gram)))

        return self.store.get("elementary", [self.grid], compute)

    @cached_property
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

    def _load(self, loads: Loads) -> tuple[LoadMoments, Array]:
        if loads not in self._loads:
            weights = (
                loads.weights(self) if isinstance(loads, DerivedLoads) else self.moments.of(loads)
            )
            vector = assembled(self.grid, potential_load(self.moments, weights))
            self._loads[loads] = weights, vector
        return self._loads[loads]
