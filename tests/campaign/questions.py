"""A problem and its goals in a form that the campaign can transform exactly, and then solve.

The keys are those of `make_problem`, in one spelling: coordinates are fractions, data is text or
arrays, every side is given under its name in a volume, and every region has a list of `boxes`.
Only the library's public functions are used.
"""

import copy
import math
import re
import tempfile
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from itertools import combinations_with_replacement
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml

from msfem import certify, make_problem, upscale

AXES = "xyz"
CLOSED = {"neumann": "0"}
DERIVED = "tortuosity", "formation_factor"
_PLANE_SIDES = {"left": "xmin", "right": "xmax", "bottom": "ymin", "top": "ymax"}
SECONDS = 1.5  # for one solve: a slow one gives a wider interval, or none


class Bounds(NamedTuple):
    """The ends of an interval, as fractions or infinities."""

    lower: Fraction | float
    upper: Fraction | float

    @classmethod
    def of(cls, interval):
        lower, upper = interval.lower, interval.upper
        assert lower <= upper, f"the ends are out of order: [{lower}, {upper}]"
        return cls(*(Fraction(end) if math.isfinite(end) else end for end in (lower, upper)))

    def __repr__(self):
        return f"[{float(self.lower)}, {float(self.upper)}]"


class Place(NamedTuple):
    """Where a datum is kept in the keys, and what it stands for."""

    holder: dict
    key: str
    role: str
    """One of coefficient, source, potential, inflow, side transfer and leakage transfer."""
    takes_boxes: bool

    @property
    def value(self):
        return self.holder[self.key]

    def put(self, value):
        self.holder[self.key] = value


def text(number):
    """Spell a fraction exactly: as a decimal if it is one, and else as a quotient."""
    number = Fraction(number)
    for places in range(80):
        if (scaled := number * 10**places).denominator == 1:
            return str(Decimal(f"{scaled.numerator}e-{places}"))
    return str(number)


def substituted(formula, axis, replacement):
    return re.sub(rf"\b{AXES[axis]}\b", lambda _: f"({replacement})", formula)


def varies(formula, axes=AXES):
    return bool(re.search(rf"\b[{axes}]\b", formula))


def is_zero(datum):
    return isinstance(datum, str) and bool(re.fullmatch(r"-?0(\.0*)?(E[-+]?\d+)?", datum))


def sides_of(axis):
    return AXES[axis] + "min", AXES[axis] + "max"


@dataclass
class Question:
    """What to ask of `certify`, or of `upscale` if there is an `upscaling` boundary.

    The goals of `upscale` are written {kind: effective or a derived quantity, entry: x or xy}.
    """

    keys: dict
    upscaling: str | None = None
    conversions: dict = field(default_factory=dict)
    """For each goal, (a, b) such that its value is a times the one first asked for, plus b."""

    @classmethod
    def for_certify(cls, keys):
        keys = {"source": "0", "boundary": {}, "fixed": {}} | _uniform(keys)
        given = {_PLANE_SIDES.get(name, name): side for name, side in keys["boundary"].items()}
        names = [name for axis in range(len(keys["domain"]) // 2) for name in sides_of(axis)]
        keys["boundary"] = {name: given.get(name, {"dirichlet": "0"}) for name in names}
        for region in keys["fixed"].values():
            if "box" in region:
                region["boxes"] = [region.pop("box")]
        for goal in keys["goals"].values():
            for key in goal.keys() & {"side", "through"}:
                goal[key] = _PLANE_SIDES.get(goal[key], goal[key])
        return cls(keys)

    @classmethod
    def for_upscale(cls, medium, cell_size=None, direction=None, boundary="fixed"):
        """The medium is an array, or the keys `domain` and `coefficient`."""
        if isinstance(medium, np.ndarray):
            sizes = np.broadcast_to(1 if cell_size is None else cell_size, medium.ndim)
            pairs = zip(sizes, medium.shape[::-1], strict=True)
            domain = [end for size, count in pairs for end in (0, Fraction(str(size)) * count)]
            medium = {"domain": domain, "coefficient": medium}
        axes = str(direction or AXES[: len(medium["domain"]) // 2])
        entries = axes
        if boundary != "fixed":
            entries = map("".join, combinations_with_replacement(axes, 2))
        goals = {entry: {"kind": "effective", "entry": entry} for entry in entries}
        for kind in DERIVED:
            goals |= {f"{kind}.{axis}": {"kind": kind, "entry": axis} for axis in axes}
        return cls(_uniform(medium) | {"goals": goals}, boundary)

    def copy(self):
        return copy.deepcopy(self)

    @property
    def axes(self):
        return range(len(self.keys["domain"]) // 2)

    @property
    def goals(self):
        return self.keys["goals"]

    @property
    def sides(self):
        return self.keys.get("boundary", {})

    @property
    def regions(self):
        return self.keys.get("fixed", {})

    @property
    def is_tensor(self):
        return isinstance(self.keys["coefficient"], dict) and "xx" in self.keys["coefficient"]

    def extent(self, axis):
        return self.keys["domain"][2 * axis : 2 * axis + 2]

    def length(self, axis):
        start, stop = self.extent(axis)
        return stop - start

    def is_periodic(self, axis):
        return "periodic" in (self.upscaling, self.sides.get(sides_of(axis)[0]))

    def data(self):
        """Yield the place of each datum."""
        keys = self.keys
        if self.is_tensor:
            for entry in keys["coefficient"]:
                yield Place(keys["coefficient"], entry, "coefficient", True)
        else:
            yield Place(keys, "coefficient", "coefficient", True)
        if "source" in keys:
            yield Place(keys, "source", "source", True)
        if "leakage" in keys:
            yield Place(keys["leakage"], "transfer", "leakage transfer", True)
            yield Place(keys["leakage"], "value", "potential", True)
        for region in self.regions.values():
            yield Place(region, "value", "potential", False)
        for side in self.sides.values():
            if "dirichlet" in side:
                yield Place(side, "dirichlet", "potential", False)
            elif "neumann" in side:
                yield Place(side, "neumann", "inflow", False)
            elif "robin" in side:
                yield Place(side["robin"], "transfer", "side transfer", False)
                yield Place(side["robin"], "value", "potential", False)

    def pieces(self):
        """Yield the place of each formula and each array that the data is made of."""
        for place in self.data():
            if isinstance(place.value, dict):
                yield place._replace(holder=place.value, key="background")
                for box in place.value["boxes"]:
                    yield place._replace(holder=box, key="value")
            else:
                yield place

    def formulas(self):
        return [place for place in self.pieces() if isinstance(place.value, str)]

    def arrays(self):
        return [place for place in self.pieces() if isinstance(place.value, np.ndarray)]

    def boxes(self):
        """Yield the domain and every box, as lists that may be changed in place."""
        yield self.keys["domain"]
        for place in self.data():
            if isinstance(place.value, dict):
                yield from (item["box"] for item in place.value["boxes"])
        for region in self.regions.values():
            yield from region["boxes"]
        for goal in self.goals.values():
            yield from (goal[key] for key in ("box", "relative_to") if key in goal)

    def lines(self, axis):
        """Return every stated coordinate along an axis of the domain, in order."""
        start, stop = self.extent(axis)
        lines = {end for box in self.boxes() for end in box[2 * axis : 2 * axis + 2]}
        for place in self.arrays():
            count = place.value.shape[-1 - axis]
            lines |= {start + (stop - start) * k / count for k in range(count)}
        return sorted(line for line in lines if start <= line <= stop)

    def convert(self, name, factor, offset=0):
        """Record that a goal is now `factor` times what it was, plus `offset`."""
        old_factor, old_offset = self.conversions.get(name, (1, 0))
        self.conversions[name] = factor * old_factor, factor * old_offset + offset

    def solved(self, tolerance, steps):
        """Return bounds on the numbers that were first asked for."""
        if self.upscaling:
            intervals = self._upscaled(tolerance)
        else:
            problem = make_problem(**_plain(self.keys))
            limits = {"max_steps": steps, "max_time": SECONDS, "jobs": 1}
            intervals = certify(problem, tolerance=tolerance, **limits).goals
        bounds = {}
        for name, interval in intervals.items():
            factor, offset = self.conversions.get(name, (1, 0))
            bounds[name] = Bounds(*sorted((end - offset) / factor for end in Bounds.of(interval)))
        return bounds

    def _upscaled(self, tolerance):
        """`upscale` has no limit on its steps, so it is asked for less."""
        directions = sorted({axis for goal in self.goals.values() for axis in goal["entry"]})
        with tempfile.TemporaryDirectory() as folder:
            result = upscale(
                self.written(Path(folder, "medium.yaml")),
                direction=directions,
                boundary=self.upscaling,
                tolerance=max(tolerance, 0.01 if len(self.axes) == 2 else 0.1),
                max_time=SECONDS,
                jobs=1,
            )
        intervals = {}
        for name, goal in self.goals.items():
            table = result.goals if goal["kind"] == "effective" else getattr(result, goal["kind"])
            if interval := (table or {}).get(goal["entry"]):
                intervals[name] = interval
        return intervals

    def written(self, path):
        """Write the problem file, with its arrays beside it, and return its path."""
        question = self.copy()
        for k, place in enumerate(question.arrays()):
            np.save(path.with_name(name := f"{path.stem}_{k}.npy"), place.value)
            place.put({"file": name, "origin": "lower"})
        if self.upscaling:
            del question.keys["goals"]
        keys = _plain(question.keys)
        path.write_text(yaml.safe_dump(keys, sort_keys=False, default_flow_style=None, width=100))
        return path


def _uniform(part, is_box=False):
    """Copy some keys, with fractions for their coordinates and text for their other numbers."""
    if isinstance(part, dict):
        boxed = "domain", "box", "boxes", "relative_to"
        return {str(key): _uniform(value, key in boxed) for key, value in part.items()}
    if isinstance(part, list | tuple):
        return [_uniform(item, is_box) for item in part]
    if isinstance(part, np.ndarray):
        return np.array(part, float)
    return Fraction(str(part)) if is_box else str(part)


def _plain(part):
    """Copy some keys, with text for their fractions."""
    if isinstance(part, dict):
        return {key: _plain(value) for key, value in part.items()}
    if isinstance(part, list):
        return [_plain(item) for item in part]
    return text(part) if isinstance(part, Fraction) else part
