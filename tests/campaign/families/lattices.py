"""Problems with any data and conditions on a coarse lattice, so that their boxes often touch.

About half of them are ill-posed. Those must be refused in any coordinates and units.
"""

from rods import CLOSED

_VALUES = "0", "1", "2", "x", "y", "1 + x*y", "sin(x + y)"


class Lattice:
    """Draws the parts of a problem on the unit square or cube, with lines at its quarters."""

    def __init__(self, rng):
        self.rng = rng
        self.axes = "xyz" if rng.random() < 0.15 else "xy"
        self.shared_value = self.pick(["x", "y", "1", "1 + x*y", "x^2 + y"])

    def pick(self, items):
        return items[self.rng.integers(len(items))]

    def box(self, may_be_flat=False):
        box = []
        for _ in self.axes:
            ends = sorted((self.rng.permutation(5)[:2] / 4).tolist())
            box += [0, 1] if self.rng.random() < 0.35 else ends
        if may_be_flat and self.rng.random() < 0.35:
            first = 2 * self.rng.integers(len(self.axes))
            box[first] = box[first + 1] = self.pick(box[first : first + 2])
        return box

    def value(self):
        return self.pick(_VALUES)

    def conductance(self):
        formulas = ["1 + x", "2 - y"] if len(self.axes) == 2 else []
        return self.pick(["1", "3", "0.1", "0", *formulas])

    def fixed_value(self):
        """Most fixed sets have the same formula, so that they agree where they touch."""
        return self.shared_value if self.rng.random() < 0.8 else self.value()

    def field(self, background, draw_value):
        boxes = [{"box": self.box(), "value": draw_value()} for _ in range(self.rng.integers(4))]
        return {"background": background, "boxes": boxes} if boxes else background

    def side(self):
        conditions = [
            {"neumann": self.value()},
            {"dirichlet": self.fixed_value()},
            {"dirichlet": self.fixed_value()},
            {"robin": {"transfer": self.conductance(), "value": self.value()}},
        ]
        return CLOSED if self.rng.random() < 0.5 else self.pick(conditions)

    def goal(self, keys):
        side, direction = self.pick(list(keys["boundary"])), self.pick(self.axes)
        ways = [side, *keys["fixed"], *(keys.keys() & {"leakage"})]
        goals = [
            {"kind": "mean"},
            {"kind": "mean", "box": self.box()},
            {"kind": "mean", "box": self.box(), "relative_to": self.box()},
            {"kind": "flux", "direction": direction},
            {"kind": "flux", "direction": direction, "box": self.box()},
            {"kind": "gradient", "direction": direction, "box": self.box()},
            {"kind": "side_mean", "side": side},
            {"kind": "flow", "through": side},
            {"kind": "flow", "through": self.pick(ways)},
        ]
        return self.pick(goals)

    def keys(self):
        keys = {
            "domain": [0, 1] * len(self.axes),
            "coefficient": self.field("1", self.conductance),
            "boundary": {},
            "fixed": {},
        }
        if self.rng.random() < 0.4:
            keys["source"] = self.field(self.pick("001"), self.value)
        if self.rng.random() < 0.2:
            transfer = self.field(self.pick("01"), self.conductance)
            keys["leakage"] = {"transfer": transfer, "value": self.field(self.value(), self.value)}
        for axis in self.axes:
            is_periodic = self.rng.random() < 0.3
            for end in ("min", "max"):
                keys["boundary"][axis + end] = "periodic" if is_periodic else self.side()
        for name in "ab"[: self.pick([0, 0, 1, 1, 2])]:
            boxes = [self.box(may_be_flat=True) for _ in range(self.pick([1, 1, 2]))]
            keys["fixed"][name] = {"boxes": boxes, "value": self.fixed_value()}
        return keys | {"goals": {"q": self.goal(keys)}}


def any_conditions(rng, solve):
    solve.or_refuse(Lattice(rng).keys())
    return True
