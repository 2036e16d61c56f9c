"""What a user may say about a grid. The names are the keys of the problem file."""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from msfem.inputs.formats.errors import GridError, SeveralArrays, by, listing

AXES = ("i", "j", "k")


@dataclass(frozen=True)
class GridOptions:
    """How a grid is to be read: see docs/file-formats.md. Bad values raise `GridError`."""

    origin: str | None = None
    """Where the first row lies: "lower" or "upper"."""
    keyword: str | None = None
    """The array or variable, in a file that has several."""
    dimensions: Sequence[int] | None = None
    """(nx, ny) or (nx, ny, nz)."""
    slice: Mapping[str, int] | None = None
    """One of {"i": n}, {"j": n}, {"k": n}, counted from 1. The pages of a stack are along k."""
    threshold: Sequence[float] | None = None
    """Rising values. A cell's label is the number of them that its own value reaches."""
    phases: Mapping[float, float] | None = None
    """The value of each label."""
    log: str | int | None = None
    """The base of the logarithms that the file holds: 10 or "e"."""
    replace: float | None = None
    """The value of cells that would be refused: missing, or not positive where they must be."""
    dtype: str | None = None
    """The type of a raw file's numbers."""
    crop: Mapping[str, Sequence[int]] | None = None
    """The first and the last index of a part of a volume, for any of i, j and k, counted from 1."""
    whole: bool = False
    """Whether a volume with no `slice` is read whole. It is the caller's to say, not the user's."""
    is_coefficient: bool = False
    """Whether the values must be positive or zero. This too is the caller's to say."""

    def __post_init__(self) -> None:
        for name, (normalise, expected) in _FORMS.items():
            if (value := getattr(self, name)) is not None:
                try:
                    object.__setattr__(self, name, normalise(value))
                except (ValueError, TypeError, AttributeError, OverflowError):
                    raise GridError(f"`{name}` must be {expected}", name) from None
        if self.threshold and set(self.phases or ()) != set(range(len(self.threshold) + 1)):
            count = len(self.threshold)
            labels = "0 (below it) and 1 (the rest)"
            if count > 1:
                labels = f"0 (below the first) to {count} (from the last up)"
            raise GridError(f"`threshold` needs `phases` with the labels {labels}", "threshold")
        if self.log and self.phases:
            raise GridError("`log` cannot go with `phases`, which gives the values", "log")

    @property
    def names_colours(self) -> bool:
        """Whether `phases` has a label that no grey of 8 bits has, but a colour may."""
        return any(255 < label < 2**24 for label in self.phases or ())

    def refuse_keyword(self) -> None:
        if self.keyword is not None:
            raise GridError("there are no named arrays here, so `keyword` cannot apply", "keyword")

    def choose(self, names: Collection[str]) -> str:
        """The name that `keyword` picks, in any letter case, or else the only one."""
        wanted = self.keyword
        if wanted is None:
            candidates = list(names)
        elif wanted in names:
            candidates = [name for name in names if name == wanted]
        else:
            candidates = [name for name in names if name.casefold() == wanted.casefold()]
        if len(candidates) == 1:
            return candidates[0]
        lead = f"no single array is called '{wanted}'; " if wanted else ""
        raise SeveralArrays(f"{lead}choose with `keyword` among: {listing(names)}", names)

    def choose_array(
        self, shapes: Mapping[str, Sequence[int]], auxiliary: Collection[str] = ()
    ) -> str:
        """The path that `keyword` picks, whole or by its last part, or else the only grid's.

        `auxiliary` arrays, such as coordinates, are chosen only by name.
        """
        if self.keyword is not None:
            wanted = self.keyword.strip("/")
            ends = [p for p in shapes if f"/{p}".casefold().endswith(f"/{wanted}".casefold())]
            if len(ends) == 1:
                return ends[0]
            return replace(self, keyword=wanted).choose(shapes)
        ranks = {p: sum(n > 1 for n in shape) for p, shape in shapes.items() if p not in auxiliary}
        grids = [path for path, rank in ranks.items() if rank > 1]
        if not (candidates := grids or [path for path, rank in ranks.items() if rank]):
            raise GridError("it holds no array of real numbers")
        return self.choose(candidates)

    def shape(self, stated: Sequence[int] | None) -> tuple[int, int, int]:
        """(nx, ny, nz), from the file or from `dimensions`. If both say, they must agree."""
        given = self.dimensions
        if stated and given and tuple(stated) != tuple(given):
            raise GridError(
                f"the file has {by(stated)} cells, but `dimensions` says {by(given)}", "dimensions"
            )
        if not (shape := stated or given):
            raise GridError("the file does not state its size; give `dimensions`", "dimensions")
        return shape[0], shape[1], shape[2]


def label(text: str) -> float:
    """Parse a label of `phases`: a number, False or True, or a colour as 0xff0000 or #ff0000."""
    text = text.strip().lower()
    if colour := re.fullmatch(r"(?:0x|#(?=.{6}$))([0-9a-f]{1,8})", text):
        return float(int(colour[1], 16))
    return float({"false": "0", "true": "1"}.get(text, text))


def _word(value: object, *known: str) -> str:
    """Return the known word that the value spells in any letter case, or raise ValueError."""
    return known[known.index(str(value).strip().lower())]


def _number(value: object) -> float:
    if not (isinstance(value, Real) and math.isfinite(value)):
        raise ValueError
    return float(value)


def _count(value: object) -> int:
    if not ((number := _number(value)).is_integer() and number >= 1):
        raise ValueError
    return int(number)


def _thresholds(value: float | Sequence[float]) -> tuple[float, ...]:
    thresholds = tuple(map(_number, np.ravel(value)))
    if not thresholds or np.any(np.diff(thresholds) <= 0):
        raise ValueError
    return thresholds


def _phases(value: Mapping[Any, float]) -> dict[float, float]:
    phases = {
        _number(label(key) if isinstance(key, str) else key + 0): _number(given)
        for key, given in value.items()
    }
    if len(phases) < len(value):
        raise ValueError
    return phases


def _dimensions(values: Sequence[int]) -> tuple[int, int, int]:
    nx, ny, nz = map(_count, [*values, 1] if len(values) == 2 else values)
    return nx, ny, nz


def _slice(value: Mapping[str, int]) -> dict[str, int]:
    ((axis, index),) = value.items()
    return {_word(axis, *AXES): _count(index)}


def _crop(value: Mapping[str, Sequence[int]]) -> dict[str, tuple[int, int]]:
    ranges = {_word(axis, *AXES): (_count(a), _count(b)) for axis, (a, b) in value.items()}
    if any(first > last for first, last in ranges.values()):
        raise ValueError
    return ranges


# For each option: the function that checks and normalises its value, and what it expects, in words.
_FORMS: dict[str, tuple[Callable[[Any], object], str]] = {
    "origin": (lambda value: _word(value, "lower", "upper"), "lower or upper"),
    "keyword": (str.strip, "a name"),
    "dimensions": (_dimensions, "two or three whole numbers from 1: nx, ny, nz"),
    "slice": (_slice, "one of i, j and k, with a whole number from 1"),
    "threshold": (_thresholds, "a finite number, or several that rise"),
    "phases": (_phases, "a map from labels to values, all finite numbers"),
    "log": (lambda value: _word("10" if value == 10 else value, "10", "e"), "the base: 10 or e"),
    "replace": (_number, "a finite number"),
    "dtype": (
        lambda value: value.lower() if isinstance(value, str) else np.dtype(value).str,
        "the name of a type",
    ),
    "crop": (_crop, "a first and a last index from 1, for any of i, j and k"),
}
OPTION_NAMES = tuple(_FORMS)
