"""Preconditioned conjugate gradients. The caller stops them: any iterate is admissible."""

from collections.abc import Callable, Iterator
from math import inf

import numpy as np

from msfem import limits
from msfem.arrays import Array

_MOST_STEPS = 1000
_NOISE = 1e-32


def conjugate_gradients(
    operator: Callable[[Array], Array],
    preconditioner: Callable[[Array], Array],
    values: Array,
    residual: Array,
) -> Iterator[float]:
    """Improve the values in place, and yield the energy that each step gains."""
    direction = np.zeros_like(residual)
    before = 1.0
    for _ in range(_MOST_STEPS):
        limits.checkpoint()
        correction = preconditioner(residual)
        if not (size := float(residual @ correction)) > 0:
            return
        direction *= size / before
        direction += correction
        del correction  # a volume's vectors are large
        before = size
        image = operator(direction)
        if not (curvature := float(direction @ image)) > 0:
            return
        residual -= np.multiply(image, size / curvature, out=image)
        values += np.multiply(direction, size / curvature, out=image)
        del image
        yield size / curvature * size


def iterate_until_converged(
    steps: Iterator[float], accuracy: float, energy: Callable[[], float]
) -> None:
    """Take steps until one gains under that share of the energy, which is costly to find."""
    known, total = inf, 0.0
    for gain in steps:
        total += gain
        if gain <= accuracy * min(known, total):
            known = energy()
            if gain <= accuracy * known:
                return
        if gain <= _NOISE * total:
            return
