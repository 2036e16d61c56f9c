"""Media whose whole tensor is known, under periodic or linear sides: for the campaign."""

from fractions import Fraction

import mpmath
import numpy as np
from rods import decimal, exact
from truths import holds


def laminate(rng, solve):
    """Along its layers the arithmetic mean holds. Across them, a period gives the harmonic one."""
    dimension, boundary = rng.integers(2, 4), str(rng.choice(["periodic", "linear"]))
    layers = 10 ** (
        rng.uniform(-1, 1, rng.integers(2, 5)) * rng.choice([1, 5]) + rng.integers(-14, 6)
    )
    layers[1:] *= rng.random(len(layers) - 1) < 0.8
    normal, values = rng.integers(dimension), [Fraction(value) for value in layers]
    medium = np.broadcast_to(layers, (*(dimension - 1) * [2], len(layers)))
    medium, sizes = np.moveaxis(medium, -1, -1 - normal), 10 ** rng.uniform(-1, 1, dimension)
    found, across = solve.tensor(medium, boundary, sizes * 10 ** rng.uniform(-6, 6)), "xyz"[normal]
    harmonic = len(values) / sum(1 / value for value in values) if all(values) else 0
    mean, own = sum(values) / len(values), found[2 * across]
    truths = {name: mean * (name[0] == name[1]) for name in found if name != 2 * across}
    most = harmonic if boundary == "periodic" else mean
    is_between = harmonic <= own.upper and own.lower <= most
    return is_between and all(holds(found[name], truth) for name, truth in truths.items())


def self_dual(rng, solve):
    """A quarter turn swaps two phases, so the determinant is their product, after any shift."""
    n, (a, b) = rng.integers(1, 4), 10 ** (rng.uniform(-1, 1, 2) + rng.integers(-14, 6))
    part = rng.random((n, n)) < 0.5
    turned = [np.rot90(part, k) ^ bool(k % 2) for k in range(4)]
    image = np.where(np.block([[turned[0], turned[3]], [turned[1], turned[2]]]), a, b)
    found = solve.tensor(np.roll(image, rng.integers(2 * n, size=2), (0, 1)), "periodic")
    xx, xy, yy = (np.array([Fraction(i.lower), Fraction(i.upper)]) for i in found.values())
    least = max(xx[0], 0) * max(yy[0], 0) - max(xy**2)
    most = xx[1] * yy[1] - min(xy**2) * (xy.prod() > 0)
    return least <= Fraction(a) * Fraction(b) <= most


def of_formulas(rng, solve):
    """An oblique laminate, or a full tensor with no divergence, whose mean is its effective one."""
    m, n, r = int(rng.integers(1, 3)), int(rng.choice([-1, 1])), decimal(rng.uniform(0.1, 0.6))
    unit, start = decimal(10 ** rng.uniform(-14, 6)), decimal(rng.choice([0, -0.3, 50]))
    ripple, along = f"{r}*sin(2*pi*({m}*x + {n}*y))", {"xx": n * n, "xy": -m * n, "yy": m * m}
    along = {name: Fraction(entry, m * m + n * n) for name, entry in along.items()}
    if rng.random() < 0.5:
        with mpmath.workdps(40):
            harmonic = Fraction(str(mpmath.sqrt(1 - exact(r) ** 2)))
        boundary, coefficient = "periodic", f"{unit}*(1 + {ripple})"
        truths = {k: harmonic * (k != "xy") + (1 - harmonic) * t for k, t in along.items()}
    else:
        boundary = str(rng.choice(["periodic", "linear"]))
        truths = {"xx": Fraction(2), "xy": Fraction(int(rng.integers(-1, 2)), 2), "yy": Fraction(3)}
        coefficient = {k: f"{unit}*({truths[k]} + {t}*{ripple})" for k, t in along.items()}
    keys = {"domain": [str(start), str(start + 1), 0, 1], "coefficient": coefficient}
    found = solve.tensor(keys, boundary)
    return all(holds(found[name], truth * Fraction(unit)) for name, truth in truths.items())
