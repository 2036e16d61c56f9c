"""Random pixel media, with judges that need no other solver: for the campaign and the tests."""

from fractions import Fraction

import mpmath
import numpy as np
from scipy import ndimage
from truths import holds

ALONG_X = {"left": {"dirichlet": 0}, "right": {"dirichlet": 1}}
WALLS = {"bottom": {"neumann": 0}, "top": {"neumann": 0}}


def bend():
    """How many squares the corner pixel of a channel counts for."""
    return 1 - 2 * mpmath.log(2) / mpmath.pi


def random_image(rng, insulators=0.0):
    """A few phases, or a value for each pixel, with a contrast of up to 1e12."""
    shape, decades = rng.integers(1, 10, 2), rng.choice([1, 3, 6, 12])
    values = 10 ** rng.uniform(0, decades, rng.choice([2, 3, 50]))
    values[:2] = 1, 10.0**decades
    return rng.choice(values, shape) * 10 ** rng.uniform(-9, 3) * (rng.random(shape) >= insulators)


def effective(rng, solve, image, direction="x", **options):
    """It must converge too, so that a wide interval cannot pass for a right one."""
    tolerance = 10 ** rng.uniform(-4, -1.5)
    found = solve.upscale(image, direction=direction, tolerance=tolerance, **options)
    assert found.converged, found.flows[direction].reason
    return found.goals[direction]


def keller(rng, solve):
    """The conductivity of A along x, times that of 1/A along y, is 1."""
    image, size = random_image(rng), (1, rng.choice([1, 1, 0.5, 7]))
    along = effective(rng, solve, image, cell_size=size)
    across = effective(rng, solve, 1 / image, "y", cell_size=size)
    return along.lower * across.lower <= 1 <= along.upper * across.upper


def insulated_keller(rng, solve):
    """Insulators are the limit of poor conductors, whose duals conduct ever better."""
    image = random_image(rng, rng.uniform(0.1, 0.45))
    along, (labels, _) = effective(rng, solve, image), ndimage.label(image > 0)
    if not np.intersect1d(labels[:, 0], labels[:, -1]).any():
        return (along.lower, along.upper) == (0, 0)
    # This stand-in moves the value by about its square root, far less than the margin.
    across = effective(rng, solve, 1 / np.maximum(image, 1e-28 * image[image > 0].min()), "y")
    return along.lower * across.lower <= 1 and along.upper * across.upper >= 1 - 1e-7


def self_dual(rng, solve):
    """A quarter turn that swaps two phases leaves their geometric mean."""
    n, (a, b) = rng.integers(1, 6), 10 ** rng.uniform(-6, 6, 2)
    part = rng.random((n, n)) < 0.5
    turned = [np.rot90(part, k) ^ bool(k % 2) for k in range(4)]
    image = np.where(np.block([[turned[0], turned[3]], [turned[1], turned[2]]]), a, b)
    found = effective(rng, solve, image)
    return Fraction(found.lower) ** 2 <= Fraction(a) * Fraction(b) <= Fraction(found.upper) ** 2


def channel(rng, solve):
    """One pixel wide, with bends far apart, among islands that touch it only by their corners."""
    runs, rises = rng.integers(6, 9, rng.integers(2, 5)), []
    path, row, column = np.zeros((25, runs.sum() + 1), bool), 12, 0
    for run in runs[:-1]:
        rises.append(int(rng.integers(6, 9) * (1 if row < 12 else -1)))
        path[row, column : column + run] = True
        column += run
        path[min(row, row + rises[-1]) : max(row, row + rises[-1]) + 1, column] = True
        row += rises[-1]
    path[row, column:] = True
    islands = (rng.random(path.shape) < 0.4) & ~ndimage.binary_dilation(path)
    islands[:, 3] = False
    value, length = 10 ** rng.uniform(-6, 6), path.shape[1]
    found = effective(rng, solve, path * value + islands * 10 ** rng.uniform(-6, 6))
    squares = int(path.sum()) + 2 * len(rises) * (bend() - 1)
    truth = float(value * length / 25 / squares)
    # Bends and ends that are d pixels apart feel each other as exp(−πd).
    return found.lower <= truth * (1 + 1e-7) and truth * (1 - 1e-7) <= found.upper


def strips(rng, solve):
    """Strips between insulators, with sources and an inflow: each is a problem in one variable."""
    rows = rng.integers(1, 4)
    a = np.zeros((2 * rows, 1))
    a[::2, 0], f = 10 ** rng.uniform(-6, 6, rows), rng.normal(size=a.shape)
    inflow, start, width = rng.normal(), float(rng.choice([0, 2.5])), rng.uniform(0.1, 5)
    values, sources = ([Fraction(v) for v in part[::2, 0]] for part in (a, f))

    def mean(of_inflow, of_source):
        pairs = zip(values, sources, strict=True)
        return sum((Fraction(inflow) * of_inflow + s * of_source) / v for v, s in pairs) / rows

    half, third = Fraction(1, 2), Fraction(1, 3)
    goal, truth = [
        ({"kind": "mean"}, Fraction(start) + mean(half, third)),
        ({"kind": "side_mean", "side": "right"}, Fraction(start) + mean(1, half)),
        ({"kind": "gradient", "direction": "x"}, mean(1, half)),
        ({"kind": "flux", "direction": "x"}, (Fraction(inflow) + sum(sources) / rows / 2) / 2),
    ][rng.integers(4)]
    boundary = {"left": {"dirichlet": start}, "right": {"neumann": inflow}} | WALLS
    keys = {"coefficient": a, "source": f, "boundary": boundary, "goals": {"q": goal}}
    return holds(solve({"domain": [0, 1, 0, width]} | keys)["q"], truth)


def reciprocity(rng, solve):
    """A source in one pixel gives the same mean of u on another as the reverse."""
    image = random_image(rng, rng.choice([0, 0.3]))
    image[:, 0] = image.max() or 1.0
    labels, _ = ndimage.label(image > 0)
    cells, found = rng.choice(np.argwhere(labels == labels[0, 0]), 2).tolist(), []
    boxes = [[column, column + 1, row, row + 1] for row, column in cells]
    for well, gauge in (boxes, boxes[::-1]):
        keys = {
            "domain": [0, image.shape[1], 0, image.shape[0]],
            "coefficient": image,
            "source": {"background": 0, "boxes": [{"box": well, "value": 1}]},
            "boundary": WALLS,
            "goals": {"q": {"kind": "mean", "box": gauge}},
        }
        found.append(solve(keys)["q"])
    return found[0].lower <= found[1].upper and found[1].lower <= found[0].upper
