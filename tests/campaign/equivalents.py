"""Transformations that ask for the same number by another goal, function or engine.

Each changes a `Question` in place, and returns whether it could be applied.
"""

import copy
import math
import re
from fractions import Fraction

import numpy as np
from questions import AXES, CLOSED, is_zero, sides_of, text, varies


def _driven_axis(question):
    """Return the axis between two Dirichlet sides, if nothing else enters or leaves, or None."""
    if question.upscaling or question.regions or "leakage" in question.keys:
        return None
    for axis in question.axes:
        others = [side for name, side in question.sides.items() if name not in sides_of(axis)]
        is_held = all("dirichlet" in question.sides[name] for name in sides_of(axis))
        if is_held and all(side == CLOSED for side in others):
            return axis if is_zero(question.keys["source"]) else None
    return None


def swap_flow_and_flux(rng, question):
    """Between two Dirichlet sides, the flow is the mean flux times the cross-section."""
    if (axis := _driven_axis(question)) is None:
        return False
    area = math.prod(question.length(other) for other in question.axes if other != axis)
    flux, sides, is_changed = {"kind": "flux", "direction": AXES[axis]}, sides_of(axis), False
    for name, goal in question.goals.items():
        if goal == flux:
            end = int(rng.integers(2))
            question.goals[name] = {"kind": "flow", "through": sides[end]}
            question.convert(name, area if end else -area)
            is_changed = True
        elif goal.get("through") in sides:
            question.goals[name] = dict(flux)
            question.convert(name, 1 / area if goal["through"] == sides[1] else -1 / area)
            is_changed = True
    return is_changed


def swap_certify_and_upscale(rng, question):
    """An effective conductivity is the mean flux under a unit mean gradient."""
    return _as_certify(rng, question) if question.upscaling else _as_upscale(question)


def _as_certify(rng, question):
    if question.upscaling == "periodic":
        return False
    entries = {
        n: goal["entry"] for n, goal in question.goals.items() if goal["kind"] == "effective"
    }
    driven = str(rng.choice([entry[0] for entry in entries.values()]))
    boundary = {}
    for axis in question.axes:
        for side, end in zip(sides_of(axis), question.extent(axis), strict=True):
            if question.upscaling == "linear":
                boundary[side] = {"dirichlet": driven}
            else:
                boundary[side] = {"dirichlet": text(end)} if side[0] == driven else dict(CLOSED)
    goals = {
        name: {"kind": "flux", "direction": entry[-1]}
        for name, entry in entries.items()
        if entry[0] == driven
    }
    question.keys |= {"source": "0", "boundary": boundary, "fixed": {}, "goals": goals}
    question.upscaling = None
    return True


def _as_upscale(question):
    if (axis := _driven_axis(question)) is None:
        return False
    values = [question.sides[side]["dirichlet"] for side in sides_of(axis)]
    flux = {"kind": "flux", "direction": AXES[axis]}
    names = [name for name, goal in question.goals.items() if goal == flux]
    if not names or not all(re.fullmatch(r"-?[\d.]+([eE][-+]?\d+)?", value) for value in values):
        return False
    if not (rise := Fraction(values[1]) - Fraction(values[0])):
        return False
    kept = question.keys.keys() & {"domain", "coefficient", "parameters"}
    question.keys = {key: question.keys[key] for key in sorted(kept)}
    question.keys["goals"] = {names[0]: {"kind": "effective", "entry": AXES[axis]}}
    question.upscaling = "fixed"
    question.convert(names[0], question.length(axis) / rise)
    return True


def add_idle_condition(rng, question):
    """State a condition in a form that only the engine for cells takes.

    That is a transfer that is zero but does not say so, or a Dirichlet side as a fixed region of
    two flat boxes.
    """
    if question.upscaling and not _as_certify(rng, question):
        return False
    name = str(rng.choice(list(question.sides)))
    side = question.sides[name]
    is_asked = any(name in goal.values() for goal in question.goals.values())
    if side == CLOSED:
        question.sides[name] = {"robin": {"transfer": "0*x", "value": "0"}}
    elif "dirichlet" in side and not is_asked and not question.regions:
        axis, box = AXES.index(name[0]), list(question.keys["domain"])
        box[2 * axis : 2 * axis + 2] = 2 * [question.extent(axis)[name.endswith("max")]]
        question.regions["plate"] = {"boxes": [box, list(box)], "value": side["dirichlet"]}
        question.sides[name] = dict(CLOSED)
    elif "leakage" not in question.keys:
        question.keys["leakage"] = {"transfer": "0*x", "value": "0"}
    else:
        return False
    return True


def extrude(rng, question):
    """Give a plane problem a depth, along which nothing varies."""
    coefficient = [place.value for place in question.formulas() if place.role == "coefficient"]
    if len(question.axes) > 2 or question.upscaling == "linear" or any(map(varies, coefficient)):
        return False
    if question.is_tensor:
        tensor = question.keys["coefficient"]
        if not is_zero(tensor.pop("xy", "0")):
            return False
        tensor["zz"] = copy.deepcopy(tensor["xx"])
    depth = question.length(0) * Fraction(rng.choice(["0.1", "1", "3"]))
    for box in list(question.boxes()):
        box += [Fraction(0), depth]
    for place in question.arrays():
        place.put(place.value[np.newaxis])
    if not question.upscaling:
        ends = "periodic" if rng.random() < 0.3 else CLOSED
        question.sides.update({side: copy.copy(ends) for side in sides_of(2)})
    question.keys.pop("mesh", None)
    for name, goal in question.goals.items():
        if goal["kind"] == "flow":
            question.convert(name, depth)
    return True
