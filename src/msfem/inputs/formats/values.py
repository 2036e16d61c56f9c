"""From what a file stores to the values of a field: labels, logarithms and unusable cells."""

from functools import cached_property

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.errors import GridError, listing, reserve
from msfem.inputs.formats.lazy import Index, LazyArray, Slab, split, whole_of
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster

BATCH_CELLS = 2**16
BATCH_BYTES = 80  # for each cell of a batch, while its doubles are worked on
_NO_LOGARITHM = -99  # this and anything below it is a mark for no data, in any base
_FEW_LABELS = 12


def matches(values: Array, mark: float | Array) -> Array:
    """Return where values equal a mark, though either may have passed through single precision."""
    if values.dtype.kind != "f":
        return values == np.asarray(mark, float)
    # The largest single-precision number is a common mark, printed to any number of digits.
    tolerance = np.where(np.abs(mark) > 1e30, 1e-5, 2.0**-23)
    return np.isclose(values, np.asarray(mark, float), tolerance, 0, equal_nan=True)


def segmented(numbers: Array, options: GridOptions) -> Array:
    """Return how many thresholds each number reaches, or NaN for one that is not finite."""
    labels = np.where(np.isfinite(numbers), 0.0, np.nan)
    for threshold in options.threshold or ():
        reaches = numbers >= threshold
        if abs(threshold) < 2**24:  # 0.7 in single precision is not below 0.7
            reaches |= numbers == float(np.float32(threshold))
        labels += reaches
    return labels


def phase_values(labels: Array, options: GridOptions) -> tuple[Array, Array]:
    """Return each label's value, and whether `phases` lacks it.

    A fractional label may differ from its key by single precision.
    """
    phases = options.phases or {}
    known = np.array([*sorted(phases), np.nan])
    where = np.searchsorted(known, labels)
    lacking = (known[where] != labels) & ~np.isnan(labels)
    if lacking.any() and phases:
        odd = labels[lacking]
        where[lacking] = nearest = np.searchsorted(known[:-2] / 2 + known[1:-1] / 2, odd)
        is_whole = (odd == np.rint(odd)) & (np.abs(odd) < 2**53)
        lacking[lacking.copy()] = is_whole | ~matches(odd, known[nearest])
    return np.array([*(phases[label] for label in known[:-1]), np.nan])[where], lacking


class Labeller:
    """The rule that turns stored numbers into labels, and the table of the labels' values.

    The table follows from the options and the stored type alone, so it serves every slab. There
    is none for a wide type with no `phases`: then each cell's label is its value.
    """

    def __init__(self, cells: LazyArray, options: GridOptions) -> None:
        if options.is_coefficient and (options.replace or 0) < 0:
            raise GridError("`replace` must be positive or zero for a coefficient", "replace")
        self._cells, self._options = cells, options
        self._fill = np.nan if options.replace is None else options.replace + 0.0
        self._absent = 0.0 if options.is_coefficient and options.replace is None else self._fill
        self._is_narrow = cells.dtype.kind in "biu" and cells.dtype.itemsize <= 2

    @cached_property
    def table(self) -> Array | None:
        """The values that a cell may have, rising. Some may be those of no cell."""
        if self._options.phases is not None:
            values = np.array(list(self._options.phases.values())) + 0.0
            values = values[self._is_usable(values)]
        elif self._is_narrow:
            values = self._every_value
        else:
            return None
        values = np.append(values, [self._fill, self._absent])
        return np.unique(values[~np.isnan(values)])

    @property
    def dtype(self) -> np.dtype:
        """The type of the labels."""
        if self.table is not None:
            return np.min_scalar_type(max(len(self.table) - 1, 0))
        options, stored = self._options, self._cells.dtype
        is_changed = self._cells.is_scaled or options.log or options.replace is not None
        is_single = stored.kind == "f" and stored.itemsize <= 4
        return np.dtype(np.float32 if is_single and not is_changed else float)

    def labels(self, slab: Slab) -> Array | None:
        """Return the labels of a batch of cells, or None if one of them must be refused."""
        if self.table is None:
            values = self._values(slab)
            return None if np.isnan(values).any() else values
        if (places := self._places(slab.numbers)) is None:
            labels = self.table.searchsorted(self._values(slab))
        else:
            labels = self._lookup.take(places)
            for mask, value in ((slab.missing, self._fill), (slab.absent, self._absent)):
                if mask is not None:
                    labels[mask] = self.table.searchsorted(value)
        return None if labels.max() == len(self.table) else labels  # NaN sorts last

    def has_usable(self, slab: Slab) -> bool:
        """Whether some cell of a batch has a value of its own, which `replace` leaves alone."""
        return bool(self._is_usable(self._stated(slab)[0]).any())

    def _places(self, numbers: Array) -> Array | None:
        """Return the numbers' places in `_lookup`, or None if some have none."""
        if self._is_narrow:
            return numbers.astype(f"u{self._cells.dtype.itemsize}", copy=False)
        small = numbers.astype(np.uint8)  # a wide type often holds labels that would fit in a byte
        return small if np.array_equal(small, numbers) else None

    @cached_property
    def _every_value(self) -> Array:
        """The value of every number of a narrow type, in the order of its bits; or of each byte."""
        stored = self._cells.dtype if self._is_narrow else np.dtype(np.uint8)
        count = 256**stored.itemsize
        reserve(BATCH_BYTES * count, f"{count} labels")
        return self._values(Slab(np.arange(count).astype(stored)))

    @cached_property
    def _lookup(self) -> Array:
        assert self.table is not None
        labels = self.table.searchsorted(self._every_value)
        return labels.astype(np.min_scalar_type(len(self.table)))

    def _stated(self, slab: Slab) -> tuple[Array, Array | None]:
        """Return the values by `threshold`, `phases` and `log`, and which labels are unknown."""
        options = self._options
        values, unknown = self._cells.calibrated(slab), None
        if options.threshold:
            values = segmented(values, options)
        if options.phases is not None:
            values, unknown = phase_values(values, options)
        if options.log:
            powers = np.exp(values) if options.log == "e" else 10.0**values
            values = np.where(values > _NO_LOGARITHM, powers, np.nan)
        return values, unknown

    def _is_usable(self, values: Array) -> Array:
        if not self._options.is_coefficient:
            return np.isfinite(values)
        return np.isfinite(values) & (values > 0 if self._options.replace else values >= 0)

    def _values(self, slab: Slab) -> Array:
        """Return the final values, with NaN in the cells that must be refused.

        In a coefficient, zeros and absent cells are insulators, unless `replace` fills them.
        """
        values, unknown = self._stated(slab)
        values = np.where(self._is_usable(values), values + 0.0, self._fill)  # -0.0 becomes 0.0
        if unknown is not None:
            values[unknown] = np.nan
        if slab.absent is not None:
            values[slab.absent] = self._absent
        return values

    def refusal(self, raster: Raster, box: Index, piece: Slab) -> GridError:
        """Return the error that names a piece's first unusable cell, its cause and the remedy."""
        shape = piece.numbers.shape
        is_bad = np.empty(shape, bool)
        present = np.empty(0)
        for batch in split(whole_of(shape), BATCH_CELLS, range(3)):
            is_bad[batch] = np.isnan(self._values(piece.part(batch)))
            present = np.union1d(present, self._cells.calibrated(piece.part(batch)))
            present = present[~np.isnan(present)][: _FEW_LABELS + 1]
        first = np.unravel_index(np.argmax(is_bad), shape)
        cell = piece.part(tuple(slice(k, k + 1) for k in first))
        place = raster.place([span.start + k for span, k in zip(box, first, strict=True)])
        is_all = box == raster.window.slices
        value, unknown = self._stated(cell)
        if np.any(unknown):
            return self._unknown_label(self._cells.calibrated(cell).item(), place, present, is_all)
        count = np.count_nonzero(is_bad)
        amount = f"{count} of {is_bad.size}" if is_all else f"at least {count}"
        others = f"; {amount} cells cannot be used" if count > 1 else ""
        cause, advice = self._cause(value.item())
        return GridError(f"{place} {cause}{others}; `replace` gives such cells a value{advice}")

    def _unknown_label(self, label: float, place: str, present: Array, is_all: bool) -> GridError:
        are_colours = self._options.names_colours and self._cells.dtype == np.uint32

        def spelled(label: float) -> str:
            return f"{int(label):#08x}" if are_colours and label % 1 == 0 else f"{label:.15g}"

        advice = "; for grey values, give a `threshold`" if len(present) > _FEW_LABELS else ""
        return GridError(
            f"the label {spelled(label)} at {place} has no value in `phases`; the labels "
            f"{'are' if is_all else 'include'} {listing(map(spelled, present))}{advice}",
            "phases",
        )

    def _cause(self, value: float) -> tuple[str, str]:
        """Return why a value cannot be used, and any advice."""
        if np.isnan(value):
            return "has no value", ""
        if np.isinf(value):
            return "is not finite" + (
                " once its logarithm is undone" if self._options.log else ""
            ), ""
        if self._options.phases:
            return f"is {value:g} by `phases`, and must be positive or zero", ""
        return f"is {value:g}, and must be positive or zero", "; logarithms need `log`"
