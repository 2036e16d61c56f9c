"""The global solve: the two-point scheme's pressure in each active voxel, for each case."""

from collections.abc import Callable
from math import ceil, inf, log2
from typing import NamedTuple

import numpy as np

from msfem import limits
from msfem.arrays import EPS, Array
from msfem.engines.voxels.assembly import Assembly, WeightRange
from msfem.engines.voxels.multigrid import Level
from msfem.engines.voxels.tiles import on_tiles
from msfem.engines.voxels.two_point import Links, TwoPointField
from msfem.formulas.constants import Exact
from msfem.limits import heap
from msfem.problem.geometry import Side
from msfem.proof.voxels.loads import TileLoads
from msfem.proof.voxels.model import VoxelModel
from msfem.proof.voxels.pair import MOST_UNITS
from msfem.proof.voxels.tile import VoxelTile
from msfem.spaces.voxels.window import Block

# The memory for each active voxel: of one case's pressures, of a solve, and of unequal links.
PRESSURE_BYTES, _SOLVE_BYTES, _UNEVEN_BYTES = 8, 60, 45
# Past the first contrast, rounding would move a good conductor that floats in a poor one by any
# amount. The solver then takes the poor one for the second share of the best, which changes little.
_EXTREME, _STAND_IN = 3e11, 1e-9
_RESTARTS = 6
_NOISE = 1e-9  # of the energy that a pass has gained, which is all that single precision follows
_TRUSTED = 1e5  # a pass that gains more than this times the energy, over the contrast, is checked
_LAST_PASS = 1e-3  # and one that gains under this share of it is not
_BALANCE_ACCURACY = 1e-8
_LEAST_FLOW = 1e-200
_HEADROOM = 64  # for flows between fixed values that are far nearer than the range of all


class Pressures(NamedTuple):
    values: Array
    """Indexed [case, node], and laid out as the model's halo."""
    units: Array
    """For each case, a power of 2 in whole multiples of which its flows are taken."""
    energies: Array
    """The scheme's own energy of each case."""


def memory(model: VoxelModel) -> float:
    """About the bytes that this rank needs for the global solve."""
    solving = _SOLVE_BYTES + (0 if WeightRange.of(model).are_alike else _UNEVEN_BYTES)
    return model.halo.size * (solving + PRESSURE_BYTES * len(model.problem.cases))


def solved(model: VoxelModel, accuracy: float) -> Pressures:
    """Each case's pressures, with about that relative error in the energy."""
    limits.reserve(memory(model))
    cases = len(model.problem.cases)
    pressures = Pressures(np.zeros((cases, model.halo.size)), np.ones(cases), np.zeros(cases))
    if not model.count:
        return pressures
    heap.trim()
    solver = _Solver(model)
    for case, values in enumerate(pressures.values):
        pressures.units[case], pressures.energies[case] = solver.solve(case, values, accuracy)
    return pressures


def idle(model: VoxelModel) -> Pressures:
    """Pressures of zero, with units that suit the sources."""

    def sizes(block: Block) -> list[float]:
        tile = VoxelTile(model, block)
        return [_size_of(TileLoads(tile, case), tile) for case in range(cases)]

    cases = len(model.problem.cases)
    totals = model.ranks.total(np.sum(on_tiles(sizes, model.blocks), axis=0))
    units = np.array(list(map(_unit_for, totals)))
    return Pressures(np.zeros((cases, model.halo.size)), units, np.zeros(cases))


def _size_of(loads: TileLoads, tile: VoxelTile) -> float:
    """The sum of the sources' sizes, and of the most that a pre-flux drives through a face."""
    sizes = [np.abs(source.middle).sum() for source in loads.sources.values()]
    if given := loads.pre_flux:
        sizes.append(np.abs(given.values.middle).max())
    if given := loads.pre_gradient:
        sizes.append(np.abs(given.values.middle * tile.weights[:, given.axis]).max())
    return float(sum(sizes))


def _unit_for(flow: float) -> float:
    """A power of 2 whose multiples hold a few times this flow."""
    if not flow < inf:
        raise FloatingPointError("the pressures are not finite")
    return 2.0 ** ceil(log2(4 * max(flow, _LEAST_FLOW) / MOST_UNITS))


class _Imbalance(NamedTuple):
    """The state of some pressures, measured in double precision."""

    residual: Array
    """In single precision, as a multiple of `unit`."""
    unit: float
    energy: float
    loads: float
    """The sum of `_size_of` over the tiles."""
    span: float
    """The range of the given values and of the pressures, with any jump."""


class _Solver:
    """Solves in single precision, and restarts from the exact residual where that needs it."""

    def __init__(self, model: VoxelModel) -> None:
        self._model = model
        weights = WeightRange.of(model)
        self._conductance = float(weights.most.max())
        self._contrast = self._conductance / float(weights.least.min())
        is_extreme = self._contrast > _EXTREME and not weights.are_alike
        self._least_weight = _STAND_IN * self._conductance if is_extreme else 0.0
        self._assembly: Assembly | None = Assembly(model, weights)
        self._network = self._assembly.network
        self._level: Level | None = None

    def solve(self, case: int, values: Array, accuracy: float) -> tuple[float, float]:
        """Fill in a case's pressures. Return the unit of its flows, and its energy."""
        model = self._model
        start = _first_guess(model, case)
        for _ in range(_RESTARTS):
            state = self._measured(case, values, start)
            start = None
            level = self._multigrid()
            unit = state.unit / self._conductance
            gained = 0.0
            for gain in level.steps(values, state.residual, unit):
                gain *= unit * state.unit
                gained += gain
                # Fixed values make the energy fall by what is gained, and sources make it rise.
                if gain <= max(accuracy * abs(state.energy - gained), _NOISE * gained):
                    break
            level.balance(values, state.residual, unit, _BALANCE_ACCURACY)
            model.halo.exchange(values)
            energy = abs(state.energy - gained)
            loads, span = state.loads, state.span
            del state
            is_trusted = gained <= max(_TRUSTED / self._contrast, _LAST_PASS) * energy
            if is_trusted and _NOISE * gained <= accuracy * energy:
                break
        ends = model.ranks.largest([-values.min(initial=inf), values.max(initial=-inf)])
        span = max(span, float(ends.sum()))
        # Where u is constant, all that flows is due to the rounding of the pressures.
        noise = EPS * float(np.abs(ends).max()) * self._conductance * model.count**0.5
        if self._least_weight:
            energy = self._energy(case, values)
        return _unit_for(loads + _HEADROOM * (noise + (energy / span if span else 0.0))), energy

    def _multigrid(self) -> Level:
        """The levels of the network. The first call makes them, once it has been assembled."""
        if self._assembly:
            self._level, self._assembly = Level(self._network, self._assembly.blocks), None
            heap.trim()
        assert self._level
        return self._level

    def _energy(self, case: int, values: Array) -> float:
        """The energy of some pressures, with the true weights."""
        model = self._model

        def on_tile(block: Block) -> float:
            tile = VoxelTile(model, block)
            pressures = values.take(tile.window.nodes)
            return TwoPointField(Links(tile), TileLoads(tile, case), pressures).energy

        return float(model.ranks.total(sum(on_tiles(on_tile, model.blocks))))

    def _measured(
        self, case: int, values: Array, start: Callable[[VoxelTile], Array] | None
    ) -> _Imbalance:
        """The imbalance of the pressures, or of a guess. The first call builds the network."""
        model = self._model
        residual = np.empty(model.halo.own)

        def measure(block: Block) -> tuple[float, ...]:
            tile = VoxelTile(model, block)
            window, links, loads = (
                tile.window,
                Links(tile, self._least_weight),
                TileLoads(tile, case),
            )
            nodes = window.nodes[window.own]
            if self._assembly:
                self._assembly.add(links)
            pressures = start(tile) if start else values.take(window.nodes)
            values[nodes] = pressures[window.own]
            field = TwoPointField(links, loads, pressures)
            residual[nodes] = own = field.imbalances()[window.own]
            levels = [pressures, loads.fixed_values, *(u.middle for u in loads.outside.values())]
            ends = [(-u.min(initial=inf), u.max(initial=-inf)) for u in levels]
            return (
                field.energy,
                _size_of(loads, tile),
                np.abs(own).max(initial=0),
                *np.max(ends, axis=0),
            )

        rows = model.ranks.gathered(np.array(on_tiles(measure, model.blocks)))
        energy, loads = rows[:, :2].sum(axis=0).tolist()
        unit, below, above = rows[:, 2:].max(axis=0).tolist()
        span = max([above + below, *map(abs, model.problem.cases[case].jumps.values())])
        scaled = self._network.vector()
        np.divide(residual, unit or 1.0, out=scaled[: len(residual)], casting="same_kind")
        return _Imbalance(scaled, unit, energy, loads, span)


def _first_guess(model: VoxelModel, case: int) -> Callable[[VoxelTile], Array] | None:
    """Pressures that rise evenly along a period with a jump, or between two fixed sides."""
    problem, loads = model.problem, model.problem.cases[case]
    ramps = [(axis, 0.0, jump) for axis, jump in loads.jumps.items()]
    on_sides = {
        side: value.value - model.offset(case)
        for name, fixed in problem.fixed.items()
        for side in Side.every(problem.dimension)
        if fixed.boxes == (problem.domain.side(side),)
        and isinstance(value := loads.dirichlet.get(name, Exact.of(0)), Exact)
    }
    if len(on_sides) == 2 and (first := min(on_sides)).opposite in on_sides:
        ramps.append((first.axis, on_sides[first], on_sides[first.opposite]))
    if not ramps:
        return None
    axis, start, stop = ramps[0]
    widths = model.widths[axis]
    profile = start + (stop - start) * (np.cumsum(widths) - widths / 2) / widths.sum()
    return lambda tile: profile[tile.window.index(slice(None), axis)]
