"""Problems whose goals are known without the library: each draw gives (keys, exact values)."""

import csv
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import numpy as np

from msfem.spaces.grid import Grid

ROOT = Path(__file__).parents[2]
SIDES = ("left", "right", "bottom", "top")
ACROSS = {
    "left": {"dirichlet": 0},
    "right": {"dirichlet": 1},
    "bottom": {"neumann": 0},
    "top": {"neumann": 0},
}
EFFECTIVE = {"q": {"kind": "flux", "direction": "x"}}

with (ROOT / "tests/cases/reference.csv").open() as stream:
    REFERENCE = {
        (row["case"], row["goal"]): (float(row["lower"]), float(row["upper"]))
        for row in csv.DictReader(stream)
    }


def case_file(case):
    own = ROOT / f"config/cases/{case}.yaml"
    return own if own.exists() else ROOT / f"tests/cases/{case}.yaml"


def overlaps_reference(case, goal, lower, upper):
    return lower <= REFERENCE[case, goal][1] and REFERENCE[case, goal][0] <= upper


def holds(interval, truth):
    return interval.lower <= truth <= interval.upper


def random_grid(rng, domain):
    """Its lines ignore the data."""
    x, y = (
        np.unique([*ends, *rng.uniform(*ends, rng.integers(5))])
        for ends in (domain[:2], domain[2:])
    )
    return Grid.of(x, y, int(rng.integers(1, 5)))


def _mean(function, box):
    t, w = np.polynomial.legendre.leggauss(40)
    x, y = (a + (b - a) * (t + 1) / 2 for a, b in (box[:2], box[2:]))
    return float(w @ function(*np.meshgrid(x, y, indexing="ij")) @ w / 4)


def _inner_box(rng, domain):
    s, t = np.sort(rng.uniform(size=(2, 2)))
    x0, x1, y0, y1 = domain
    return [*(x0 + s * (x1 - x0)).tolist(), *(y0 + t * (y1 - y0)).tolist()]


def manufactured(rng):
    """u = affine + sin·sin in an oscillating full tensor, with random sides and all four goals."""
    x0, y0 = rng.uniform(-2, 2, 2).tolist()
    lx, ly = rng.uniform(0.5, 2, 2).tolist()
    domain = [x0, x0 + lx, y0, y0 + ly]
    neumann = [str(side) for side in rng.permutation(SIDES)[: rng.integers(4)]]
    # The sines vanish on the Dirichlet sides alone.
    px, qx, py, qy = (rng.uniform(0.3, 1.2) * (side in neumann) for side in SIDES)
    k, m = (np.pi * rng.integers(1, 3) + qx - px) / lx, (np.pi + qy - py) / ly
    c, gx, gy = rng.normal(size=3)
    w, amplitude, b = rng.uniform(2, 14), rng.uniform(0, 1.2), rng.uniform(-0.5, 0.5)
    numbers = {"k": k, "m": m, "a": px - k * x0, "d": py - m * y0, "c": c, "gx": gx, "gy": gy}
    numbers |= {"w": w, "r": amplitude, "b": b}
    sx, cx, sy, cy = "sin(k*x + a)", "cos(k*x + a)", "sin(m*y + d)", "cos(m*y + d)"
    ux, uy = f"(gx + k*{cx}*{sy})", f"(gy + m*{sx}*{cy})"
    xx, yy, xy = "(2 + r*sin(w*x))", "(2 + r*cos(w*(x + y)))", "(b*cos(y))"
    flux = f"({xx}*{ux} + {xy}*{uy})", f"({xy}*{ux} + {yy}*{uy})"
    source = (
        f"(k^2*{xx} + m^2*{yy})*{sx}*{sy} - 2*{xy}*k*m*{cx}*{cy}"
        f" - (r*w*cos(w*x) - b*sin(y))*{ux} + r*w*sin(w*(x + y))*{uy}"
    )
    normal = dict(zip(SIDES, (f"-{flux[0]}", flux[0], f"-{flux[1]}", flux[1]), strict=True))
    boundary = {
        side: {"neumann": normal[side]} if side in neumann else {"dirichlet": "c + gx*x + gy*y"}
        for side in SIDES
    }

    def u(x, y):
        return c + gx * x + gy * y + np.sin(k * (x - x0) + px) * np.sin(m * (y - y0) + py)

    def gradient(x, y):
        return u(x + 1e-30j, y).imag * 1e30, u(x, y + 1e-30j).imag * 1e30

    def exact_flux(x, y):
        (dx, dy), off = gradient(x, y), b * np.cos(y)
        first, second = 2 + amplitude * np.sin(w * x), 2 + amplitude * np.cos(w * (x + y))
        return first * dx + off * dy, off * dx + second * dy

    boxes, axis = [_inner_box(rng, domain) for _ in range(3)], int(rng.integers(2))
    goals = {
        "mean": {"kind": "mean", "box": boxes[0]},
        "gradient": {"kind": "gradient", "direction": "xy"[axis], "box": boxes[1]},
        "flux": {"kind": "flux", "direction": "xy"[1 - axis], "box": boxes[2]},
    }
    truth = {
        "mean": _mean(u, boxes[0]),
        "gradient": _mean(lambda x, y: gradient(x, y)[axis], boxes[1]),
        "flux": _mean(lambda x, y: exact_flux(x, y)[1 - axis], boxes[2]),
    }
    for side in neumann[:1]:
        line, index = list(domain), SIDES.index(side)
        line[index ^ 1] = domain[index]
        goals["side"], truth["side"] = {"kind": "side_mean", "side": side}, _mean(u, line)
    keys = {
        "domain": domain,
        "parameters": {name: float(value) for name, value in numbers.items()},
        "coefficient": {"xx": xx, "yy": yy, "xy": xy},
        "source": source,
        "boundary": boundary,
        "goals": goals,
        "mesh": {"coarse": rng.integers(1, 4, 2).tolist()},
    }
    return keys, truth


def layered(rng):
    """Layers of wild contrast, one very thin, with a thin source, in odd units, far from zero."""
    length, unit = 10.0 ** rng.integers(-3, 4), 10.0 ** rng.integers(-14, 5)
    start = float(length * rng.choice([0, -3, 1000]))
    cuts = np.sort(rng.uniform(0.05, 0.95, 5))
    cuts[2] = cuts[1] + 10.0 ** -rng.integers(2, 7)
    edges = np.sort(start + length * np.concatenate([[0], cuts, [1]]))
    stated = [Fraction(str(edge)) for edge in edges]
    widths = np.diff(stated).astype(float)
    a = unit * 10 ** rng.uniform(-3, 3, 6)
    a[np.argmin(widths)] *= 10.0 ** rng.choice([-5, 0, 4])
    f = np.zeros(6)
    loaded = rng.integers(6)
    f[loaded] = rng.normal() * unit / length / widths[loaded]
    u0, inflow = float(rng.choice([0, 1e5])), float(rng.normal() * unit / length)
    # The flux is `inflow` at the far side, and grows by the source towards the near one.
    q = inflow + np.append(np.cumsum((f * widths)[::-1])[::-1], 0)
    rise = widths * (q[:-1] + q[1:]) / 2 / a
    u = np.append(0, np.cumsum(rise))
    means = u[:-1] + widths * (2 * q[:-1] + q[1:]) / 6 / a
    i, j = np.sort(rng.choice(7, 2, replace=False))
    span = float(stated[j] - stated[i])
    truth = {
        "mean": u0 + means[i:j] @ widths[i:j] / span,
        "gradient": rise[i:j].sum() / span,
        "flux": (q[i:j] + q[i + 1 : j + 1]) / 2 @ widths[i:j] / span,
        "side": u0 + u[-1],
    }
    axis, height = int(rng.integers(2)), float(length * rng.uniform(0.3, 3))
    near, far, *walls = SIDES[2:] + SIDES[:2] if axis else SIDES

    def box(lo, hi, share=1.0):
        along, across = [float(lo), float(hi)], [0.0, share * height]
        return across + along if axis else along + across

    def field(values):
        pairs = zip(pairwise(edges), values, strict=True)
        return {"background": 1, "boxes": [{"box": box(*e), "value": float(v)} for e, v in pairs]}

    region = box(edges[i], edges[j], 0.6)
    keys = {
        "domain": box(edges[0], edges[-1]),
        "coefficient": field(a),
        "source": field(f),
        "boundary": {near: {"dirichlet": u0}, far: {"neumann": inflow}}
        | {wall: {"neumann": 0} for wall in walls},
        "goals": {
            "mean": {"kind": "mean", "box": region},
            "gradient": {"kind": "gradient", "direction": "xy"[axis], "box": region},
            "flux": {"kind": "flux", "direction": "xy"[axis], "box": region},
            "side": {"kind": "side_mean", "side": far},
        },
        "mesh": {"coarse": rng.integers(1, 4, 2).tolist()},
    }
    return keys, truth


def checkerboard(rng):
    """Four squares with a singular centre. Keller's duality gives the geometric mean."""
    a, b = (10 ** rng.uniform(-2, 2, 2)).tolist()
    boxes = [{"box": box, "value": b} for box in ([0, 0.5, 0, 0.5], [0.5, 1, 0.5, 1])]
    keys = {
        "coefficient": {"background": a, "boxes": boxes},
        "boundary": ACROSS,
        "goals": EFFECTIVE,
        "mesh": {"coarse": rng.integers(1, 4, 2).tolist()},
    }
    return keys, {"q": np.sqrt(a * b)}


FAMILIES = (manufactured, layered, checkerboard)
