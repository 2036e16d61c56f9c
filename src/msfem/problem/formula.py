"""A field given by a formula: its values, and its enclosure by interval arithmetic."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from msfem.arrays import EPS, Array
from msfem.problem.fields import Constant, Enclosure, Field
from msfem.problem.geometry import Cells, Points
from msfem.problem.operations import NEGATE, OPERATORS, Operation, Range
from msfem.problem.parser import Program, parse

T = TypeVar("T")
_HUGE = float(np.finfo(float).max)


def formula_field(text: str, parameters: Mapping[str, float]) -> Field:
    program = parse(text, parameters, ("x", "y"))
    if isinstance(program[-1], float):
        return Constant(program[-1])
    return Formula(text, parameters, program)


@dataclass(frozen=True, eq=False)
class Formula:
    text: str
    parameters: Mapping[str, float]
    program: Program = field(repr=False)
    has_formula = True

    def jumps(self, axis: int) -> Array:
        return np.empty(0)

    def sample(self, points: Points) -> Array:
        coordinates = {"x": points.x, "y": points.y}
        return self._run(coordinates, np.array, lambda op, values: op.on_points(*values))

    def enclose(self, cells: Cells) -> Enclosure:
        """Run the program on ranges twice over: in full, and with each untame result held fixed.

        What the second range lacks is the part of the field that samples may miss.
        """
        x, y = Range(cells.x0, cells.x1), Range(cells.y0, cells.y1)

        def constant(value: float) -> tuple[Range, Range]:
            point = Range(np.array(value), np.array(value))
            return point, point

        full, tamed = self._run({"x": (x, x), "y": (y, y)}, constant, _enclose_step)
        with np.errstate(all="ignore"):
            return Enclosure(full.lo, full.hi, np.abs(full.width - tamed.width))

    def identity(self) -> bytes:
        return repr(self).encode()

    def is_affine_in(self, variable: str) -> bool:
        """Whether the formula is written as affine in one coordinate, when the other is fixed."""

        def degree(operation: Operation, degrees: list[int]) -> int:
            if operation in (OPERATORS["+"], OPERATORS["-"], NEGATE):
                return max(degrees)
            if operation is OPERATORS["*"] or (operation is OPERATORS["/"] and not degrees[1]):
                return sum(degrees)
            return 2 * max(degrees)

        return self._run({"x": 0, "y": 0, variable: 1}, lambda _: 0, degree) <= 1

    def _run(
        self,
        variables: Mapping[str, T],
        constant: Callable[[float], T],
        apply: Callable[[Operation, list[T]], T],
    ) -> T:
        stack: list[T] = []
        with np.errstate(all="ignore"):
            for step in self.program:
                if isinstance(step, Operation):
                    stack[-step.arity :] = [apply(step, stack[-step.arity :])]
                else:
                    stack.append(variables[step] if isinstance(step, str) else constant(step))
        return stack[0]


def _outwards(a: Range) -> Range:
    # An overflow means "at least huge": 1/cosh(1000*x) is a fine formula.
    lo, hi = np.minimum(a.lo, _HUGE), np.maximum(a.hi, -_HUGE)
    return Range(lo - 4 * EPS * np.abs(lo), hi + 4 * EPS * np.abs(hi))


def _enclose_step(
    operation: Operation, arguments: list[tuple[Range, Range]]
) -> tuple[Range, Range]:
    result, tame = operation.on_ranges(*(full for full, _ in arguments))
    full = tamed = _outwards(result)
    if any(a is not b for a, b in arguments):
        tamed = _outwards(operation.on_ranges(*(b for _, b in arguments))[0])
    if not np.all(tame):
        # An unbounded range has no middle, so it is held at its end nearest to zero.
        middle = (full.lo + full.hi) / 2
        fixed = np.where(np.isfinite(middle), middle, np.clip(0.0, full.lo, full.hi))
        tamed = Range(np.where(tame, tamed.lo, fixed), np.where(tame, tamed.hi, fixed))
    return full, tamed
