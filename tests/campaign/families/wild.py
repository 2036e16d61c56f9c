"""Families whose inputs are hard on the geometry and on the formulas.

Most have no known answer, so only the transformations judge them. Many have solutions that are
nearly polynomials, so that their intervals are narrow, and a small miss shows.
"""

from decimal import Decimal

from conditions import slivers
from lattices import any_conditions
from rods import CLOSED, decimal


def _sides(dimension, **given):
    """Return conditions for all sides: those given, and closed ones for the rest."""
    names = [axis + end for axis in "xyz"[:dimension] for end in ("min", "max")]
    return dict.fromkeys(names, CLOSED) | given


def _slab(dimension, start, stop, size=1):
    """Return the box between two values of x, in a square or a cube of this size."""
    return [start, stop, *(dimension - 1) * [0, size]]


def _thin(rng):
    """Return a width from 1e-10 to 1e-2, as a decimal of two digits."""
    return decimal(10 ** rng.uniform(-10, -2), 2)


def thin_gap(rng, solve):
    """All resistance lies in a thin gap: between two regions, or a region and a side or a box."""
    dimension, size = int(rng.integers(2, 4)), 10 ** int(rng.integers(3))
    start, gap = size * decimal(rng.uniform(0.2, 0.8)), size * _thin(rng)
    keys = {
        "domain": _slab(dimension, 0, size, size),
        "coefficient": 1,
        "boundary": _sides(dimension),
        "fixed": {"anode": {"box": _slab(dimension, 0, start, size), "value": 1}},
        "goals": {
            "current": {"kind": "flow", "through": "anode"},
            "level": {"kind": "mean", "box": _slab(dimension, start, start + 2 * gap, size)},
        },
    }
    beyond, kind = _slab(dimension, start + gap, size, size), rng.integers(3)
    if kind == 0:
        keys["fixed"]["cathode"] = {"box": beyond, "value": 0}
    else:
        keys["boundary"]["xmax"] = {"dirichlet": 0}
    if kind == 1:
        keys["coefficient"] = {"background": 1, "boxes": [{"box": beyond, "value": size / gap}]}
    if kind == 2:
        keys["domain"][1] = start + 2 * gap
    return bool(solve(keys))


def thin_box(rng, solve):
    """A thin box of a high value lies beside a channel, and weighs as much in the tortuosity."""
    dimension, width = int(rng.integers(2, 4)), _thin(rng)
    height, depth = decimal(rng.uniform(0.5, 0.9)), [0, 1] * (dimension - 2)
    span = [0, 1] if rng.random() < 0.3 else [0.25, 0.75]
    boxes = [
        {"box": [0, 1, 0, decimal(rng.uniform(0.1, 0.4)), *depth], "value": 1},
        {"box": [*span, height, height + width, *depth], "value": decimal(1 / width)},
    ]
    medium = {"domain": _slab(dimension, 0, 1), "coefficient": {"background": 0, "boxes": boxes}}
    if rng.random() < 0.3:
        return bool(solve.tensor(medium, "periodic"))
    return bool(solve.upscale(medium, direction="x").goals)


def thin_load(rng, solve):
    """A source or a leak is concentrated in a thin slab, and a goal looks at another."""
    dimension = int(rng.integers(2, 4))
    slabs = []
    for _ in range(2):
        start = decimal(rng.uniform(0.1, 0.9))
        slabs.append(_slab(dimension, start, start + _thin(rng)))
    strength = decimal(1 / (slabs[0][1] - slabs[0][0]))
    load = {"background": 0, "boxes": [{"box": slabs[0], "value": strength}]}
    goal = [{"kind": "mean"}, {"kind": "gradient", "direction": "x"}][rng.integers(2)]
    keys = {
        "domain": _slab(dimension, 0, 1),
        "coefficient": 1,
        "boundary": _sides(dimension, xmin={"dirichlet": 0}, xmax={"dirichlet": 1}),
        "goals": {"q": goal | {"box": slabs[1]}},
    }
    keys |= {"source": load} if rng.random() < 0.6 else {"leakage": {"transfer": load, "value": 2}}
    return bool(solve(keys))


def inclusion(rng, solve):
    """A box of another value fills a corner of the domain, a layer, or all of it."""
    dimension = 3 if rng.random() < 0.7 else 2
    box = [end for _ in range(dimension) for end in (0, float(rng.choice([0.5, 1, 1])))]
    value = decimal(10 ** rng.uniform(-2, 2))
    goals = {"kind": "mean"}, {"kind": "flux", "direction": "x"}
    keys = {
        "domain": _slab(dimension, 0, 1),
        "coefficient": {"background": 1, "boxes": [{"box": box, "value": value}]},
        "boundary": _sides(dimension, xmin={"dirichlet": 0}, xmax={"dirichlet": 1}),
        "goals": {"q": goals[rng.integers(2)]},
    }
    return bool(solve(keys))


def loaded_pocket(rng, solve):
    """An insulator seals off a pocket, whose source is odd about its middle and so balances."""
    barrier = decimal(rng.uniform(0.2, 0.6), 1)
    s = f"(x - {(barrier + 1) / 2})"
    source = str(rng.choice([s, f"{s}/({s}^2 + 0.04)", f"sin(9*{s})", f"{s}*exp(-({s}/0.2)^2)"]))
    halves = _slab(2, barrier, (barrier + 1) / 2), _slab(2, (barrier + 1) / 2, 1)
    goals = [
        {"kind": "flux", "direction": "x"},
        {"kind": "gradient", "direction": "x", "box": halves[0]},
        {"kind": "mean", "box": halves[0], "relative_to": halves[1]},
    ]
    insulator = {"box": _slab(2, barrier - Decimal("0.1"), barrier), "value": 0}
    keys = {
        "domain": [0, 1, 0, 1],
        "coefficient": {"background": 1, "boxes": [insulator]},
        "source": {"background": 0, "boxes": [{"box": _slab(2, barrier, 1), "value": source}]},
        "boundary": _sides(2, xmin={"dirichlet": 1}),
        "goals": {"q": goals[rng.integers(3)]},
    }
    return bool(solve(keys))


def formulas_on_a_ring(rng, solve):
    """A periodic axis has a fixed region and boxes, with formulas that are not periodic."""
    dimension = 3 if rng.random() < 0.2 else 2

    def slab():
        return _slab(dimension, *sorted(int(k) / 8 for k in rng.permutation(9)[:2]))

    def formula():
        return str(rng.choice(["1 + x", "2 - x^2", "exp(x)", "1 + x*y", "3"]))

    def field(background):
        return {"background": background, "boxes": [{"box": slab(), "value": formula()}]}

    start = int(rng.integers(6))
    strip = _slab(dimension, start / 8, (start + int(rng.integers(4))) / 8)
    strip[3] = float(rng.choice([1, 1, 0.5]))
    keys = {
        "domain": _slab(dimension, 0, 1),
        "coefficient": field(1) if dimension == 2 and rng.random() < 0.5 else 1,
        "source": field(0) if rng.random() < 0.5 else 0,
        "boundary": _sides(dimension, xmin="periodic", xmax="periodic"),
        "fixed": {"strip": {"box": strip, "value": formula()}},
        "goals": {
            "whole": {"kind": "mean"},
            "part": {"kind": "mean", "box": slab()},
            "side": {"kind": "side_mean", "side": "ymax"},
        },
    }
    if rng.random() < 0.3:
        keys["leakage"] = {"transfer": field(0), "value": formula()}
    return bool(solve(keys))


def graded_medium(rng, solve):
    """The coefficient is a bare coordinate, a ramp, or has a narrow dip, at any scale of length."""
    size = Decimal(10) ** int(rng.choice([-9, -6, -6, 0, 3]))
    centre, width = size * decimal(rng.uniform(1.1, 1.9)), size * decimal(10 ** rng.uniform(-4, -1))
    coefficients = [
        "x",
        f"1 + 9*x/{size}",
        f"1 - 0.99*exp(-((x - {centre})/{width})^2)",
        f"0.01 + tanh((x - {centre})/{width})^2",
    ]
    keys = {
        "domain": [size, 2 * size, 0, size],
        "coefficient": coefficients[rng.integers(4)],
        "boundary": _sides(2, xmin={"dirichlet": 0}, xmax={"dirichlet": size}),
        "goals": {"q": {"kind": "flux", "direction": "x"}},
    }
    return bool(solve(keys))


FAMILIES = {
    "thin gap": thin_gap,
    "thin box": thin_box,
    "thin load": thin_load,
    "inclusion": inclusion,
    "loaded pocket": loaded_pocket,
    "formulas on a ring": formulas_on_a_ring,
    "graded medium": graded_medium,
    "any conditions": any_conditions,
    "slivers": slivers,
}
