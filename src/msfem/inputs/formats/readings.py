"""Which reading of a file's numbers the options speak of, such as grey levels or colours."""

from collections.abc import Iterator

import numpy as np

from msfem.inputs.formats.errors import GridError, notice, reserve
from msfem.inputs.formats.lazy import Index, LazyArray, Slab, split, whole_of
from msfem.inputs.formats.options import GridOptions
from msfem.inputs.formats.raster import Raster
from msfem.inputs.formats.values import BATCH_BYTES, BATCH_CELLS, phase_values, segmented


class NotGrey(GridError):
    """A pixel is coloured, so it has no grey level."""


class Extremes:
    """The least and the largest number seen so far. It stops looking once the thresholds fit."""

    def __init__(self, cells: LazyArray, options: GridOptions) -> None:
        self._cells, self._options = cells, options
        self._least, self._most = np.inf, -np.inf
        self.are_separated = not options.threshold
        """Whether each threshold has some number below it, and some that reaches it."""

    def see(self, slab: Slab) -> None:
        if self.are_separated:
            return
        numbers = self._cells.calibrated(slab)
        is_finite = np.isfinite(numbers)
        self._least = numbers.min(where=is_finite, initial=self._least)
        self._most = numbers.max(where=is_finite, initial=self._most)
        labels = segmented(np.array([self._least, self._most]), self._options)
        self.are_separated = labels.tolist() == [0, len(self._options.threshold or ())]

    def check(self) -> None:
        """Refuse a threshold that separates nothing."""
        if self.are_separated or self._least > self._most:
            return
        assert self._options.threshold
        idle = self._options.threshold[0 if self._least >= self._options.threshold[0] else -1]
        raise GridError(
            f"`threshold` {idle:g} separates nothing: "
            f"the values run from {self._least:g} to {self._most:g}",
            "threshold",
        )


def batches(cells: LazyArray, piece: Slab) -> Iterator[tuple[Index, Slab]]:
    """Cut a piece into batches that are small enough to be worked on as doubles."""
    size = min(piece.numbers.size, BATCH_CELLS)
    reserve(BATCH_BYTES * size, f"{size} cells")
    for box in split(whole_of(piece.numbers.shape), BATCH_CELLS, cells.order):
        yield box, piece.part(box)


def chosen_reading(raster: Raster, options: GridOptions, place: str) -> LazyArray:
    """Return the raster's cells, or another reading of them if the options fit only that one.

    Where there is a choice this looks at the window, and stops as soon as the choice is clear.
    """
    window = raster.window.slices
    # A threshold is soon seen to fit, and `phases` is soon seen not to.
    is_settled = not (options.phases and raster.others) or (
        options.threshold and _fits(raster.cells, window, options)
    )
    for name, other in () if is_settled else raster.others.items():
        if _fits(other, window, options):
            if not options.threshold and _fits(raster.cells, window, options):
                break
            if raster.cells.is_scaled:
                notice(place, f"the options fit only its {name}, so its scale is not applied")
            return other
    if np.isnan(raster.cells.scale):
        raise GridError("its calibration is no straight line; convert it to 32 bits")
    return raster.cells


def _fits(cells: LazyArray, box: Index, options: GridOptions) -> bool:
    """Whether the thresholds separate the cells or, with none, `phases` has a value for each."""
    extremes = Extremes(cells, options)
    try:
        for _, piece in cells.pieces(box):
            for _, batch in batches(cells, piece):
                extremes.see(batch)
                if options.threshold and extremes.are_separated:
                    return True
                if (
                    not options.threshold
                    and phase_values(cells.calibrated(batch), options)[1].any()
                ):
                    return False
    except NotGrey:
        return False
    return not (options.threshold or np.isnan(cells.scale))
