"""Read a formula as mathematics, into a postfix program. No text is ever run as code."""

import re
from collections.abc import Mapping
from typing import TypeAlias

from msfem.errors import suggestion
from msfem.formulas.constants import PI, Exact
from msfem.formulas.operations import FUNCTIONS, NEGATE, OPERATORS, Operation, power

Program: TypeAlias = tuple[Exact | str | Operation, ...]
"""Numbers, the names of coordinates and operations, in postfix order."""

MAX_LENGTH = 100_000
MAX_NESTING = 100
NAME = r"[^\W\d]\w*"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|{NAME}|\*\*|\S")


class FormulaError(ValueError):
    """The text is not a formula."""


def parse(text: str, parameters: Mapping[str, Exact], variables: tuple[str, ...] = ()) -> Program:
    """The program for `text`, with its constant parts worked out."""
    if len(text) > MAX_LENGTH:
        raise FormulaError(f"the formula is longer than {MAX_LENGTH} characters")
    names: dict[str, Exact | str] = {v: v for v in variables} | {"pi": PI, **parameters}
    parser = _Parser(_TOKEN.findall(text), names)
    try:
        program = parser.sum()
    except ArithmeticError:
        raise FormulaError("a constant in it is not a finite real number") from None
    parser.expect("")
    if not all(step.is_sharp for step in program if isinstance(step, Exact)):
        raise FormulaError("a constant in it cancels too far to be worked out")
    return program


def _apply(operation: Operation, *arguments: Program) -> Program:
    if all(isinstance(argument[-1], Exact) for argument in arguments):
        return (operation.on_constants(*(argument[-1] for argument in arguments)),)
    # Interval arithmetic knows that a square is not negative, but not that a*a is a square.
    if operation is OPERATORS["*"] and arguments[0] == arguments[1]:
        return _raise(arguments[0], (Exact.of(2),))
    return (*sum(arguments, ()), operation)


def _raise(base: Program, exponent: Program) -> Program:
    if isinstance(exponent[-1], Exact):
        return base if exponent[-1] == Exact.of(1) else _apply(power(exponent[-1]), base)
    logarithm = _apply(FUNCTIONS["log"], base)
    return _apply(FUNCTIONS["exp"], _apply(OPERATORS["*"], exponent, logarithm))


class _Parser:
    """Recursive descent, with one method for each level of precedence."""

    def __init__(self, tokens: list[str], names: Mapping[str, Exact | str]) -> None:
        self.tokens = ["", *reversed(tokens)]
        self.names = names
        self.depth = 0

    def accept(self, *tokens: str) -> str | None:
        return self.tokens.pop() if self.tokens[-1] in tokens else None

    def expect(self, token: str) -> None:
        if self.accept(token) is None:
            raise self.unexpected()

    def unexpected(self) -> FormulaError:
        if not self.tokens[-1]:
            return FormulaError("the formula ends too soon")
        return FormulaError(
            f"unexpected {self.tokens[-1]!r}: a formula is mathematics, not code, with numbers, "
            "names, + - * / ** ^ and brackets"
        )

    def sum(self) -> Program:
        left = self.product()
        while symbol := self.accept("+", "-"):
            left = _apply(OPERATORS[symbol], left, self.product())
        return left

    def product(self) -> Program:
        left = self.factor()
        while symbol := self.accept("*", "/"):
            left = _apply(OPERATORS[symbol], left, self.factor())
        return left

    def factor(self) -> Program:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise FormulaError(f"the formula is nested more than {MAX_NESTING} deep")
        if sign := self.accept("+", "-"):
            result = self.factor() if sign == "+" else _apply(NEGATE, self.factor())
        else:
            result = self.atom()
            if self.accept("**", "^"):
                result = _raise(result, self.factor())
        self.depth -= 1
        return result

    def atom(self) -> Program:
        if self.accept("("):
            inner = self.sum()
            self.expect(")")
            return inner
        if re.fullmatch(_NUMBER, self.tokens[-1]):
            return (Exact.of(self.tokens.pop()),)
        if not re.fullmatch(NAME, self.tokens[-1]):
            raise self.unexpected()
        name = self.tokens.pop()
        if self.accept("("):
            return self.call(name.lower() if name.lower() in FUNCTIONS else name)
        if name not in self.names:
            raise FormulaError(f"unknown name '{name}'; {suggestion(name, self.names)}")
        return (self.names[name],)

    def call(self, name: str) -> Program:
        if name not in FUNCTIONS:
            raise FormulaError(
                f"unknown function '{name}' (a formula is mathematics, not code); "
                + suggestion(name, FUNCTIONS)
            )
        function, arguments = FUNCTIONS[name], [self.sum()]
        while self.accept(","):
            arguments.append(self.sum())
        self.expect(")")
        while function.arity == 2 and len(arguments) > 2:
            arguments.append(_apply(function, arguments.pop(), arguments.pop()))
        if len(arguments) != function.arity:
            wanted = "one argument" if function.arity == 1 else "two or more arguments"
            raise FormulaError(f"{name} takes {wanted}")
        return _apply(function, *arguments)
