"""How far to refine a marked cell: by the a priori rates of section 2 (paper, section 5.3).

Indicators are squares or products of errors, so they fall at twice the rate of the energy error.
Each function takes the `target` for the sum of its source's indicators.
"""

import numpy as np

from msfem.arrays import Array
from msfem.paper.offline.hierarchy import GridHierarchy

TIE = 1e-6
"""Values that differ by less than this share count as equal, so that rounding decides nothing."""

_MOST_HALVINGS = 2  # the rates are asymptotic, and overshoot if they are trusted further


def halvings(errors: Array, target: float, order: int) -> Array:
    """How often to halve each leaf for the fewest leaves, if the error goes like H^k."""
    roots = errors ** (1 / (order + 1))
    excess = np.maximum(roots**order * roots.sum() / target, 1.0)
    return np.clip(np.ceil(np.log2(excess) / (2 * order) - TIE), 1, _MOST_HALVINGS).astype(int)


def levels(current: Array, errors: Array, target: float, hierarchy: GridHierarchy) -> Array:
    """Each patch's next level, if the error goes like (h/ε)^p and level 0 resolves nothing."""
    rates = [float(level.divisions) ** -level.degree for level in hierarchy.levels]
    return _first_enough(current, np.array([1.0, *rates]), errors.sum() / target)


def layers(current: Array, errors: Array, target: float, most: int) -> Array:
    """Each patch's next oversampling, if the error goes like ε/(ε + d) at d from ∂S_K."""
    return _first_enough(current, 1 / (1 + np.arange(most + 1)), errors.sum() / target)


def _first_enough(current: Array, rates: Array, excess: float) -> Array:
    """The first choice above `current` whose squared rate is `excess` times less, or the last."""
    enough = excess * (rates / rates[current, None]) ** 2 <= 1 + TIE
    enough &= np.arange(len(rates)) > current[:, None]
    return np.where(enough.any(axis=1), enough.argmax(axis=1), len(rates) - 1)
