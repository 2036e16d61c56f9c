"""Random volumes with known answers, for the campaign and the tests."""

from fractions import Fraction

import numpy as np
from truths import holds


def random_volume(rng, dimensions=3):
    """A small grid of values over up to four decades. Half of them have insulators."""
    values = 10 ** rng.uniform(0, rng.choice([1, 4]), rng.choice([2, 20]))
    shape = rng.integers(2, 6, dimensions)
    return rng.choice(values, shape) * (rng.random(shape) >= rng.choice([0, 0.3]))


def interval(rng, solve, volume, direction, sizes):
    """The interval of an effective value, at whatever degree a few steps reach.

    Good cells that meet only at edges would take long, so the time is limited.
    """
    options = {"direction": direction, "cell_size": sizes, "tolerance": rng.choice([1, 0.1, 0.03])}
    return solve.upscale(volume, max_time=10, **options).goals[direction]


def overlap(first, second):
    return first.lower <= second.upper and second.lower <= first.upper


def laminate(rng, solve):
    """Layers have their harmonic mean across them, and their arithmetic mean along them."""
    layers, axis = 10 ** rng.uniform(-4, 4, rng.integers(2, 7)), rng.integers(3)
    volume = np.moveaxis(
        np.broadcast_to(layers, (*rng.integers(2, 5, 2), len(layers))), 2, 2 - axis
    )
    exact, direction = [Fraction(value) for value in layers], rng.integers(3)
    harmonic, arithmetic = len(exact) / sum(1 / v for v in exact), sum(exact) / len(exact)
    computed = interval(rng, solve, volume, "xyz"[direction], 10 ** rng.uniform(-1, 1, 3))
    return holds(computed, harmonic if direction == axis else arithmetic)


def extruded(rng, solve):
    """An image that is drawn out along z conducts as the image does."""
    image, sizes, direction = random_volume(rng, 2), rng.uniform(1, 2, 3), rng.choice(["x", "y"])
    flat = solve.upscale(image, direction=direction, cell_size=sizes[:2], tolerance=1e-4)
    return overlap(
        interval(rng, solve, np.array([image, image]), direction, sizes), flat.goals[direction]
    )


def permuted(rng, solve):
    """A volume conducts as before when its axes are permuted, and one is flipped."""
    volume, sizes, order = random_volume(rng), rng.uniform(1, 2, 3), rng.permutation(3)
    turned = np.flip(volume.T.transpose(order).T, rng.integers(3))
    return overlap(
        interval(rng, solve, volume, "xyz"[order[0]], sizes),
        interval(rng, solve, turned, "x", sizes[order]),
    )
