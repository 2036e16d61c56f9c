"""From what a file stores to the values of a field: labels, logarithms and unusable cells."""

import numpy as np

from msfem.arrays import Array
from msfem.inputs.formats.errors import GridError, listing, reserve
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster

_NO_LOGARITHM = -99  # this and anything below it is a mark for no data, in any base
_MATCHING_BYTES = 64  # for each label that is matched in single precision, or listed as unknown


def matches(values: Array, mark: float | Array) -> Array:
    """Return where values equal a mark, though either may have passed through single precision."""
    # The largest single-precision number is a common mark, printed to any number of digits.
    tolerance: Array | float = np.where(np.abs(mark) > 1e30, 1e-5, 2.0**-23)
    if values.dtype.kind != "f":
        tolerance = 0.0
    return np.isclose(values.astype(float), mark, tolerance, 0, equal_nan=True)


def field_values(raster: Raster, options: GridOptions, is_coefficient: bool) -> Array:
    """Return the field's finite values, once `threshold`, `phases`, `log` and `replace` apply.

    In a coefficient, zeros and absent cells are insulators, unless `replace` fills them.
    """
    if is_coefficient and options.replace is not None and options.replace < 0:
        raise GridError("`replace` must be positive or zero for a coefficient", "replace")
    values = raster.rows
    if options.threshold is not None:
        values = _segmented(values, options.threshold)
    if options.phases is not None:
        values = _phases(raster, values, dict(options.phases))
    if options.log:
        powers = np.exp(values) if options.log == "e" else 10.0**values
        values = np.where(values > _NO_LOGARITHM, powers, np.nan)
    if is_coefficient and options.replace is None and raster.absent is not None:
        values = np.where(raster.absent, 0.0, values)
    is_low = values <= 0 if options.replace else values < 0
    bad = ~np.isfinite(values) | (is_coefficient & is_low)
    if not bad.any():
        values += 0.0  # -0.0 becomes 0.0
        return values
    if options.replace is None:
        raise _refusal(raster, values, bad, options)
    if bad.all():
        raise GridError("no cell has a usable value, so `replace` would fill them all", "replace")
    return np.where(bad, options.replace, values)


def _segmented(values: Array, threshold: float) -> Array:
    """Return the label 0 below the threshold, and 1 from it up."""
    known = values[np.isfinite(values)]
    if abs(threshold) < 2**24 and (single := float(np.float32(threshold))) in known:
        threshold = min(threshold, single)  # 0.7 in single precision is not below 0.7
    if known.size and not known.min() < threshold <= known.max():
        raise GridError(
            f"`threshold` {threshold:g} separates nothing: "
            f"the values run from {known.min():g} to {known.max():g}",
            "threshold",
        )
    return np.where(np.isfinite(values), values >= threshold, np.nan)


def _phases(raster: Raster, labels: Array, phases: dict[float, float]) -> Array:
    """Return each label's value. A fractional label may differ from its key by single precision."""
    known = np.array([*sorted(phases), np.nan])
    where = np.searchsorted(known, labels)
    lacking = (known[where] != labels) & ~np.isnan(labels)
    if lacking.any() and phases:
        reserve(_MATCHING_BYTES * labels.size, f"{labels.size} labels")
        odd = labels[lacking]
        where[lacking] = nearest = np.searchsorted(known[:-2] / 2 + known[1:-1] / 2, odd)
        is_whole = (odd == np.rint(odd)) & (np.abs(odd) < 2**53)
        lacking[lacking.copy()] = is_whole | ~matches(odd, known[nearest])
    if lacking.any():
        cell, place = raster.first(lacking)
        present = np.unique(labels[~np.isnan(labels)])
        advice = "; for grey values, give a `threshold`" if len(present) > 12 else ""
        raise GridError(
            f"the label {labels[cell]:.15g} at {place} has no value in `phases`; "
            f"the labels are {listing(f'{label:.15g}' for label in present)}{advice}",
            "phases",
        )
    return np.array([*(phases[label] for label in known[:-1]), np.nan])[where]


def _refusal(raster: Raster, values: Array, bad: Array, options: GridOptions) -> GridError:
    """Return the error that names the first unusable cell, its cause and the remedy."""
    cell, place = raster.first(bad)
    value = values[cell]
    remedy = "`replace` gives such cells a value"
    if np.isnan(value):
        cause = "has no value"
    elif np.isinf(value):
        cause = "is not finite once its logarithm is undone" if options.log else "is not finite"
    elif options.phases:
        cause = f"is {value:g} by `phases`, and must be positive or zero"
    else:
        cause = f"is {value:g}, and must be positive or zero"
        remedy += "; logarithms need `log`"
    count = int(bad.sum())
    others = f"; {count} of {bad.size} cells cannot be used" if count > 1 else ""
    return GridError(f"{place} {cause}{others}; {remedy}")
