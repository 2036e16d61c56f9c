"""Where the error of a multiscale solution comes from. These are indicators, not bounds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.engines.direct import FineSolution
from msfem.engines.patches.offline import Patches
from msfem.engines.patches.online import ReducedPair
from msfem.problem.datum import Datum
from msfem.problem.geometry import Box
from msfem.problem.plane.loads import Loads
from msfem.proof.certificate import Interval
from msfem.spaces.axis import bubble_mask
from msfem.spaces.shape_functions import polynomial_integrals

_PROBED_KINDS = 2


class Sources(NamedTuple):
    """The weighted squared errors, by their source."""

    micro: float
    """The error of the fine grids."""
    resonance: float
    """The error of the polynomial traces, which cannot follow the fine structure along an edge."""
    macro: Array
    """The error of the coarse grid, on each of its cells."""
    worst_model: Box | None
    """The model of a few patches that hold much of the first two."""


def sources(
    pairs: Sequence[ReducedPair], intervals: Sequence[Interval], weights: Sequence[float]
) -> Sources:
    """The sources of error: micro or resonance under a uniform gradient, and macro for the rest."""
    patches, bounds = pairs[0].patches, [pair.patchwork for pair in pairs]
    k, least = patches.grid.degree, _least_errors(patches)
    macro, local, slopes = np.zeros(len(least)), np.zeros(len(least)), np.zeros((len(least), 2))
    to_means = polynomial_integrals(k)[0][[1, k + 1]].T * [1, -1]
    for weight, bound, interval in zip(weights, bounds, [None, *intervals], strict=True):
        mean, squares = bound.potential @ to_means, bound.bound.cell_squares[0].ravel()
        uniform = np.clip(np.einsum("ci,cij,cj->c", mean, least, mean), 0, squares)
        local += weight * uniform
        macro += weight * (squares - uniform)
        slopes += weight * mean**2
        if interval and interval.half_width:
            share = bounds[0].unbalanced_work(bound) / interval.half_width
            macro += 2 * weight * squares.sum() * share
    worst = np.argsort(-np.bincount(patches.kinds, local), kind="stable")[:_PROBED_KINDS]
    micro = sum(slopes[patches.kinds == kind].sum(axis=0) @ _micro(patches, kind) for kind in worst)
    probed = float(local[np.isin(patches.kinds, worst)].sum())
    micro_share = min(1.0, float(micro) / (probed or 1.0))
    alike = patches.kinds == worst[0]
    stands_out = local[alike].sum() > max(0.2, 3 * alike.mean()) * local.sum()
    worst_model = patches.models[worst[0]] if stands_out else None
    on_cells = macro.reshape(patches.grid.areas.shape)
    return Sources(
        micro_share * local.sum(), (1 - micro_share) * local.sum(), on_cells, worst_model
    )


def _least_errors(patches: Patches) -> Array:
    """The Gram matrix of what no flux of the basis matches in the potentials of s and of t."""
    k = patches.grid.degree
    records = patches.records[np.unique(patches.kinds, return_index=True)[1]]
    linear, streams = np.array([k + 1, 1]), np.flatnonzero(~bubble_mask(k))[1:, None]
    work = polynomial_integrals(k)[0][streams, linear]
    compliance = records["compliance"][:, streams, streams.T]
    matched = work.mT @ np.linalg.solve(compliance * (1 + 1e-12 * np.eye(len(streams))), work)
    return (records["stiffness"][:, linear[:, None], linear] - matched)[patches.kinds]


def _micro(patches: Patches, kind: int) -> Array:
    """The same two errors when the flux may have any trace: those of the fine grid alone."""
    box, layout = patches.models[kind], patches.layout
    grid = layout.fine_grid(patches.medium, box)

    def compute() -> Array:
        s = np.array([[0.0, 0.0], [1.0, 1.0]])
        cases = [Loads(Datum("probe", box), corners=corners) for corners in (s, s.T)]
        return np.array([b.cre**2 for b in FineSolution.on(patches.medium, grid, cases, 0).bounds])

    return patches.store.get("probe", [grid], compute)
