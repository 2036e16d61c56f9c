"""A field given by a formula: one program, run on points, constants, enclosures or shifts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from msfem.arrays import Array, Vector
from msfem.problem.constants import Exact
from msfem.problem.enclosure import Enclosure, applied
from msfem.problem.fields import REAL, Constant, Field
from msfem.problem.geometry import Cells, Points
from msfem.problem.operations import Operation
from msfem.problem.parser import Program, parse
from msfem.problem.ranges import Range
from msfem.problem.shifts import Shifted, shifted

T = TypeVar("T")


def formula_field(text: str, parameters: Mapping[str, Exact]) -> Field:
    program = parse(text, parameters, ("x", "y"))
    if isinstance(program[-1], Exact):
        return Constant(program[-1].value)
    return Formula(text, {name: p.value for name, p in parameters.items()}, program)


@dataclass(frozen=True, eq=False)
class Formula:
    text: str
    parameters: Mapping[str, float]
    program: Program = field(repr=False)

    @property
    def formulas(self) -> list[Field]:
        return [self]

    def jumps(self, axis: int) -> Array:
        return np.empty(0)

    def sample(self, points: Points) -> Array:
        return self._run(
            (points.x, points.y), lambda c: np.array(c.value), lambda op, a: op.on_points(*a)
        )

    def enclose(self, cells: Cells, ellipses: Vector = REAL) -> Enclosure:
        return self._run(_coordinates(cells, ellipses), Enclosure.exact, applied)

    def change(self, resolved: Cells, model: Cells, moved: Cells) -> Array:
        hulls = []

        def recorded(operation: Operation, arguments: list[Enclosure]) -> Enclosure:
            result = applied(operation, arguments)
            hulls.append(Range(result.range.lo.min(), result.range.hi.max()))
            return result

        def constant(number: Exact) -> Shifted:
            ends = Enclosure.exact(number).range
            return Shifted(ends, ends, Range.within(np.array(0.0)))

        self._run(_coordinates(resolved, REAL), Enclosure.exact, recorded)
        x, y = (Shifted.coordinate(Range(*model[a:][:2]), Range(*moved[a:][:2])) for a in (0, 2))
        hulls.reverse()
        return self._run((x, y), constant, lambda op, a: shifted(op, a, hulls.pop())).change.most

    def identity(self, exactly: bool = False) -> bytes:
        """Parameters with the same doubles may still give different constants."""
        constants = [step.ends for step in self.program if isinstance(step, Exact)]
        return repr((self, constants) if exactly else self).encode()

    def is_affine_in(self, axis: int) -> bool:
        """Whether the formula is written as affine in one coordinate, when the other is fixed."""

        def degree(operation: Operation, degrees: list[int]) -> int:
            if operation.name in ("+", "-", "negate"):
                return max(degrees)
            if operation.name == "*" or (operation.name == "/" and not degrees[1]):
                return sum(degrees)
            return 2 * max(degrees)

        return self._run((1 - axis, axis), lambda _: 0, degree) <= 1

    def _run(
        self,
        coordinates: tuple[T, T],
        constant: Callable[[Exact], T],
        apply: Callable[[Operation, list[T]], T],
    ) -> T:
        stack: list[T] = []
        with np.errstate(all="ignore"):
            for step in self.program:
                if isinstance(step, Operation):
                    stack[-step.arity :] = [apply(step, stack[-step.arity :])]
                elif isinstance(step, Exact):
                    stack.append(constant(step))
                else:
                    stack.append(coordinates["xy".index(step)])
        return stack[0]


def _coordinates(cells: Cells, ellipses: Vector) -> tuple[Enclosure, Enclosure]:
    x = Enclosure.coordinate(cells.x0, cells.x1, ellipses[0])
    return x, Enclosure.coordinate(cells.y0, cells.y1, ellipses[1])
