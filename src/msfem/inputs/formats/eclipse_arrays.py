"""Work out the arrays of an Eclipse deck: its values, boxes and operations, in their order."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.eclipse_deck import OPERATIONS, SECTIONS, Keyword, Record
from msfem.inputs.formats.errors import GridError, reserve, within
from msfem.inputs.formats.text import number, whole

MAX_STORED = 2**28
MAX_WRITTEN = 2**31
MULTIPLIERS = ("MULTX", "MULTY", "MULTZ", "MULTX-", "MULTY-", "MULTZ-")
_ONE_BY_DEFAULT = ("ACTNUM", "NTG", "MULTPV", *MULTIPLIERS)
_TOP_LAYER_IS_ENOUGH = ("DX", "DY", "DZ", "TOPS")
_TOP_LAYER_IS_COPIED = ("PERMX", "PERMY", "PERMZ", "PORO")
_REGIONS = {"M": "MULTNUM", "F": "FLUXNUM", "O": "OPERNUM"}
# An operation takes the cells' old values, the source's values x, and the record's numbers a and b.
_Function = Callable[[Array, Array, float, float], Array | float]
_BY_KEYWORD: dict[str, _Function] = {
    **dict.fromkeys(("EQUALS", "EQUALREG", "MULTREGP"), lambda old, x, a, b: a),
    **dict.fromkeys(("ADD", "ADDREG"), lambda old, x, a, b: old + a),
    **dict.fromkeys(("MULTIPLY", "MULTIREG"), lambda old, x, a, b: old * a),
    **dict.fromkeys(("COPY", "COPYREG"), lambda old, x, a, b: x),
    "MINVALUE": lambda old, x, a, b: np.maximum(old, a),
    "MAXVALUE": lambda old, x, a, b: np.minimum(old, a),
}
_BY_NAME: dict[str, _Function] = {
    "COPY": lambda old, x, a, b: x,
    "ABS": lambda old, x, a, b: np.abs(x),
    "INV": lambda old, x, a, b: 1 / x,
    "LOG10": lambda old, x, a, b: np.log10(x),
    "LOGE": lambda old, x, a, b: np.log(x),
    "ADDX": lambda old, x, a, b: x + a,
    "MULTX": lambda old, x, a, b: a * x,
    "MULTA": lambda old, x, a, b: a * x + b,
    "MULTP": lambda old, x, a, b: a * x**b,
    "POLY": lambda old, x, a, b: old + a * x**b,
    "SLOG": lambda old, x, a, b: 10 ** (a + b * x),
    "MINLIM": lambda old, x, a, b: np.maximum(x, a),
    "MAXLIM": lambda old, x, a, b: np.minimum(x, a),
    "MULTIPLY": lambda old, x, a, b: old * x,
}


class DeckStep(NamedTuple):
    """One thing done to an array, inside a box."""

    keyword: Keyword
    target: str
    box: "Bounds | None"
    items: Mapping[str, str] = {}
    """The items of an operation's record, by their names. A list of values has none."""

    @property
    def regions(self) -> list[str]:
        """The arrays that may number its region. Simulators differ on the default."""
        name = self.keyword.name
        chosen = self.items.get("set", "")
        if name == "OPERATER":
            return [chosen or "OPERNUM"]
        if "REG" not in name:
            return []
        letters = chosen[:1] or ("M" if name == "MULTREGP" else "MF")
        return [_REGIONS.get(letter, chosen) for letter in letters]


class Bounds(NamedTuple):
    """Six items i1 i2 j1 j2 k1 k2, and the box that was in force before them."""

    items: tuple[int | None, ...]
    before: tuple[int | None, ...] | None

    @classmethod
    def after(cls, before: "Bounds | None", record: Record) -> "Bounds | None":
        """Return the box that a record states. One that is all defaults keeps the box `before`."""
        if not any(record):
            return before
        items = [None if item is None else whole(item) or 0 for item in record]
        return cls((*items, *[None] * (6 - len(items))), before.items if before else None)

    def slices(self, shape: tuple[int, ...]) -> tuple[slice, ...]:
        """Return the box as an index into a [k, j, i] array of a grid of (nx, ny, nz) cells."""
        ends = [end for n in shape for end in (1, n)]
        if len(self.items) != 6 or len(self.before or ends) != 6:
            raise GridError("a box has six numbers; is a slash missing?")
        for item, earlier, end in zip(self.items, self.before or ends, ends, strict=True):
            if item is None and earlier not in (None, end):
                raise GridError("simulators differ on a box that is partly defaulted; write it out")
        box = [end if item is None else item for item, end in zip(self.items, ends, strict=True)]
        if not all(1 <= box[2 * a] <= box[2 * a + 1] <= shape[a] for a in range(3)):
            raise GridError(f"the box {' '.join(map(str, box))} is empty or outside the grid")
        return tuple(slice(box[2 * a] - 1, box[2 * a + 1]) for a in (2, 1, 0))


def steps_of(keywords: Iterable[Keyword]) -> Iterator[DeckStep]:
    """Yield what the keywords do to arrays, each step with the box that is then in force."""
    box = None
    for keyword in keywords:
        name = keyword.name
        with within(keyword.place):
            if name == "BOX":
                box = Bounds.after(None, keyword.record())
            elif name == "ENDBOX" or name in SECTIONS:
                box = None
            elif name in OPERATIONS:
                yield from _operations(keyword, box)
            else:
                # An unknown keyword that names an array may well change it.
                yield from (
                    DeckStep(keyword, other, box) for other in (name, *keyword.quoted_names())
                )


def _operations(keyword: Keyword, box: Bounds | None) -> Iterator[DeckStep]:
    names = OPERATIONS[keyword.name].split()
    for record, _ in keyword.records():
        items = {name: item for name, item in zip(names, record, strict=False) if item}
        if len(record) < 2 or not record[0] or (len(names) == 2 and not record[1]):
            raise GridError("each record needs an array and a value, and a last slash closes them")
        if number(items.get("a", "")) is None:
            raise GridError(f"{items['a']!r:.40} is not a number; is the last slash missing?")
        if "i1" in names:
            box = Bounds.after(box, record[1:7])
        elif len(names) == 2:
            box = Bounds.after(box, record[2:])
        target = "MULTPV by region" if keyword.name == "MULTREGP" else items.get("target", "")
        yield DeckStep(keyword, target, None if "region" in names else box, items)


def evaluate(
    steps: list[DeckStep], wanted: Collection[str], shape: tuple[int, ...], **initial: Array
) -> dict[str, Array]:
    """Apply the steps on which the wanted arrays depend, starting from the `initial` arrays.

    Return every array that this makes, indexed [k, j, i], with NaN where it is undefined.
    """
    needed = set(wanted)
    relevant = []
    for step in reversed(steps):
        if step.target in needed:
            relevant.append(step)
            needed.update([step.items.get("source", step.target), *step.regions])
    arrays = _Arrays(shape, initial)
    targets = {step.target for step in relevant}
    if sum(math.prod(arrays.layout(name)) for name in targets) > MAX_STORED:
        raise GridError(f"the arrays needed hold more values than the limit of {MAX_STORED}")
    for step in reversed(relevant):
        with within(step.keyword.place):
            arrays.apply(step)
    return arrays.by_name


def _operand(step: DeckStep, key: str) -> float:
    """Return a number of an operation's record: 0 by default, and NaN if it is other text."""
    value = number(step.items.get(key, "0"))
    return np.nan if value is None else value


class _Arrays:
    """The arrays of a deck, as the steps so far have left them."""

    def __init__(self, shape: tuple[int, ...], initial: dict[str, Array]) -> None:
        nx, ny, nz = self.shape = shape
        self.by_name = initial
        self.written = 0
        # The shapes of the arrays that do not have one value for each cell.
        self.special: dict[str, tuple[int, ...]] = {
            "DXV": (1, 1, nx), "DYV": (1, ny, 1), "DZV": (nz, 1, 1), "DEPTHZ": (ny + 1, nx + 1),
            "COORD": (ny + 1, nx + 1, 2, 3), "ZCORN": (nz, 2, ny, 2, nx, 2),
        }  # fmt: skip

    def layout(self, name: str) -> tuple[int, ...]:
        return self.special.get(name, self.shape[::-1])

    def apply(self, step: DeckStep) -> None:
        name, target, items = step.keyword.name, step.target, step.items
        is_listed = name == target.partition(" ")[0] and not items
        source = items.get("source", target)
        is_special = target in self.special or source in self.special
        function = _BY_NAME.get(items.get("function", ""), _BY_KEYWORD.get(name))
        if not is_listed and (is_special or not function):
            raise GridError(f"it changes {target}, and is not supported; export the final array")
        is_new = target not in self.by_name
        # A function's operands or the listed values, and the array itself if it is new.
        size = math.prod(self.layout(target))
        reserve(8 * size * (4 if is_new else 3), f"{size} values")
        if is_new:
            default = 1.0 if target.partition(" ")[0] in _ONE_BY_DEFAULT else np.nan
            self.by_name[target] = np.full(self.layout(target), default)
        if source not in self.by_name:
            raise GridError(f"it changes {target}, but {source} is copied before it has values")
        box = step.box.slices(self.shape) if step.box and not is_special else (slice(0, None),)
        cells = self.by_name[target][box]
        is_copied = name in _TOP_LAYER_IS_COPIED and box[0].start == 0
        columns = self.by_name[target][(slice(None), *box[1:])] if is_copied else cells
        self.written += columns.size
        if self.written > MAX_WRITTEN:
            raise GridError(f"the deck sets more values than the limit of {MAX_WRITTEN}")
        if is_listed or not function:
            self._fill(step.keyword, cells, box)
            if is_copied:
                np.copyto(columns[1:], columns[0], where=np.isnan(columns[1:]))
            return
        values = function(
            cells, self.by_name[source][box], _operand(step, "a"), _operand(step, "b")
        )
        np.copyto(cells, values, where=self._region(step) if step.regions else True)
        if is_new and np.isnan(values).all():
            raise GridError(f"{target} is changed before it has values")

    def _region(self, step: DeckStep) -> Array:
        """Return which cells lie in the region that the step names."""
        wanted = whole(step.items.get("region", ""))
        masks = [self.by_name[name] == wanted for name in step.regions if name in self.by_name]
        if not masks or wanted is None:
            needs = f"a region's number, and {' or '.join(step.regions)} before it"
            raise GridError(f"it changes {step.target}, and needs {needs}")
        if not np.array_equal(masks[0], masks[-1]):
            raise GridError("simulators differ on its default regions; write M or F in each record")
        return masks[0]

    def _fill(self, keyword: Keyword, cells: Array, box: tuple[slice, ...]) -> None:
        """Put a keyword's listed values into the cells. Defaulted ones keep what they had."""
        values = keyword.values(cells.size)
        may_stop_early = keyword.name in _TOP_LAYER_IS_ENOUGH and box[0].start == 0
        if may_stop_early and len(values) and len(values) % cells[0].size == 0:
            cells = cells[: len(values) // cells[0].size]
        if len(values) != cells.size:
            raise GridError(f"it has {len(values)} values for {cells.size} cells")
        values = values.reshape(cells.shape)
        np.copyto(cells, values, where=~np.isnan(values))
