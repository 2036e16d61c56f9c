"""A field given by a formula: one program, run on points, constants, enclosures or shifts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import TypeVar

import numpy as np

from msfem.arrays import EPS, Array
from msfem.formulas.constants import Exact
from msfem.formulas.enclosure import Enclosure, applied
from msfem.formulas.operations import Operation
from msfem.formulas.parser import Program, parse
from msfem.formulas.ranges import UNDERFLOW, Range
from msfem.formulas.shifts import Shifted, shifted
from msfem.problem.fields import REAL, Constant, Field
from msfem.problem.geometry import Cells, Points

T = TypeVar("T")
_Sloped = tuple[Enclosure, Array]


def formula_field(text: str, parameters: Mapping[str, Exact], dimension: int = 2) -> Field:
    """The field that a text states: a `Constant` if it has no coordinate."""
    program = parse(text, parameters, tuple("xyz"[:dimension]))
    if isinstance(program[-1], Exact):
        return Constant(program[-1].value)
    return Formula(text, {name: p.value for name, p in parameters.items()}, program)


@dataclass(frozen=True, eq=False)
class Formula:
    """A `Field` that is a formula of the coordinates, as a postfix program."""

    text: str
    parameters: Mapping[str, float]
    program: Program = field(repr=False)

    @property
    def formulas(self) -> list["Formula"]:
        return [self]

    def jumps(self, axis: int) -> Array:
        return np.empty(0)

    def sample(self, points: Points) -> Array:
        values = self._run(points.coordinates, _value, lambda op, a: op.on_points(*a))
        if not (self._has_root and np.isnan(values).any()):
            return values
        # The enclosure alone decides which negative bases are zeros that have been rounded.
        at_points = Cells.around(points)
        is_defined = ~np.isnan(self.enclose(at_points).range.most)
        return np.where(is_defined, self._run(points.coordinates, _value, _cut_off), np.nan)

    @cached_property
    def _has_root(self) -> bool:
        return any(isinstance(step, Operation) and step.is_root for step in self.program)

    def enclose(self, cells: Cells, ellipses: Sequence[Array] = REAL) -> Enclosure:
        return self._run(_coordinates(cells, ellipses), Enclosure.exact, applied)

    def change(self, resolved: Cells, model: Cells, moved: Cells) -> Array:
        """A bound on how the formula changes from the `model` cells to the `moved` ones.

        Each node's range on the model comes from the small `resolved` cells, and so is sharp.
        """
        hulls = []

        def recorded(operation: Operation, arguments: list[Enclosure]) -> Enclosure:
            result = applied(operation, arguments)
            hulls.append(Range(result.range.lo.min(), result.range.hi.max()))
            return result

        def constant(number: Exact) -> Shifted:
            ends = Enclosure.exact(number).range
            return Shifted(ends, ends, Range.within(np.array(0.0)))

        self._run(_coordinates(resolved, REAL), Enclosure.exact, recorded)
        x, y = (
            Shifted.coordinate(Range(*model.extents[a]), Range(*moved.extents[a])) for a in (0, 1)
        )
        hulls.reverse()
        return self._run((x, y), constant, lambda op, a: shifted(op, a, hulls.pop())).change.most

    def identity(self, exactly: bool = False) -> bytes:
        """Bytes that identify the formula. `exactly` tells apart constants with one double."""
        constants = [step.ends for step in self.program if isinstance(step, Exact)]
        return repr((self, constants) if exactly else self).encode()

    def steepest(self, cells: Cells, axis: int) -> Array:
        """A bound on its slope along an axis, by the chain rule. It may be infinite or NaN."""

        def chained(operation: Operation, given: list[_Sloped]) -> _Sloped:
            slopes = operation.slopes(*(value.range for value, _ in given))
            pairs = zip(slopes, given, strict=True)
            lost = UNDERFLOW if operation.may_underflow else 0.0
            terms = (
                np.where(inner == 0, 0.0, (outer.most + lost) * inner + lost)
                for outer, (_, inner) in pairs
            )
            value = applied(operation, [value for value, _ in given])
            # A slope takes at most 3 library calls of 5 units, and a few more roundings.
            return value, reduce(np.add, terms) * (1 + 32 * EPS + operation.rounding)

        coordinates = [
            (c, np.array(1.0 if a == axis else 0.0))
            for a, c in enumerate(_coordinates(cells, REAL))
        ]
        return self._run(coordinates, lambda c: (Enclosure.exact(c), np.array(0.0)), chained)[1]

    def exactly_at(self, point: Sequence[Exact]) -> Exact:
        """The formula's value at one point. `ArithmeticError` is raised if it is not finite."""
        return self._run(point, lambda number: number, lambda op, a: op.on_constants(*a))

    def varies_along(self, axis: int) -> bool:
        return any(step == "xyz"[axis] for step in self.program if isinstance(step, str))

    def is_affine_in(self, axis: int) -> bool:
        """Whether the formula is written as affine in one coordinate, when the others are fixed."""

        def degree(operation: Operation, degrees: list[int]) -> int:
            if operation.name in ("+", "-", "negate"):
                return max(degrees)
            if operation.name == "*" or (operation.name == "/" and not degrees[1]):
                return sum(degrees)
            return 2 * max(degrees)

        return self._run([int(a == axis) for a in range(3)], lambda _: 0, degree) <= 1

    def _run(
        self,
        coordinates: Sequence[T],
        constant: Callable[[Exact], T],
        apply: Callable[[Operation, list[T]], T],
    ) -> T:
        """The program's result in some arithmetic, given by its constants and its operations."""
        stack: list[T] = []
        with np.errstate(all="ignore"):
            for step in self.program:
                if isinstance(step, Operation):
                    stack[-step.arity :] = [apply(step, stack[-step.arity :])]
                elif isinstance(step, Exact):
                    stack.append(constant(step))
                else:
                    stack.append(coordinates["xyz".index(step)])
        return stack[0]


def _value(constant: Exact) -> Array:
    return np.array(constant.value)


def _cut_off(operation: Operation, arguments: list[Array]) -> Array:
    """The operation's values, with zero for any negative base of a root."""
    if operation.is_root:
        return operation.on_points(np.maximum(arguments[0], 0.0))
    return operation.on_points(*arguments)


def _coordinates(cells: Cells, ellipses: Sequence[Array]) -> list[Enclosure]:
    return [Enclosure.coordinate(*ends, ellipses[a]) for a, ends in enumerate(cells.extents)]
