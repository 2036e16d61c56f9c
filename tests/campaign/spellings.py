"""Transformations that spell the same data in another way.

Each changes a `Question` in place, and returns whether it could be applied.
"""

import copy
import re
from fractions import Fraction

import numpy as np
from motions import cells_as_boxes
from questions import AXES, is_zero, substituted, text, varies

_SQUARE = re.compile(r"(\^|\*\*)2(?![\d.eE])")
_TWOS = "sqrt(4)", "(sqrt(2)^2)", "log(exp(2))", "(2*sin(pi/2))", "log10(100)", "(6/3)"
_IDENTITIES = "({}^64)^(1/64)", "({}^64)^(1/64)", "({}^3)^(1/3)", "sqrt({}^2)", "abs({})"


def _pick(rng, items):
    return items[rng.integers(len(items))]


def respell_squares(rng, question):
    """Write the exponent 2 as a constant that is only equal to it."""
    places = [place for place in question.formulas() if _SQUARE.search(place.value)]
    for place in places:
        place.put(_SQUARE.sub(f"^{_pick(rng, _TWOS)}", place.value))
    return bool(places)


def respell_coordinate(rng, question):
    """Write the distance from a line before the domain as a root of a power of itself."""
    choices = [
        (place, axis)
        for place in question.formulas()
        for axis in question.axes
        if varies(place.value, AXES[axis])
    ]
    if not choices:
        return False
    place, axis = _pick(rng, choices)
    line = text(question.extent(axis)[0] - question.length(axis) * int(rng.integers(2)))
    distance = _pick(rng, _IDENTITIES).format(f"({AXES[axis]} - ({line}))")
    place.put(substituted(place.value, axis, f"{line} + {distance}"))
    return True


def multiply_by_one(rng, question):
    """Multiply one datum by a formula that is 1, such as a quadratic over its expanded form."""
    places = [
        place
        for place in question.formulas()
        if not is_zero(place.value) and (place.role != "coefficient" or len(question.axes) == 2)
    ]
    if not places:
        return False
    place, axis = _pick(rng, places), int(rng.choice(question.axes))
    s = f"(({AXES[axis]} - ({text(question.extent(axis)[0])}))/({text(question.length(axis))}))"
    centre, floor = Fraction(int(rng.integers(1, 10)), 10), Fraction(_pick(rng, ["0.04", "0.3"]))
    expanded = f"{s}^2 - {text(2 * centre)}*{s} + {text(centre**2 + floor)}"
    quotient = f"(({s} - {text(centre)})^2 + {text(floor)})/({expanded})"
    ones = quotient, quotient, f"(sin({s})^2 + cos({s})^2)", f"exp({s})*exp(-{s})", f"max(1, {s})"
    place.put(f"({place.value})*{_pick(rng, ones)}")
    return True


def spell_as_tensor(rng, question):
    """Give a scalar coefficient once for each axis."""
    if question.is_tensor:
        return False
    scalar = question.keys["coefficient"]
    tensor = {2 * AXES[axis]: copy.deepcopy(scalar) for axis in question.axes}
    if len(question.axes) == 2 and rng.random() < 0.3:
        tensor["xy"] = "0"
    question.keys["coefficient"] = tensor
    return True


def add_idle_box(rng, question):
    """Add a box that repeats what lies under it, and ends a hair from lines of the problem."""
    regions = list(question.regions.values())
    if regions and rng.random() < 0.25:
        boxes = _pick(rng, regions)["boxes"]
        boxes.append(_trimmed(rng, question, _pick(rng, boxes)))
        return True
    places = [place for place in question.data() if place.takes_boxes]
    place = places[0] if rng.random() < 0.5 else _pick(rng, places)
    if not isinstance(place.value, dict):
        place.put({"background": place.value, "boxes": []})
    background, items = place.value["background"], place.value["boxes"]
    position = int(rng.integers(len(items) + 1))
    if position:
        under = items[position - 1]
    elif isinstance(background, np.ndarray):
        under = _pick(rng, cells_as_boxes(background, question.keys["domain"]))
    else:
        under = {"box": _between_lines(rng, question), "value": background}
    items.insert(position, under | {"box": _trimmed(rng, question, under["box"])})
    return True


def _between_lines(rng, question):
    box = []
    for axis in question.axes:
        lines = question.lines(axis)
        box += sorted(lines[k] for k in rng.permutation(len(lines))[:2])
    return box


def _trimmed(rng, question, box):
    """Return the box less a hair, of 1e-16 to 1e-9 of the coordinates, on one axis or on all."""
    # Most hairs are a few units in the last place, where their rounding is as large as they are.
    share = Fraction(int(rng.integers(1, 40)), 10**16)
    if rng.random() < 0.3:
        share = Fraction(1, 10 ** int(rng.integers(9, 15)))
    box = list(box)
    for axis in question.axes if rng.random() < 0.6 else [int(rng.choice(question.axes))]:
        start, stop = box[2 * axis : 2 * axis + 2]
        hair = min(share * max(abs(start), abs(stop)), (stop - start) / 4)
        if rng.random() < 0.3:
            box[2 * axis] += hair
        else:
            box[2 * axis + 1] -= hair
    return box
