"""The terms of the energy and of the work on one tile, for the pairs of all cases."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from msfem.arrays import EPS, Array
from msfem.compiled import kernel
from msfem.problem.model import Place
from msfem.proof.ball import Ball
from msfem.proof.voxels.loads import FACE_CORNERS
from msfem.proof.voxels.pair import TilePair
from msfem.proof.voxels.tile import number_of
from msfem.spaces.voxels.hierarchical import FieldTables, mean_tables, tables


class TileTerm(NamedTuple):
    """One term on some voxels, with the coefficients that the pairs give its gradient and flux.

    For a term of the work, the gradient is a mean of û or of its slope, and the flux is the load.
    """

    name: object
    tables: Callable[[int], FieldTables]
    """Its tables at any degree."""
    voxels: Array
    members: Array
    """Which of the `voxels` are the tile's own."""
    weights: Array
    """Indexed [voxel, component]."""
    corners: Array
    """Indexed [case, voxel, corner]."""
    flows: Array
    """Indexed [case, voxel, side], or with one flow for each voxel."""
    corner_errors: Array
    """For each case, a bound on each corner's error, but for a rounding relative to itself."""
    flow_errors: Array
    """Likewise for each flow."""

    def groups(self, degrees: Array | None) -> Iterator[tuple[int, Array]]:
        """Each of the voxels' `degrees`, with the members that have it."""
        if degrees is None:
            yield 0, self.members
            return
        own = degrees.take(self.voxels).take(self.members)
        for degree in np.flatnonzero(np.bincount(own)).tolist():
            yield degree, self.members.compress(own == degree)


def energy_terms(pairs: Sequence[TilePair]) -> list[TileTerm]:
    """Conduction, and then each transfer."""
    return [_conduction(pairs), *(_transfer(pairs, place) for place in pairs[0].tile.transfers)]


def _misfits(pairs: Sequence[TilePair]) -> Array:
    """For each case, a bound on the corners of the w for which û + w meets the Dirichlet data."""
    return np.array([pair.misfit if pair.tile.fixed.voxels.size else 0.0 for pair in pairs])


def _largest_error(subtracted: Ball) -> float:
    """What a sum with these numbers is off by, beyond two roundings relative to its result."""
    return float(np.max(subtracted.radius + EPS * np.abs(subtracted.middle)))


def _conduction(pairs: Sequence[TilePair]) -> TileTerm:
    tile = pairs[0].tile
    window = tile.window
    corners, flows = (
        np.empty((len(pairs), window.count, 8)),
        np.empty((len(pairs), window.count, 6)),
    )
    corner_errors, flow_errors = _misfits(pairs), np.zeros(len(pairs))
    for case, pair in enumerate(pairs):
        entering = pair.inflows
        for place, amounts in pair.sources.items():
            if place:
                entering = entering.copy()
                entering[tile.at(place), number_of(place)] += amounts
        _lowest_fields(pair.corners, entering, pair.unit, corners[case], flows[case])
        if given := pair.loads.pre_gradient:
            corners[case][:, FACE_CORNERS[2 * given.axis + 1]] -= given.values.middle[:, None]
            corner_errors[case] += _largest_error(given.values)
        if given := pair.loads.pre_flux:
            flows[case, :, 2 * given.axis : 2 * given.axis + 2] += given.values.middle[:, None]
            flow_errors[case] += _largest_error(given.values)
    own_tables = partial(tables, dimension=tile.model.problem.dimension, place=None)
    voxels = tile.at(None)
    return TileTerm(
        "inside",
        own_tables,
        voxels,
        window.own,
        tile.weights,
        corners,
        flows,
        corner_errors,
        flow_errors,
    )


@kernel
def _lowest_fields(
    values: Array, entering: Array, unit: float, corners: Array, flows: Array
) -> None:
    """Each corner's value less the first's, so that rounding is relative to the slope, and σ.

    σ is A∇u, so its outward component is what enters.
    """
    for voxel in range(len(values)):
        for corner in range(8):
            corners[voxel, corner] = values[voxel, corner] - values[voxel, 0]
        for side in range(6):
            flows[voxel, side] = (unit if side % 2 else -unit) * entering[voxel, side]


def _transfer(pairs: Sequence[TilePair], place: Place) -> TileTerm:
    tile, side = pairs[0].tile, number_of(place)
    voxels, weights = tile.transfers[place]
    outside = [pair.loads.outside[place] for pair in pairs]
    return TileTerm(
        ("transfer", place),
        partial(tables, dimension=tile.model.problem.dimension, place=side),
        voxels,
        np.flatnonzero(tile.window.is_own[voxels]),
        weights[:, None].copy(),
        np.array(
            [p.corners[voxels] - u.middle[:, None] for p, u in zip(pairs, outside, strict=True)]
        ),
        np.array([-pair.unit * pair.inflows[voxels, side, None] for pair in pairs]),
        _misfits(pairs) + list(map(_largest_error, outside)),
        np.zeros(len(pairs)),
    )


def work_terms(pairs: Sequence[TilePair], conduction: TileTerm) -> Iterator[TileTerm]:
    """The sources at each place, as they are computed, and the pre-fluxes along each axis."""
    tile, none = pairs[0].tile, np.zeros(len(pairs))
    dimension = tile.model.problem.dimension
    for place in dict.fromkeys(place for pair in pairs for place in pair.loads.sources):
        voxels = tile.at(place)
        loads = np.zeros((len(pairs), len(voxels), 1))
        for own, pair in zip(loads, pairs, strict=True):
            own[:, 0] = pair.loads.sources.get(place, Ball()).middle
        yield TileTerm(
            ("source", place) if place else conduction.name,
            partial(mean_tables, dimension=dimension, place=number_of(place)),
            voxels,
            np.flatnonzero(tile.window.is_own[voxels]),
            np.ones((len(voxels), 1)),
            np.array([pair.corners[voxels] for pair in pairs]),
            loads,
            _misfits(pairs),
            none,
        )
    for case, pair in enumerate(pairs):
        if given := pair.loads.pre_flux:
            loads = np.zeros((len(pairs), tile.window.count, 1))
            loads[case, :, 0] = given.values.middle
            yield conduction._replace(
                tables=partial(mean_tables, dimension=dimension, place=None, component=given.axis),
                weights=np.ones((tile.window.count, 1)),
                flows=loads,
                flow_errors=np.where(np.arange(len(pairs)) == case, conduction.flow_errors, 0.0),
            )
