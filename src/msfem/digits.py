"""Print bounds so that they still hold as printed."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from math import log10


def plain_zero(number: float) -> float:
    """Return the number, with 0.0 in place of -0.0."""
    return number + 0.0


def rounded_down(number: float, digits: int) -> str:
    """Return a decimal of so many significant digits that is at most the number."""
    return f"{Context(digits, ROUND_FLOOR).plus(Decimal(plain_zero(number))):g}"


def rounded_up(number: float, digits: int) -> str:
    """Return a decimal of so many significant digits that is at least the number."""
    return f"{Context(digits, ROUND_CEILING).plus(Decimal(number)):g}"


def printed(value: float, lower: float, upper: float) -> tuple[str, str, str]:
    """Return the value, and the ends rounded outwards, to the digits that the width warrants."""
    ratio = 2 * abs(value) / (upper - lower) if upper > lower else 1.0
    digits = min(17, 4 + int(log10(max(ratio, 1.0))))
    nearest = f"{Context(digits).plus(Decimal(value)):g}"
    return nearest, rounded_down(lower, digits), rounded_up(upper, digits)


def printable(name: str) -> str:
    """Spell out a name's control characters, so that it can forge no line and steer no terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in name)
