"""Random cell data under any conditions. The engine for cells gives what is known of the goals."""

import numpy as np
from volumes import overlap

from msfem import ProblemError, make_problem
from msfem.engines.cells.grids import first_layout
from msfem.engines.cells.solution import CellSolution
from msfem.engines.store import Store


def _box(rng, lines):
    ends = (along[np.sort(rng.permutation(len(along))[:2])] for along in lines)
    return np.concatenate(list(ends)).tolist()


def _boundary(rng, axes):
    slope = " + ".join(f"{rng.normal():.2f}*{axis}" for axis in axes)
    dirichlet = {"dirichlet": rng.choice(["0", "0.3", f"{slope} + 0.1*x*y"]).item()}
    boundary = {}
    for axis in axes:
        is_periodic = rng.random() < 0.3
        for end in ("min", "max"):
            robin = {"transfer": 10 ** rng.uniform(-1, 1), "value": rng.normal()}
            sides = [dirichlet, {"neumann": 0}, {"neumann": 0}, {"neumann": 0.5}, {"robin": robin}]
            boundary[axis + end] = "periodic" if is_periodic else sides[rng.integers(5)]
    return boundary


def _fixed(rng, lines):
    """A cell or a plate, and perhaps a second that may lie over it."""
    fixed, value = {}, rng.choice(["0", "0.3", "1.1"]).item()
    for name in ("well", "plate")[: rng.integers(3)]:
        box = [
            float(along[k + j])
            for along in lines
            for k in [rng.integers(len(along) - 1)]
            for j in (0, 1)
        ]
        if rng.random() < 0.5:
            axis, end = 2 * rng.integers(len(lines)), rng.integers(2)
            box[axis] = box[axis + 1] = box[axis + end]
        fixed[name] = {"box": box, "value": value}
    return fixed


def random_keys(rng):
    """The keys of a problem that may be ill-posed."""
    axes = "xyz"[: rng.choice([2, 3, 3])]
    shape = rng.integers(1, 6, len(axes))
    lines = [rng.choice([0, -3, 4096]) + rng.choice([0.5, 1, 2]) * np.arange(n + 1) for n in shape]
    conducts = rng.random(shape[::-1]) >= rng.choice([0, 0.25])
    values = [conducts * 10 ** rng.uniform(0, rng.choice([0, 0.5, 2]), shape[::-1]) for _ in axes]
    keys = {
        "domain": [float(end) for along in lines for end in along[[0, -1]]],
        "coefficient": {2 * axis: own for axis, own in zip(axes, values, strict=True)},
        "boundary": _boundary(rng, axes),
        "fixed": _fixed(rng, lines),
    }
    if rng.random() < 0.5:
        keys["source"] = {"background": 0, "boxes": [{"box": _box(rng, lines), "value": 1}]}
    if rng.random() < 0.25:
        keys["leakage"] = {"transfer": 0.2 * (rng.random(shape[::-1]) < 0.7), "value": 2}
    sides, direction = list(keys["boundary"]), rng.choice(list(axes)).item()
    goals = [
        {"kind": "mean", "box": _box(rng, lines)},
        {"kind": "mean", "box": _box(rng, lines), "relative_to": _box(rng, lines)},
        {"kind": "flux", "direction": direction, "box": _box(rng, lines)},
        {"kind": "gradient", "direction": direction, "box": _box(rng, lines)},
        {"kind": "flow", "through": rng.choice([*sides, *keys["fixed"]]).item()},
        {"kind": "side_mean", "side": rng.choice(sides).item()},
    ]
    return keys | {"goals": {f"q{k}": goals[k] for k in rng.permutation(6)[: rng.integers(1, 3)]}}


def any_conditions(rng, solve):
    """The intervals of a well-posed problem overlap those of accurate solves on its cells."""
    while True:
        try:
            problem = make_problem(**(keys := random_keys(rng)))
        except ProblemError:
            continue
        degrees, accuracies = problem.dimension * (2,), len(problem.cases) * [1e-6]
        known = CellSolution.on(
            first_layout(problem), degrees, 3, accuracies, Store(problem.medium)
        )
        return all(map(overlap, solve(keys).values(), known.intervals))
