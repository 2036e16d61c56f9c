"""Problems on the unit square or cube."""

from msfem import make_problem

CLOSED = {"neumann": 0}
MEAN = {"kind": "mean"}


def through(name):
    return {"kind": "flow", "through": name}


def problem(dimension, sides, goals, **keys):
    """On the unit square or cube. Sides are closed unless they are given."""
    names = [axis + end for axis in "xyz"[:dimension] for end in ("min", "max")]
    boundary = dict.fromkeys(names, CLOSED) | sides
    keys = {"domain": [0, 1] * dimension, "coefficient": 1, "tolerance": 1e-3} | keys
    return make_problem(boundary=boundary, goals=dict(zip("abcd", goals, strict=False)), **keys)


def slab(dimension, start, stop):
    return [start, stop] + [0, 1] * (dimension - 1)


def robin(n):
    """u = 1 − 2x/3."""
    sides = {"xmin": {"dirichlet": 1}, "xmax": {"robin": {"transfer": 2, "value": 0}}}
    goals = through("xmin"), through("xmax"), {"kind": "side_mean", "side": "xmax"}
    return problem(n, sides, goals), [2 / 3, -2 / 3, 1 / 3]
