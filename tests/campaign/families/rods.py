"""Layers with any conditions, extruded to two or three dimensions, and solved here to 120 digits.

Units, offsets and contrasts are wild. All data is given as decimals, so the truth is exact.
"""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise

import mpmath
import numpy as np

CLOSED = {"neumann": 0}


def decimal(value, digits=3):
    return Decimal(f"{value:.{digits}g}")


def exact(value):
    return mpmath.mpf(str(value))


@dataclass
class Layer:
    """It has −(a u′)′ + c(u − outside) = f, unless it is `held` at a value or a is zero."""

    width: Decimal
    a: Decimal
    f: Decimal = Decimal(0)
    c: Decimal = Decimal(0)
    outside: Decimal = Decimal(0)
    held: Decimal | None = None

    @property
    def conducts(self):
        return self.a > 0 and self.held is None

    def squeeze(self, rng):
        """Make it about as thin as a rounding. It may keep its resistance, load and leak."""
        share = Decimal(10) ** -int(rng.integers(9, 18))
        self.width *= share
        self.a *= share ** int(rng.choice([1, 1, 0, -1]))
        self.f /= share ** int(rng.integers(2))
        self.c /= share ** int(rng.integers(2))

    def response(self):
        """What enters at each end is `own`·u there − `other`·u at the other end − `load`."""
        w, a, f, c, outside = map(exact, (self.width, self.a, self.f, self.c, self.outside))
        if not c:
            return a / w, a / w, f * w / 2
        k = mpmath.sqrt(c / a)
        own, other = a * k * mpmath.coth(k * w), a * k * mpmath.csch(k * w)
        return own, other, (own - other) * (outside + f / c)

    def entering(self, here, there):
        if not self.conducts:
            return 0
        own, other, load = self.response()
        return own * here - other * there - load

    def leak(self, first, last):
        lost = self.entering(first, last) + self.entering(last, first)
        return -lost - exact(self.f * self.width) if self.conducts and self.c else 0

    def integral(self, first, last):
        """Of u."""
        w, a, f, c, outside = map(exact, (self.width, self.a, self.f, self.c, self.outside))
        if not self.conducts:
            return w * exact(self.held or 0)
        if c:
            return w * outside - self.leak(first, last) / c
        return w * (first + last) / 2 + f * w**3 / 12 / a


class Rod:
    """`features` are some of fixed, leakage, robin, periodic, closed, insulators and slivers."""

    def __init__(self, rng, features):
        self.rng, self.dimension = rng, int(rng.integers(2, 4))
        self.axis, n = int(rng.integers(self.dimension)), int(rng.integers(3, 7))
        length, unit, rise = (10.0 ** int(rng.integers(*r)) for r in ((-6, 6), (-14, 8), (-6, 6)))
        datum, decades = decimal(rise * rng.choice([0, 0, -30, 1e6])), rng.choice([0.5, 2, 5])

        def level():
            return datum + decimal(rise * rng.normal())

        def conductance(power, most):
            return decimal(unit / length**power * 10 ** rng.uniform(-2 * decades, most))

        widths = length * rng.uniform(0.1, 0.5, n) * rng.choice([1, 1e-4], n, p=[0.9, 0.1])
        values = unit * 10 ** rng.uniform(-decades, decades, n)
        self.layers = layers = list(map(Layer, map(decimal, widths), map(decimal, values)))
        start = decimal(length * rng.choice([0, -0.7, 1000]))
        self.is_periodic, is_loaded = "periodic" in features, rng.random() < 0.7
        self.nodes = [*range(n), 0 if self.is_periodic else n]
        for layer in layers:
            if is_loaded and rng.random() < 0.6:
                layer.f = decimal(rng.normal() * unit * rise / length**2)
            if "leakage" in features and rng.random() < 0.6:
                layer.c, layer.outside = conductance(2, 2), level()
        if "slivers" in features:
            for k in rng.permutation(n)[: rng.integers(1, 3)]:
                layers[k].squeeze(rng)
        self.edges = np.cumsum([start, *(layer.width for layer in layers)])
        self.ends = [] if self.is_periodic else [{"dirichlet": level()}, {"dirichlet": level()}]
        for end in range(len(self.ends)):
            if "robin" in features and rng.random() < 0.8:
                self.ends[end] = {"robin": {"transfer": conductance(1, 6), "value": level()}}
            elif "closed" in features or rng.random() < 0.4:
                self.ends[end] = {
                    "neumann": decimal(is_loaded * rng.normal() * unit * rise / length)
                }
        self.sets = {
            self.side(end): ([end * n], side["dirichlet"])
            for end, side in enumerate(self.ends)
            if "dirichlet" in side
        }
        self.regions, spare, *others = {}, *rng.permutation(n).tolist()
        for k in others[:2] if "fixed" in features else ():
            span = [k + int(rng.integers(2))] if rng.random() < 0.5 else [k, k + 1]
            if not {self.nodes[j] for j in span} & self.fixed.keys() and spare not in span[:-1]:
                self.regions[f"region{k}"] = self.sets[f"region{k}"] = span, level()
                layers[k].held = self.sets[f"region{k}"][1] if len(span) > 1 else None
        if "insulators" in features and layers[others[-1]].held is None and rng.random() < 0.7:
            layers[others[-1]].a = Decimal(0)
        self.across = [decimal(length * 10 ** rng.uniform(-1, 1)) for _ in range(self.dimension)]
        self.open_share = Decimal("0.75" if "insulators" in features else 1)
        self.floating = self._floating()
        self._balance()

    @property
    def fixed(self):
        return {self.nodes[k]: value for span, value in self.sets.values() for k in span}

    def side(self, end, axis=None):
        return "xyz"[self.axis if axis is None else axis] + ("min", "max")[end]

    def _free_ends(self):
        """Each with its node, its layer and its condition."""
        for end, side in enumerate(self.ends):
            node, layer = end * len(self.layers), self.layers[-end]
            if layer.conducts and node not in self.fixed:
                yield end, node, side

    def _floating(self):
        """The layers of each piece that nothing ties to a value."""
        pieces = np.arange(len(self.nodes))
        live = [k for k, layer in enumerate(self.layers) if layer.conducts]
        for k in live:
            pieces[pieces == pieces[self.nodes[k + 1]]] = pieces[k]
        tied = [*self.fixed, *(k for k in live if self.layers[k].c)]
        tied += [node for _, node, side in self._free_ends() if "robin" in side]
        loose = sorted(set(pieces[live]) - set(pieces[tied]))
        return [[k for k in live if pieces[k] == piece] for piece in loose]

    def _balance(self):
        """The last source of each loose piece takes out what the rest brings in."""
        for piece in self.floating:
            *others, last = (self.layers[k] for k in piece)
            net = sum(layer.f * layer.width for layer in others)
            for end, node, side in self._free_ends():
                net += side["neumann"] if node - end in piece else 0
            last.f = -net / last.width

    def solved(self):
        """u at the edges."""
        size = len(self.nodes)
        matrix, loads = mpmath.zeros(size), mpmath.zeros(size, 1)
        for layer, (i, j) in zip(self.layers, pairwise(self.nodes), strict=True):
            for here, there in ((i, j), (j, i)) if layer.conducts else ():
                own, other, load = layer.response()
                matrix[here, here] += own
                matrix[here, there] -= other
                loads[here] += load
        for _, node, side in self._free_ends():
            transfer, value = map(exact, side.get("robin", {0: 0, 1: 0}).values())
            matrix[node, node] += transfer
            loads[node] += transfer * value + exact(side.get("neumann", 0))
        idle = [k for k in range(size) if not matrix[k, k]] + [p[0] for p in self.floating]
        for node, value in (dict.fromkeys(idle, 0) | self.fixed).items():
            matrix[node, :] = 0
            matrix[node, node], loads[node] = 1, exact(value)
        found = mpmath.lu_solve(matrix, loads)
        return [found[node] for node in self.nodes]

    def box(self, first, last, share=Decimal(1)):
        """Between two edges, and over a share of the first axis across."""
        ends = [[0, size] for size in self.across]
        ends[self.axis - 1][1] *= share
        ends[self.axis] = self.edges[first], self.edges[last]
        return [str(end) for pair in ends for end in pair]

    def keys(self):
        def field(name, factor=1):
            boxes = [
                {"box": self.box(k, k + 1, self.open_share), "value": str(factor * value)}
                for k, value in enumerate(getattr(layer, name) for layer in self.layers)
            ]
            return {"background": 0, "boxes": boxes}

        def spelled(part):
            return {k: spelled(v) for k, v in part.items()} if isinstance(part, dict) else str(part)

        axes, boundary = range(self.dimension), {}
        for axis in axes:
            sides = 2 * ["periodic" if self.rng.random() < 0.3 else CLOSED]
            if axis == self.axis:
                sides = self.ends or 2 * ["periodic"]
            boundary |= {self.side(end, axis): spelled(side) for end, side in enumerate(sides)}
        factors = [
            1 if axis == self.axis else self.rng.choice([1, 1, 1000]).item() for axis in axes
        ]
        keys = {
            "domain": self.box(0, -1),
            "coefficient": {2 * "xyz"[a]: field("a", factors[a]) for a in axes},
            "source": field("f"),
            "boundary": boundary,
            "fixed": {
                name: {"box": self.box(span[0], span[-1], self.open_share), "value": str(value)}
                for name, (span, value) in self.regions.items()
            },
        }
        if any(layer.c for layer in self.layers):
            keys["leakage"] = {"transfer": field("c"), "value": field("outside")}
        return keys

    def flows(self, u):
        """What enters by each way, for each unit of area."""
        into = {node: mpmath.mpf(0) for node in self.nodes}
        for k, layer in enumerate(self.layers):
            into[self.nodes[k]] += layer.entering(u[k], u[k + 1])
            into[self.nodes[k + 1]] += layer.entering(u[k + 1], u[k])
        found = {}
        for end, (here, there) in enumerate([u[:2], u[:-3:-1]]):
            is_free = self.nodes[-end] not in self.fixed
            if is_free or not self.is_periodic:
                found[self.side(end)] = is_free * self.layers[-end].entering(here, there)
        for name, (span, _) in self.sets.items():
            found[name] = sum(into[self.nodes[k]] for k in span)
        if any(layer.c for layer in self.layers):
            found["leakage"] = sum(map(Layer.leak, self.layers, u, u[1:]))
        return found

    def _span(self, allowed):
        """Some layers in a row, of which the first is not an insulator."""
        first = last = int(self.rng.choice(allowed))
        while last + 1 in (allowed if self.floating else range(len(self.layers))):
            last += 1
        return range(first, self.rng.integers(first, last + 1) + 1)

    def goals(self, u):
        """Each with its truth."""
        layers, present = self.layers, [k for k, layer in enumerate(self.layers) if layer.a]
        allowed = self.floating[0] if self.floating else present
        spans, direction = [self._span(allowed) for _ in range(3)], "xyz"[self.axis]
        boxes = [self.box(span.start, span.stop) for span in spans]
        sizes = [exact(sum(layers[k].width for k in span if layers[k].a)) for span in spans]
        first, second = (
            sum(layers[k].integral(u[k], u[k + 1]) for k in span) / size
            for span, size in zip(spans[:2], sizes, strict=False)
        )
        rises = {k: u[k + 1] - u[k] for k in spans[2] if layers[k].conducts}
        whole = exact(sum(layers[k].width for k in spans[2]) / self.open_share)
        flux = sum(exact(layers[k].a) * rise for k, rise in rises.items()) / whole
        mean, along = {"kind": "mean", "box": boxes[0]}, {"direction": direction, "box": boxes[2]}
        yield mean | {"relative_to": boxes[1]}, first - second
        yield {"kind": "gradient"} | along, sum(rises.values()) / sizes[2]
        yield {"kind": "flux"} | along, flux
        area = exact(np.prod(np.delete(self.across, self.axis)) * self.open_share)
        for name, flow in self.flows(u).items():
            yield {"kind": "flow", "through": name}, area * flow
        if not self.floating:
            yield mean, first
            for end in (0, 1):
                if self.side(end) not in self.sets and layers[-end].a:
                    yield {"kind": "side_mean", "side": self.side(end)}, u[-end]


def rod(rng, features):
    """The keys, and each goal with its truth."""
    drawn = Rod(rng, features)
    with mpmath.workdps(120):
        goals = list(drawn.goals(drawn.solved()))
        return drawn.keys(), [(g, Fraction(str(mpmath.chop(t, 1e-70)))) for g, t in goals]
