"""The energy of a field on a tile, as a quadratic in its correction, applied cell by cell."""

from collections.abc import Callable

import numpy as np

from msfem.arrays import Array
from msfem.engines.cells.multigrid import Multigrid
from msfem.engines.gradients import descend
from msfem.proof.tiles import TileField, components

_SINGLE_CONTRAST = 1e4  # up to which single precision serves a small correction
_TILE_GAIN = 4e-3  # the share of all that was gained at which a step no longer counts, at degree 2


class Elements:
    """Vectors have an entry for each of the field's numbers. The last is always zero."""

    def __init__(self, field: TileField, may_round: bool) -> None:
        self._field, self.size = field, int(field.numbers.max()) + 1
        self._unit = field.weights.max()
        is_mild = may_round and self._unit < _SINGLE_CONTRAST * field.weights.min()
        self._type = np.float32 if is_mild else np.float64
        self._parts = components(field.degree, field.is_flux)
        self._weights = weights = (field.weights / self._unit).astype(self._type)
        matrices = np.array([part.of_correction.T @ part.of_correction for part in self._parts])
        shape = weights[:, 0] / weights[0, 0]
        if np.allclose(weights, np.outer(shape, weights[0]), rtol=1e-6, atol=0):
            matrices, self._weights = np.tensordot(shape, matrices, 1)[None], weights[:1]
        self._matrices = matrices.astype(self._type)
        self._batches = [(b, field.numbers[:, b].ravel()) for b in field.batches()]

    def _assembled(self, local: Callable[[slice, Array], Array]) -> Array:
        total = np.zeros(self.size, self._type)
        for batch, numbers in self._batches:
            np.add.at(total, numbers, local(batch, numbers).astype(self._type, copy=False).ravel())
        total[-1] = 0.0
        return total

    def __call__(self, vector: Array) -> Array:
        def local(batch: slice, numbers: Array) -> Array:
            values = vector.take(numbers).reshape(self._matrices.shape[1], -1)
            forces = self._matrices @ values
            forces *= self._weights[:, None, batch]
            return forces[0] if len(forces) == 1 else forces.sum(axis=0)

        return self._assembled(local)

    def residual(self) -> Array:
        """Of no correction."""
        matrices = [part.of_correction.T @ part.of_coarse for part in self._parts]

        def local(batch: slice, _: Array) -> Array:
            weights = self._field.weights[:, batch] / self._unit
            loads = [c * w for c, w in zip(self._field.coarse(batch), weights, strict=True)]
            return -np.hstack(matrices) @ np.vstack(loads) / self._scale

        return self._assembled(local)

    @property
    def _scale(self) -> float:
        """Flows have any size, and single precision has not."""
        return 1 / self._unit if self._field.is_flux else 1.0

    def jacobi(self) -> Callable[[Array], Array]:
        diagonals = self._matrices.diagonal(axis1=1, axis2=2).T
        diagonal = self._assembled(lambda batch, _: diagonals @ self._weights[:, batch])
        inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
        return lambda residual: inverse * residual

    def smoothed(self) -> Array:
        """A correction. What a higher degree adds is local, so Jacobi's steps find most of it."""
        correction, total = np.zeros(self.size, self._type), 0.0
        share = _TILE_GAIN / max(self._field.degree - 1, 1) ** 3
        for gain in descend(self, self.jacobi(), correction, self.residual()):
            total += gain
            if gain <= share * total:
                break
        return correction.astype(float) * self._scale

    def solved(self, accuracy: float) -> Array:
        """The trilinear correction on the whole volume, to this relative error in the energy."""
        field, cycle = self._field, self._network()
        correction, least = np.zeros(self.size), field.energy().middle

        def preconditioned(residual: Array) -> Array:
            return np.append(cycle(residual[:-1]), 0.0)

        for gain in descend(self, preconditioned, correction, self.residual()):
            gain *= self._unit
            least = least - gain if gain < 0.999 * least else field.energy(correction).middle
            if gain <= accuracy * least:
                break
        return correction

    def _network(self) -> Multigrid:
        """Each cell gives a quarter of its conductance to each of its edges."""
        corners, weights = self._field.numbers.reshape(2, 2, 2, -1), self._field.weights
        links = (
            (edge[0], edge[1], weights[axis] / self._unit / 4)
            for axis in range(3)
            for edge in np.moveaxis(corners, axis, 2).reshape(4, 2, -1)
        )
        return Multigrid(self.size - 1, links)
