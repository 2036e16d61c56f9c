"""The three parameters of MsFEM, (H_K, d_K, h_K), and the patches that they call for."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msfem.arrays import Array, Sparse
from msfem.fine.skeleton import Skeleton
from msfem.offline.ladder import Ladder
from msfem.offline.patch import Patch
from msfem.offline.store import Store
from msfem.online.quadtree import Quadtree


@dataclass(frozen=True, eq=False)
class Discretisation:
    tree: Quadtree
    """H_K."""
    layers: Array
    """d_K: the thickness of each patch's oversampling, in units of ε."""
    rungs: Array
    """h_K: each patch's place on the ladder."""

    @classmethod
    def coarsest(cls, shape: tuple[int, int]) -> "Discretisation":
        """h_K = H_K and S_K = K: where the paper's loop starts."""
        zeros = np.zeros(shape[0] * shape[1], dtype=int)
        return cls(Quadtree.of_patches(shape), zeros, zeros)

    def arrays(self) -> dict[str, Array]:
        tree = self.tree
        return {
            "shape": np.array(tree.shape),
            "depths": tree.depths,
            "places": tree.places,
            "layers": self.layers,
            "rungs": self.rungs,
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Discretisation":
        nx, ny = map(int, arrays["shape"])
        tree = Quadtree((nx, ny), np.array(arrays["depths"]), np.array(arrays["places"]))
        return cls(tree, np.array(arrays["layers"]), np.array(arrays["rungs"]))


class PatchMesh:
    """All patches, each on its rung, and the skeleton that joins them."""

    def __init__(
        self, ladder: Ladder, store: Store, rungs: Array, previous: "PatchMesh | None" = None
    ) -> None:
        self.ladder, self.store, self.rungs = ladder, store, rungs
        self.patches: list[Patch] = [
            previous.patches[k]
            if previous and previous.rungs[k] == rung
            else Patch(ladder, store, k, int(rung))
            for k, rung in enumerate(rungs)
        ]
        self.skeleton = Skeleton([patch.grid for patch in self.patches], ladder.shape)
        self.joined: dict[bytes, list[Array]] = {}
        """Continuous harmonic coordinates, kept for each choice of d_K."""

    def on(self, rungs: Array) -> "PatchMesh":
        """The mesh for other rungs. Patches that keep their rung keep their work."""
        same = np.array_equal(rungs, self.rungs)
        return self if same else PatchMesh(self.ladder, self.store, rungs, self)

    @cached_property
    def traces(self) -> list[Sparse]:
        return [self.skeleton.trace(k) for k in range(len(self.patches))]

    @property
    def unknowns(self) -> int:
        return sum(patch.grid.size for patch in self.patches)
