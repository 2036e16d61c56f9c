"""Manufactured solutions that vary along every axis, with any conditions.

Formulas are written in X, Y and Z, which count the cells of a grid. On one cell, a plane has a full
tensor of formulas. On several, u has no slope across their faces, so each may have any multiple of
A, or none. The truths are Gauss sums of the same formulas, evaluated by Python.
"""

import re
from decimal import Decimal
from fractions import Fraction
from itertools import product
from math import prod

import numpy as np
from rods import decimal

NAMES = "XYZ"
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(24)


def mean(formula, box):
    """A box has two ends for each axis."""
    points = np.ix_(*(start + (stop - start) * (_POINTS + 1) / 2 for start, stop in box))
    names = {"sin": np.sin, "cos": np.cos, "pi": np.pi} | dict(zip(NAMES, points, strict=False))
    values = np.broadcast_to(eval(formula, names), len(box) * _POINTS.shape)
    for _ in box:
        values = values @ _WEIGHTS / 2
    return float(values)


class Wave:
    """`features` are some of fixed, leakage, robin, periodic, closed, curved and insulators."""

    def __init__(self, rng, features):
        self.rng, self.features = rng, features
        self.axes = axes = range(2 + (rng.random() < 0.2))
        is_grid = "insulators" in features or rng.random() < 0.2
        self.shape = shape = (
            rng.integers(2, 6 - len(axes), len(axes)) if is_grid else np.ones(len(axes), int)
        )
        length, unit, rise = (10.0 ** int(rng.integers(*r)) for r in ((-6, 6), (-14, 8), (-6, 6)))
        self.length, self.unit, self.rise = length, unit, rise
        self.sizes = [decimal(length * 10 ** rng.uniform(-0.5, 0.5)) for _ in axes]
        self.starts = [decimal(length * rng.choice([0, 0, -0.7, 100])) for _ in axes]
        self.datum = decimal(rise * rng.choice([0, 0, -30, 1e4]))
        self.periodic = [
            a for a in axes if "periodic" in features and (rng.random() < 0.5 or not a)
        ]
        self.multiples = 10 ** (rng.uniform(-1, 1, shape) * rng.choice([0.5, 0.5, 3]))
        if "insulators" in features:
            self.multiples.flat[rng.integers(1, shape.prod())] = 0.0
            self.multiples[(0, 0, 0)[: len(axes)]] = 1.0
        self.waves, self.slopes = [], []
        for axis in axes:
            is_periodic = axis in self.periodic
            rate = "pi" if is_grid else f"{rng.uniform(0.5, 4):.2f}"
            rate = "2*pi" if is_periodic and shape[axis] % 2 else rate
            self.waves.append((rate, 0 if is_grid else round(rng.uniform(0, 6), 2)))
            self.slopes.append(0 if is_grid or is_periodic else round(rng.normal(), 2))
        self._draw_tensor(len(axes) == 2 and not is_grid)

    def _draw_tensor(self, varies):
        """Its entries, and the sum of the slopes of each column, in cells."""
        scales = self.rng.choice([1, 1, 0.1], 3)
        self.tensor = {(a, a): f"{scales[a]}" for a in self.axes}
        self.bends = dict.fromkeys(self.axes, "0")
        if varies:
            r, b = round(self.rng.uniform(0, 1.2), 2), self.rng.choice([0, 0.5, -0.3])
            self.tensor = {(0, 0): f"(2 + {r}*sin(2*pi*X))", (1, 1): f"(2 + {r}*cos(2*pi*(X + Y)))"}
            self.tensor |= {(0, 1): f"({b}*cos(2*pi*Y))"} if b else {}
            slope = f"2*pi/{self.sizes[1]}*(-{b}*sin(2*pi*Y))"
            self.bends = {
                0: f"(2*pi/{self.sizes[0]}*{r}*cos(2*pi*X) + {slope})",
                1: f"(2*pi/{self.sizes[1]}*(-{r})*sin(2*pi*(X + Y)))",
            }

    def u(self, *along):
        """Less the datum, or its derivative along these axes."""
        factors = []
        for axis, (rate, phase) in enumerate(self.waves):
            angle, step = f"({rate}*{NAMES[axis]} + {phase})", f"({rate}/{self.sizes[axis]})"
            forms = f"cos{angle}", f"(-{step}*sin{angle})", f"(-{step}**2*cos{angle})"
            factors.append(forms[along.count(axis)])
        terms = ["*".join(factors)]
        if not along:
            terms += [f"{slope}*{NAMES[axis]}" for axis, slope in enumerate(self.slopes)]
        elif len(along) == 1:
            terms.append(f"{self.slopes[along[0]]}/{self.sizes[along[0]]}")
        return f"({self.rise}*({' + '.join(terms)}))"

    def _row(self, axis):
        return [(sum(pair) - axis, entry) for pair, entry in self.tensor.items() if axis in pair]

    def multiple(self, cell):
        return decimal(self.unit * self.multiples[cell])

    def flux(self, cell, axis):
        terms = (f"{entry}*{self.u(other)}" for other, entry in self._row(axis))
        return f"({self.multiple(cell)}*({' + '.join(terms)}))"

    def spreading(self, cell):
        """The divergence of the flux."""
        terms = [f"{e}*{self.u(a, other)}" for a in self.axes for other, e in self._row(a)]
        terms += [f"{bend}*{self.u(a)}" for a, bend in self.bends.items()]
        return f"({self.multiple(cell)}*({' + '.join(terms)}))"

    def stated(self, formula):
        def counted(match):
            axis = NAMES.index(match[0])
            return f"(({'xyz'[axis]} - ({self.starts[axis]}))/{self.sizes[axis]})"

        return re.sub("[XYZ]", counted, formula)

    def placed(self, box):
        pairs = zip(box, self.starts, self.sizes, strict=True)
        return [str(start + size * Decimal(str(end))) for e, start, size in pairs for end in e]

    def parts(self, box):
        """The cells that a box meets, each with its part of the box and the measure of that."""
        for cell in np.ndindex(*self.shape):
            part = [(max(a, k), min(b, k + 1)) for (a, b), k in zip(box, cell, strict=True)]
            if all(
                lo < hi or lo == hi == a == b for (lo, hi), (a, b) in zip(part, box, strict=True)
            ):
                sizes = zip(part, self.sizes, strict=True)
                yield cell, part, prod((hi - lo) * float(size) or 1.0 for (lo, hi), size in sizes)

    def integral(self, formula, box):
        """Of a formula for each cell, where they conduct."""
        parts = [part for part in self.parts(box) if self.multiples[part[0]]]
        return sum(size * mean(formula(cell), part) for cell, part, size in parts)

    def average(self, formula, box):
        return self.integral(formula, box) / self.integral(lambda _: "1.0", box)

    def field(self, formula):
        whole = [(0, n) for n in self.shape]
        boxes = [
            {"box": self.placed(part), "value": self.stated(formula(cell))}
            for cell, part, _ in self.parts(whole)
            if self.multiples[cell]
        ]
        return {"background": 0, "boxes": boxes}

    def wall(self, axis, end):
        return [(end * n, end * n) if a == axis else (0, n) for a, n in enumerate(self.shape)]

    def may_vary(self):
        """Formulas are slow in a volume."""
        return self.rng.random() < (0.5 if len(self.axes) == 2 else 0.15)

    def transfer(self, power):
        size = decimal(self.unit / self.length**power * 10 ** self.rng.uniform(-3, 3))
        return f"({size}*(2 + sin(X + 2*Y)))" if self.may_vary() else f"{size}"

    def sides(self):
        """The condition of each, by its axis and its end."""
        first, level, found = (0,) * len(self.axes), f"{self.datum} + {self.u()}", {}
        kinds = ["neumann", *(k for k in ("robin", "robin") if k in self.features)]
        kinds += ["dirichlet"] * ("closed" not in self.features) * (1 + ("curved" in self.features))
        for axis, end in product(self.axes, (0, 1)):
            # Between cells there is no flow, so the first cell's formula serves them all.
            inflow = f"{2 * end - 1}*{self.flux(first, axis)}" if self.shape.max() == 1 else "0"
            kind, transfer = str(self.rng.choice(kinds)), self.transfer(1)
            found[axis, end] = "periodic" if axis in self.periodic else {
                kind: {
                    "dirichlet": self.stated(level),
                    "neumann": self.stated(inflow),
                    "robin": {
                        "transfer": self.stated(transfer),
                        "value": self.stated(f"{level} + {inflow}/{transfer}"),
                    },
                }[kind]
            }  # fmt: skip
        return found

    def any_box(self, is_clear=False):
        """With a corner in the first cell, and clear of the region if it must be."""
        stops = (round(self.rng.uniform(0.5, n), 2) for n in self.shape)
        box = [(round(self.rng.uniform(0, 0.4), 2), stop) for stop in stops]
        return [(box[0][0], 0.5), *box[1:]] if is_clear else box

    def region(self):
        """In the first cell, and what enters through it. A flat one takes nothing out."""
        box, first = [(0.6, 0.8), *len(self.axes[1:]) * [(0.3, 0.7)]], (0,) * len(self.axes)
        if self.rng.random() < 0.3:
            return [(0.7, 0.7), *box[1:]], 0.0
        return box, -self.integral(lambda _: self.spreading(first), box)


def wave(rng, features):
    """The keys, and each goal with its truth."""
    w = Wave(rng, features)
    whole, sides, goals = [(0, n) for n in w.shape], w.sides(), []
    names = {(axis, end): "xyz"[axis] + ("min", "max")[end] for axis, end in sides}
    entries = {"xyz"[i] + "xyz"[j]: entry for (i, j), entry in w.tensor.items()}
    keys = {
        "domain": w.placed(whole),
        "coefficient": {
            name: w.field(lambda cell, entry=entry: f"{w.multiple(cell)}*{entry}")
            for name, entry in entries.items()
        },
        "boundary": {names[wall]: side for wall, side in sides.items()},
    }
    solid, leak = [], "0"
    if "fixed" in features:
        box, entering = w.region()
        keys["fixed"] = {"well": {"box": w.placed(box), "value": w.stated(f"{w.datum} + {w.u()}")}}
        goals.append(({"kind": "flow", "through": "well"}, entering))
        solid += [box] * (box[0][0] < box[0][1])
    if "leakage" in features:
        transfer, value = w.transfer(2), f"{w.rise}*cos({'X - Y' if w.may_vary() else 1})"
        leak, value = f"{transfer}*({value} - {w.u()})", w.stated(f"{w.datum} + {value}")
        keys["leakage"] = {"transfer": w.field(lambda _: transfer), "value": value}
        total, *held = (w.integral(lambda _: leak, box) for box in (whole, *solid))
        goals.append(({"kind": "flow", "through": "leakage"}, total - sum(held)))
    keys["source"] = w.field(lambda cell: f"-{w.spreading(cell)} - {leak}")
    held = [wall for wall, side in sides.items() if "dirichlet" in side]
    is_tied = held or features & {"fixed", "leakage"} or any("robin" in s for s in sides.values())
    for (axis, end), side in sides.items():
        wall, name = w.wall(axis, end), names[axis, end]
        touches = any(other != axis for other, _ in held)
        if not touches or not (side == "periodic" or "dirichlet" in side):
            flow = (2 * end - 1) * w.integral(lambda cell, a=axis: w.flux(cell, a), wall)
            goals.append(({"kind": "flow", "through": name}, flow * (w.shape.max() == 1)))
        if is_tied and "dirichlet" not in side:
            level = Fraction(w.datum) + Fraction(w.average(lambda _: w.u(), wall))
            goals.append(({"kind": "side_mean", "side": name}, level))
    boxes, axis = (
        [w.any_box(k == 2 and "fixed" in features) for k in range(3)],
        int(rng.choice(w.axes)),
    )
    first, second = (w.average(lambda _: w.u(), box) for box in boxes[:2])
    level, along = {"kind": "mean", "box": w.placed(boxes[0])}, {"direction": "xyz"[axis]}
    along["box"], size = w.placed(boxes[2]), sum(size for *_, size in w.parts(boxes[2]))
    goals += [
        (level | {"relative_to": w.placed(boxes[1])}, first - second),
        ({"kind": "gradient"} | along, w.average(lambda _: w.u(axis), boxes[2])),
        ({"kind": "flux"} | along, w.integral(lambda c: w.flux(c, axis), boxes[2]) / size),
    ]
    return keys, goals + [(level, Fraction(w.datum) + Fraction(first))] * bool(is_tied)
