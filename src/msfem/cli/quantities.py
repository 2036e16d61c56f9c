"""Parsers of options' values. If one raises ValueError, argparse puts its name in the message."""

import re


def size(text: str) -> float:
    """Parse a size such as 2, 500MB or 1GiB, into gigabytes."""
    units = {prefix: 1e3**k / 1e9 for k, prefix in enumerate("kmgt", start=1)}
    units |= {f"{prefix}i": 1024**k / 1e9 for k, prefix in enumerate("kmgt", start=1)}
    return _quantity(text.lower().removesuffix("b"), units)


def duration(text: str) -> float:
    """Parse a time such as 30, 5min or 2h, into seconds."""
    return _quantity(text.lower(), {"s": 1.0, "min": 60.0, "m": 60.0, "h": 3600.0})


def _quantity(text: str, units: dict[str, float]) -> float:
    for unit, factor in units.items():
        if text.endswith(unit):
            return float(text.removesuffix(unit)) * factor
    return float(text)


def numbers(text: str) -> list[float]:
    """Parse a list such as 20, or 20,10, or 20x10."""
    return [float(part) for part in re.split(r"\s*[,xX ]\s*", text.strip())]


def thresholds(text: str) -> tuple[float, ...]:
    """Parse one threshold or several, such as 128, or 80,170."""
    return tuple(map(float, text.replace(",", " ").split()))


def pairs(text: str) -> list[tuple[str, float]]:
    """Parse names with their values, such as k=3, or 85=1,170=20, or {0: 1e-5, 1: 1e-3}."""
    items = re.sub(r"\s*[=:]\s*", "=", text.strip("{} ")).replace(",", " ").split()
    return [(key, float(value)) for key, value in (item.split("=") for item in items)]


def ranges(text: str) -> dict[str, list[int]]:
    """Parse ranges of indices, such as i=1:100,k=20:40."""
    items = (item.split("=") for item in text.split(","))
    return {axis.strip(): [int(end) for end in ends.split(":")] for axis, ends in items}
