"""The campaign's families with conditions of any kind, and its routes through the cells' engine."""

from contextlib import nullcontext
from dataclasses import replace
from fractions import Fraction
from unittest.mock import patch

import numpy as np
from rods import CLOSED, decimal, rod
from truths import holds
from waves import wave

from msfem import certify, check_admissibility
from msfem.engines.cells import solution as engine
from msfem.engines.cells.solution import CellSolution
from msfem.engines.store import Store
from msfem.proof.cells.certificate import certified
from msfem.proof.cells.integrals import integrals
from msfem.proof.cells.pair import CellPair, Equilibrator, links_of
from msfem.proof.cells.tiles import Correction, CorrectionTile, Layer, tiling
from msfem.spaces.layout import Layout

FEATURES = "fixed", "leakage", "robin", "periodic", "closed", "curved", "insulators"


def _anyhow(rng, stated, accuracy):
    """On few cells, at any degrees, with any Gauss rules."""
    lines, is_plane = stated.lines(), stated.dimension == 2
    for axis, along in enumerate(lines):
        count = max(rng.integers(2 + 2 * is_plane), (5 - len(along)) * (axis in stated.periodic))
        lines[axis] = np.union1d(along, rng.uniform(along[0], along[-1], count))
    lowest = rng.integers(1, 7 if is_plane else 4)
    degrees = tuple((lowest + rng.integers(2, size=len(lines))).tolist())
    extra_points, accuracies = (
        int(rng.integers(1, 9 if is_plane else 4)),
        len(stated.cases) * [accuracy],
    )
    layout, store = Layout(stated, lines), Store(stated.medium)
    return CellSolution.on(layout, degrees, extra_points, accuracies, store)


def _named(stated, pairs, intervals):
    for defects in map(check_admissibility, pairs):
        assert defects.ok, defects
    return dict(zip(stated.goals, intervals, strict=True))


def on_any_cells(rng, stated):
    solution = _anyhow(rng, stated, 1e-8)
    return _named(stated, solution.pairs, solution.intervals)


def stopped_early(rng, stated):
    solution = _anyhow(rng, stated, 10 ** rng.uniform(4, 10))
    return _named(stated, solution.pairs, solution.intervals)


def spoiled(rng, stated):
    """With noise in the potentials, in the flows before their repair, and in tiles' corrections."""
    solution, size = _anyhow(rng, stated, 1e-8), 10 ** rng.uniform(-7, -1)
    model, pairs, network = solution.model, [], solution.model.network()
    if not model.layout.count:
        return _named(stated, solution.pairs, solution.intervals)

    def noisy(values):
        return values * (
            1 + size * (rng.normal() + rng.choice([0, 1]) * rng.normal(size=len(values)))
        )

    equilibrator = Equilibrator(model, network, rng.uniform(1, 20, network.count))
    for pair in solution.pairs:
        flows = np.zeros(network.count + 1)
        for links, local in zip(links_of(network), pair.flux.coefficients, strict=True):
            flows[links] = local
        flux = equilibrator.balanced(pair.case, noisy(flows[:-1]))
        pairs.append(CellPair.of(model, pair.case, noisy(pair.potential[: model.nodes.free]), flux))
    layout, higher, found = model.layout, tuple(p + 1 for p in model.degrees), []
    for block in tiling(layout.shape, 4):
        active, layers = layout.active[block], []
        tile = CorrectionTile(layout, block, higher, rng.random(active.shape) < 0.9)
        if len(tile.cells) and not (stated.has_formula or stated.transfers):
            layers.append(Layer(tile, {p.case: _noise(rng, p, tile, size) for p in pairs}))
        found.append(integrals(pairs, layout.numbers[block][active], layers))
    return _named(stated, pairs, certified(pairs, np.array(found))[1])


def _noise(rng, pair, tile, size):
    scales = np.abs(pair.potential).mean(), np.abs(pair.flux.coefficients[0]).min()
    spaces = zip(scales, (tile.potentials, tile.streams), strict=True)
    return Correction(*(size * scale * rng.normal(size=space.size) for scale, space in spaces))


def to_the_tolerance(rng, stated):
    """Or as far as a few steps go. Half of the runs take to tiles as soon as they can."""
    steps = 2 * (4 - stated.dimension) - stated.has_formula
    eager = {"TILED_UNKNOWNS": 1, "_TILED_REACH": 1e9, "TILE": {2: 3, 3: 3}}
    with patch.multiple(engine, **eager) if rng.integers(2) else nullcontext():
        return certify(replace(stated, tolerance=1e-5), max_steps=steps, jobs=1).goals


def _judged(rng, solve, features):
    is_wave = "curved" in features or rng.random() < 0.2
    keys, goals = (wave if is_wave else rod)(rng, features)
    chosen = rng.permutation(len(goals))[: 1 if is_wave else 3]
    found = solve(keys | {"goals": {f"q{k}": goals[k][0] for k in chosen}})
    return all(holds(found[f"q{k}"], goals[k][1]) for k in chosen)


def having(feature):
    return lambda rng, solve: _judged(rng, solve, {feature})


def mixed(rng, solve):
    shares = 0.45, 0.45, 0.45, 0.35, 0.3, 0.15, 0.35
    drawn = {name for name, share in zip(FEATURES, shares, strict=True) if rng.random() < share}
    return _judged(rng, solve, drawn)


def slivers(rng, solve):
    """Some layers are so thin that doubles misjudge their widths, or cannot part their faces."""
    drawn = {name for name in FEATURES if name != "curved" and rng.random() < 0.2}
    keys, goals = rod(rng, drawn | {"slivers"})
    goal, truth = goals[rng.integers(len(goals))]
    return holds(solve(keys | {"goals": {"q": goal}})["q"], truth)


def electrodes(rng, solve):
    """A quarter turn of a square swaps two contacts with their gaps, so it conducts as a strip."""
    a, drop, depth = (decimal(10 ** rng.uniform(*r)) for r in ((-12, 6), (-4, 4), (-1, 1)))
    low, s = drop * int(rng.choice([0, 10**6])), decimal(rng.uniform(0.05, 0.95))
    across = ["0", str(depth)] * int(rng.integers(2))
    contacts = {
        "anode": ([[s, 1, 0, 0], [1, 1, 0, s]], low + drop),
        "cathode": ([[0, 1 - s, 1, 1], [0, 0, 1 - s, 1]], low),
    }
    fixed = {
        name: {"boxes": [[*map(str, box), *across] for box in boxes], "value": str(value)}
        for name, (boxes, value) in contacts.items()
    }
    axes, name = "xyz" if across else "xy", str(rng.choice(list(fixed)))
    keys = {
        "domain": [0, 1, 0, 1, *across],
        "coefficient": str(a),
        "boundary": {axis + end: CLOSED for axis in axes for end in ("min", "max")},
        "fixed": fixed,
        "goals": {"q": {"kind": "flow", "through": name}},
    }
    current = Fraction(a * drop * (depth if across else 1))
    return holds(solve(keys)["q"], current if name == "anode" else -current)
