"""Transformations that state a problem in other units or coordinates, in exact arithmetic.

Each changes a `Question` in place, and returns whether it could be applied.
"""

import math
from fractions import Fraction

import numpy as np
from questions import AXES, DERIVED, is_zero, sides_of, substituted, text, varies

MAP_ORIGINS = "5e6", "4512345.678", "-2.5e5", "654321.1", "1e3", "-0.7"
# The powers of the units of length, of the coefficient and of u.
_DIMENSIONS = {
    "coefficient": (0, 1, 0),
    "source": (-2, 1, 1),
    "potential": (0, 0, 1),
    "inflow": (-1, 1, 1),
    "side transfer": (-1, 1, 0),
    "leakage transfer": (-2, 1, 0),
    "mean": (0, 0, 1),
    "side_mean": (0, 0, 1),
    "gradient": (-1, 0, 1),
    "flux": (-1, 1, 1),
    "effective": (0, 1, 0),
} | dict.fromkeys(DERIVED, (0, 0, 0))


def change_units(rng, question):
    """Multiply lengths, the coefficient and u by factors from 1e-12 to 1e12.

    An array's products are rounded, by far less than the 128ε that the proof allows its values.
    """
    decades = [math.log10(question.length(axis)) for axis in question.axes]
    least, most = max(-12, math.ceil(-14 - min(decades))), min(12, math.floor(14 - max(decades)))
    exponents = rng.integers(least, most + 1), *rng.integers(-12, 13, 2)
    units = [Fraction(10) ** int(exponent) for exponent in exponents]
    units[0] *= Fraction(rng.choice(["1", "1", "0.3048"]))

    def unit_of(powers):
        return math.prod(unit**power for unit, power in zip(units, powers, strict=True))

    for axis in question.axes:
        _map_axis(question, axis, units[0], 0)
    for place in question.pieces():
        factor = unit_of(_DIMENSIONS[place.role])
        if isinstance(place.value, np.ndarray):
            place.put(place.value * float(factor))
        elif not is_zero(place.value):
            place.put(f"{text(factor)}*({place.value})")
    dimensions = _DIMENSIONS | {"flow": (len(question.axes) - 2, 1, 1)}
    for name, goal in question.goals.items():
        question.convert(name, unit_of(dimensions[goal["kind"]]))
    return True


def move_origin(rng, question):
    """Move the domain to map coordinates, or as far as leaves its sides seven digits."""
    for axis in question.axes:
        origin = Fraction(rng.choice(MAP_ORIGINS))
        while abs(origin) > 10**9 * question.length(axis):
            origin /= 10
        _map_axis(question, axis, 1, origin - question.extent(axis)[0])
    return True


def raise_datum(rng, question):
    """Add a constant to u, as from a gauge pressure to an absolute one."""
    places = [place for place in question.formulas() if place.role == "potential"]
    rise = Fraction(rng.choice(["273.15", "101325", "-1e7", "0.1"]))
    for place in places:
        place.put(f"{place.value} + {text(rise)}")
    for name, goal in question.goals.items():
        if goal["kind"] in ("mean", "side_mean") and "relative_to" not in goal:
            question.convert(name, 1, rise)
    return bool(places)


def mirror(rng, question):
    """Reflect the problem in the middle of one axis."""
    axis = int(rng.choice(question.axes))
    _map_axis(question, axis, -1, sum(question.extent(axis)))
    for place in question.arrays():
        place.put(np.flip(place.value, -1 - axis))
    for place in list(question.data()):
        if place.key == "xy":
            _negate(place)
    first, last = sides_of(axis)
    if sides := question.sides:
        sides[first], sides[last] = sides[last], sides[first]
    for name, goal in question.goals.items():
        for key in goal.keys() & {"side", "through"}:
            goal[key] = {first: last, last: first}.get(goal[key], goal[key])
        is_odd_entry = len(entry := goal.get("entry", "")) == 2 and entry.count(AXES[axis]) == 1
        if is_odd_entry or goal.get("direction") == AXES[axis]:
            question.convert(name, -1)
    return True


def _negate(place):
    if isinstance(place.value, dict):
        _negate(place._replace(holder=place.value, key="background"))
        for item in place.value["boxes"]:
            _negate(place._replace(holder=item, key="value"))
    elif not is_zero(place.value):
        place.put(f"-({place.value})" if isinstance(place.value, str) else -place.value)


def _map_axis(question, axis, factor, offset):
    """Replace each coordinate s along an axis by factor·s + offset, in boxes and formulas."""
    ends = slice(2 * axis, 2 * axis + 2)
    for box in question.boxes():
        box[ends] = sorted(factor * end + offset for end in box[ends])
    old = f"({AXES[axis]} - ({text(offset)}))" if offset else AXES[axis]
    if factor != 1:
        old += f"/({text(factor)})"
    for place in question.formulas():
        place.put(substituted(place.value, axis, old))


def shift_period(rng, question):
    """Move the seam of a periodic axis onto a line of the data, or to between two lines.

    Goals on the old seam, and those whose box the new one cuts, are dropped. A side takes no boxes,
    so its data must be constant along the axis.
    """
    on_sides = [str(side) for side in question.sides.values()]
    axes = [
        axis
        for axis in question.axes
        if question.is_periodic(axis) and not any(varies(side, AXES[axis]) for side in on_sides)
    ]
    if not axes:
        return False
    axis = int(rng.choice(axes))
    lines = question.lines(axis)
    k = rng.integers(len(lines) - 1)
    seam = lines[k] if k and rng.random() < 0.6 else (lines[k] + lines[k + 1]) / 2
    shift = _Shift(axis, *question.extent(axis), seam)
    for place in question.data():
        if place.takes_boxes:
            place.put(shift.field(place.value, question.keys["domain"]))
    for region in question.regions.values():
        if not shift.move_region(region):
            return False
    for name, goal in list(question.goals.items()):
        if not shift.move_goal(goal):
            del question.goals[name]
    return bool(question.goals)


class _Shift:
    """The map that takes `seam` to `start`, and what lay before it to the far end of the axis."""

    def __init__(self, axis, start, stop, seam):
        self.axis, self.start, self.stop, self.seam = axis, start, stop, seam
        self.ends = slice(2 * axis, 2 * axis + 2)

    def parts(self, box):
        """Return each part of a box in its new place, with the distance that it has moved."""
        first, last = max(box[self.ends][0], self.start), min(box[self.ends][1], self.stop)
        spans = []
        if first < self.seam:
            spans.append((first, min(last, self.seam), self.stop - self.seam))
        if last > self.seam or first == self.seam:
            spans.append((max(first, self.seam), last, self.start - self.seam))
        parts = []
        for low, high, distance in spans:
            moved = list(box)
            moved[self.ends] = low + distance, high + distance
            parts.append((moved, distance))
        return parts

    def formula(self, formula, distance):
        return substituted(formula, self.axis, f"{AXES[self.axis]} - ({text(distance)})")

    def field(self, field, domain):
        if not isinstance(field, dict):
            field = {"background": field, "boxes": []}
        background, items = field["background"], field["boxes"]
        if isinstance(background, np.ndarray):
            background, items = "0", [*cells_as_boxes(background, domain), *items]
        elif varies(background, AXES[self.axis]):
            background, items = "0", [{"box": domain, "value": background}, *items]
        boxes = [
            {"box": part, "value": self.formula(item["value"], distance)}
            for item in items
            for part, distance in self.parts(item["box"])
        ]
        return {"background": background, "boxes": boxes}

    def move_region(self, region):
        """A region has one formula, so that of a cut one makes up the period in the gap."""
        parts = [part for box in region["boxes"] for part in self.parts(box)]
        region["boxes"] = [box for box, _ in parts]
        distances = sorted({distance for _, distance in parts})
        if len(distances) == 1 or not varies(region["value"], AXES[self.axis]):
            region["value"] = self.formula(region["value"], distances[0])
            return True
        low = max(box[self.ends][1] for box, distance in parts if distance == distances[0])
        high = min(box[self.ends][0] for box, distance in parts if distance == distances[1])
        if low >= high:
            return False
        name, third = AXES[self.axis], (high - low) / 3
        ramp = f"min(1, max(0, ({name} - ({text(low + third)}))/({text(third)})))"
        old = f"{name} - ({text(distances[0])}) - ({text(self.stop - self.start)})*{ramp}"
        region["value"] = substituted(region["value"], self.axis, old)
        return True

    def move_goal(self, goal):
        """Return whether the goal can still be stated."""
        if goal.get("side", goal.get("through")) in sides_of(self.axis):
            return False
        for key in goal.keys() & {"box", "relative_to"}:
            if goal[key][self.ends] != [self.start, self.stop]:
                (goal[key], _), *others = self.parts(goal[key])
                if others:
                    return False
        return True


def cells_as_boxes(array, domain):
    """Return a box, with its value, for each cell of an array that covers the domain."""
    items = []
    for cell, value in np.ndenumerate(array.T):
        box = []
        for axis, (k, count) in enumerate(zip(cell, array.T.shape, strict=True)):
            start, stop = domain[2 * axis : 2 * axis + 2]
            box += [start + (stop - start) * end / count for end in (k, k + 1)]
        items.append({"box": box, "value": repr(float(value))})
    return items
