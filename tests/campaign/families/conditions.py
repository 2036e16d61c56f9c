"""The campaign's families with conditions of any kind, and its routes through the cells' engine."""

from dataclasses import replace
from fractions import Fraction
from unittest.mock import patch

import numpy as np
from rods import CLOSED, decimal, rod
from truths import holds
from waves import wave

from msfem import certify, check_admissibility
from msfem.engines import cells
from msfem.engines.cells.solution import CellSolution
from msfem.engines.store import Store
from msfem.proof.cells.certificate import certified
from msfem.proof.cells.integrals import integrals
from msfem.proof.cells.pair import CellPair, TreeEquilibrator, links_of
from msfem.spaces.layout import Layout

FEATURES = "fixed", "leakage", "robin", "periodic", "closed", "curved", "insulators"


def _on_a_random_grid(rng, stated, accuracy):
    """The solution on a few random cells, at random degrees, with random Gauss rules."""
    lines = stated.lines()
    is_plane = stated.dimension == 2
    for axis, along in enumerate(lines):
        count = rng.integers(4 if is_plane else 2)
        if axis in stated.periodic:
            count = max(count, 5 - len(along))  # a period needs four cells
        lines[axis] = np.union1d(along, rng.uniform(along[0], along[-1], count))
    lowest = rng.integers(1, 7 if is_plane else 4)
    degrees = tuple((lowest + rng.integers(2, size=len(lines))).tolist())
    extra_points = int(rng.integers(1, 9 if is_plane else 4))
    accuracies = len(stated.cases) * [accuracy]
    layout = Layout(stated, lines)
    return CellSolution.on(layout, degrees, extra_points, accuracies, Store(stated.medium))


def _named(stated, pairs, intervals):
    """The intervals by the names of their goals, once the pairs have passed their check."""
    for defects in map(check_admissibility, pairs):
        assert defects.ok, defects
    return dict(zip(stated.goals, intervals, strict=True))


def on_any_cells(rng, stated):
    """The route with accurate solves on a random grid."""
    solution = _on_a_random_grid(rng, stated, 1e-8)
    return _named(stated, solution.pairs, solution.intervals)


def stopped_early(rng, stated):
    """The route whose solvers stop after a step or two."""
    solution = _on_a_random_grid(rng, stated, 10 ** rng.uniform(4, 10))
    return _named(stated, solution.pairs, solution.intervals)


def spoiled(rng, stated):
    """The route with noise in the potentials, and in the flows before their repair."""
    solution = _on_a_random_grid(rng, stated, 1e-8)
    size = 10 ** rng.uniform(-7, -1)
    model = solution.model
    layout = model.layout
    if not layout.count:
        return _named(stated, solution.pairs, solution.intervals)

    def noisy(values):
        common = rng.normal()
        scattered = rng.choice([0, 1]) * rng.normal(size=len(values))
        return values * (1 + size * (common + scattered))

    network = model.network()
    equilibrator = TreeEquilibrator(model, network, rng.uniform(1, 20, network.count))
    pairs = []
    for pair in solution.pairs:
        flows = np.zeros(network.count + 1)
        for links, local in zip(links_of(network), pair.flux.coefficients, strict=True):
            flows[links] = local
        flux = equilibrator.balanced(pair.case, noisy(flows[:-1]))
        pairs.append(CellPair.of(model, pair.case, noisy(pair.potential[: model.nodes.free]), flux))
    return _named(stated, pairs, certified(pairs, integrals(pairs, layout.at(None))[None])[1])


def to_the_tolerance(rng, stated):
    """The route of `certify`, for a few steps."""
    steps = 4 if stated.dimension == 2 else 2
    if stated.has_formula:
        steps -= 1
    offer = cells.offer
    # A plane engine may take the problem too, so this one is made the cheapest.
    with patch.object(cells, "offer", lambda *given: offer(*given)._replace(cost=-1)):
        return certify(replace(stated, tolerance=1e-5), max_steps=steps, jobs=1).goals


def _judged(rng, solve, features):
    """Whether a random problem with these features holds the known values of some of its goals."""
    is_wave = "curved" in features or rng.random() < 0.2
    keys, goals = (wave if is_wave else rod)(rng, features)
    chosen = rng.permutation(len(goals))[: 1 if is_wave else 3]
    intervals = solve(keys | {"goals": {f"q{k}": goals[k][0] for k in chosen}})
    return all(holds(intervals[f"q{k}"], goals[k][1]) for k in chosen)


def having(feature):
    """The family whose problems have one feature."""
    return lambda rng, solve: _judged(rng, solve, {feature})


def mixed(rng, solve):
    """Each feature is drawn on its own, so that any may meet."""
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
    a = decimal(10 ** rng.uniform(-12, 6))
    drop = decimal(10 ** rng.uniform(-4, 4))
    depth = decimal(10 ** rng.uniform(-1, 1))
    low = drop * int(rng.choice([0, 10**6]))
    s = decimal(rng.uniform(0.05, 0.95))
    across = ["0", str(depth)] if rng.integers(2) else []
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
