"""The Raviart-Thomas flux of degree 1. Its mass matrix is tridiagonal along each line of cells."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from msfem.arrays import Array
from msfem.engines.cells.multigrid import Multigrid
from msfem.engines.gradients import descend
from msfem.problem.volume import Crossing
from msfem.proof.voxels import Voxels

_GAP = 1e9

Mobility = Callable[[Array], Array]
"""From the differences of u across the faces of one axis to the flows through them."""


def flows(voxels: Voxels, accuracy: float) -> list[Array]:
    """Through each face, with about this relative error in the energy. They nearly balance."""
    if not (strong := _strong_part(voxels)):
        return _solved(voxels, [_mixed(voxels, axis) for axis in range(3)], accuracy)[0]
    is_strong = np.append(strong.live[voxels.live], [True, True])
    found = [np.zeros(faces.shape[1]) for faces in voxels.faces]
    for flow, faces, part in zip(found, voxels.faces, flows(strong, accuracy), strict=True):
        flow[is_strong[faces].all(axis=0)] = part
    return found


def _strong_part(voxels: Voxels) -> Voxels | None:
    """The cells above a very wide gap in the values, if they join both ends.

    Rounding alone would drive more through the rest than it can carry.
    """
    volume, values = voxels.volume, voxels.volume.values[voxels.axes[0]]
    if values.max() < _GAP * values.min(where=volume.conducts, initial=np.inf):
        return None
    levels = np.unique(values[volume.conducts])
    if (ratios := levels[1:] / levels[:-1]).max() < _GAP:
        return None
    is_strong = values > levels[ratios.argmax()]
    part = replace(volume, values=tuple(along * is_strong for along in volume.values))
    strong = Voxels(Crossing(part, voxels.axes[0]))
    return strong if strong.count else None


def two_point_conductivity(crossing: Crossing) -> float:
    """What the usual finite volumes give: the same, with the mass matrix lumped. It is no bound."""
    if not (voxels := Voxels(crossing)).count:
        return 0.0
    lumped: list[Mobility] = [partial(np.multiply, _lumped(voxels, axis)) for axis in range(3)]
    length, width, height = (crossing.medium.lengths[axis] for axis in voxels.axes)
    return _solved(voxels, lumped, 1e-8)[1] * length / (width * height)


def _lumped(voxels: Voxels, axis: int) -> Array:
    return 2 / voxels.resistances(axis).sum(axis=0)


def _mixed(voxels: Voxels, axis: int) -> Mobility:
    from scipy.linalg.lapack import dpttrf, dpttrs

    (before, after), resistances = voxels.faces[axis], voxels.resistances(axis)
    if len(before) < 2:
        return partial(np.multiply, 3 / resistances.sum(axis=0))
    coupling = resistances[1, :-1] * (after[:-1] == before[1:]) / 6
    *factors, _ = dpttrf(resistances.sum(axis=0) / 3, coupling)
    return lambda rises: dpttrs(*factors, rises, overwrite_b=True)[0]


def _solved(
    voxels: Voxels, mobilities: list[Mobility], accuracy: float
) -> tuple[list[Array], float]:
    """The flows, and their energy."""

    def rises(pressures: Array, outlet: float) -> list[Array]:
        values = np.append(pressures, [0.0, outlet])
        return [values[after] - values[before] for before, after in voxels.faces]

    def through(pressures: Array, outlet: float) -> list[Array]:
        return [m(rise) for m, rise in zip(mobilities, rises(pressures, outlet), strict=True)]

    def operator(pressures: Array, outlet: float = 0.0) -> Array:
        return -voxels.outflows(through(pressures, outlet))[:-2]

    def energy() -> float:
        return float(sum(map(np.dot, through(pressures, 1.0), rises(pressures, 1.0))))

    links = ((faces[0], faces[1], _lumped(voxels, axis)) for axis, faces in enumerate(voxels.faces))
    pressures = (np.nonzero(voxels.live)[0] + 0.5) / len(voxels.live)
    steps = descend(operator, Multigrid(voxels.count, links), pressures, -operator(pressures, 1.0))
    least = energy()
    for gain in steps:
        least = least - gain if gain < least / 2 else energy()
        if gain <= accuracy * least:
            break
    return through(pressures, 1.0), energy()
