"""The three parameters of MsFEM, (H_K, d_K, h_K), and the patches that they call for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, starmap
from typing import Literal, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from msfem.arrays import Array, Sparse
from msfem.engines.store import Store
from msfem.paper.offline.clock import offline
from msfem.paper.offline.hierarchy import GridHierarchy
from msfem.paper.offline.patch import Patch
from msfem.paper.online.quadtree import Quadtree
from msfem.problem.geometry import Side
from msfem.spaces.skeleton import Skeleton

Formulation: TypeAlias = Literal["galerkin", "petrov_galerkin"]
"""The test functions are the multiscale ones, or the plain Lagrange functions φ⁰."""


@dataclass(frozen=True, eq=False)
class Discretisation:
    """The parameters that define an MsFEM space and its coarse problem."""

    tree: Quadtree
    """H_K: the coarse cells are the leaves of this tree."""
    layers: Array
    """d_K: the thickness of each patch's oversampling, in units of ε."""
    levels: Array
    """h_K: each patch's level in the grid hierarchy."""
    order: int = 1
    """The order k of the Lagrange functions that are composed with w."""
    formulation: Formulation = "galerkin"

    @classmethod
    def uniform(
        cls,
        shape: tuple[int, int],
        level: int = 0,
        layers: int = 0,
        depth: int = 0,
        order: int = 1,
        formulation: Formulation = "galerkin",
    ) -> "Discretisation":
        """The same parameters on every patch.

        By default h_K = H_K and S_K = K, where the paper's loop starts.
        """
        ones = np.ones(shape[0] * shape[1], dtype=int)
        tree = Quadtree.of_patches(shape).deepened(depth * ones)
        return cls(tree, layers * ones, level * ones, order, formulation)

    def is_below_scale(self, hierarchy: GridHierarchy) -> bool:
        """Whether some leaf is smaller than ε."""
        return self.tree.sizes.min() * min(hierarchy.patch_size) < hierarchy.scale * (1 - 1e-9)

    def near_changes(self, coarser: "Discretisation") -> Array:
        """A mask of the patches whose leaves or fine grid have changed, and their neighbours."""
        split = np.bincount(self.tree.patches) != np.bincount(coarser.tree.patches)
        changed = (split | (self.levels != coarser.levels)).reshape(self.tree.shape)
        return sliding_window_view(np.pad(changed, 1), (3, 3)).any(axis=(2, 3)).ravel()

    def arrays(self) -> dict[str, Array]:
        """The arrays of the stored format `discretisation`, which `from_arrays` reads."""
        tree = self.tree
        return {
            "shape": np.array(tree.shape),
            "depths": tree.depths,
            "places": tree.places,
            "layers": self.layers,
            "rungs": self.levels,
            "order": np.array(self.order),
            "formulation": np.array(self.formulation),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Discretisation":
        nx, ny = map(int, arrays["shape"])
        tree = Quadtree((nx, ny), arrays["depths"], arrays["places"])
        order, formulation = int(arrays["order"]), arrays["formulation"].item()
        return cls(tree, arrays["layers"], arrays["rungs"], order, formulation)


class PatchMesh:
    """All patches, each on its level, and the skeleton that joins them.

    Patches whose level is that of the `previous` mesh are taken from it, with their work.
    """

    def __init__(
        self,
        hierarchy: GridHierarchy,
        store: Store,
        levels: Array,
        previous: "PatchMesh | None" = None,
    ) -> None:
        self.hierarchy = hierarchy
        self.store = store
        self.levels = levels
        self.patches: list[Patch] = []
        for k, level in enumerate(levels):
            if previous and previous.levels[k] == level:
                self.patches.append(previous.patches[k])
            else:
                self.patches.append(Patch(hierarchy, store, k, int(level)))
        self.skeleton = Skeleton([patch.grid for patch in self.patches], hierarchy.shape)
        self._earlier_solves: int = 0
        if previous:
            kept = sum(patch.local_solves for patch in self.patches)
            self._earlier_solves = previous.local_solves - kept
        self.joined: dict[bytes, list[Array]] = {}
        """Continuous harmonic coordinates, kept for each choice of d_K."""
        self.averages: dict[tuple[Side, ...], Callable[[Array], Array]] = {}
        """The map that averages jumping traces, kept for each choice of the Dirichlet sides."""

    def on(self, levels: Array) -> "PatchMesh":
        """The mesh for other levels. Patches that keep their level keep their work."""
        same = np.array_equal(levels, self.levels)
        return self if same else PatchMesh(self.hierarchy, self.store, levels, self)

    @cached_property
    @offline
    def all_traces(self) -> Sparse:
        """The matrix from the skeleton's unknowns to the boundary values of each patch in turn."""
        return self.skeleton.traces()

    @cached_property
    def boundary_rows(self) -> list[slice]:
        """Each patch's rows of `all_traces`."""
        ends = np.cumsum([0, *(np.count_nonzero(p.grid.on_boundary) for p in self.patches)])
        return list(starmap(slice, pairwise(ends)))

    def on_boundaries(self, values: Array) -> list[Array]:
        """Each patch's boundary values, from values on the skeleton."""
        traces = self.all_traces @ values
        return [traces[rows] for rows in self.boundary_rows]

    @property
    def local_solves(self) -> int:
        """The local problems for w that this mesh and those before it have needed."""
        return self._earlier_solves + sum(patch.local_solves for patch in self.patches)

    @property
    def unknowns(self) -> int:
        """The sum of the patches' fine unknowns."""
        return sum(patch.grid.size for patch in self.patches)
