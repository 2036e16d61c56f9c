"""How close a datum is to polynomials on each cell, from its enclosures."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Protocol

import numpy as np

from msfem.arrays import Array, Vector
from msfem.formulas.enclosure import Enclosure, tail
from msfem.problem.geometry import Box, Cells

ELLIPSES = np.tile([1.3, 1.45, 1.7, 2.1, 2.8, 4, 7, 16, 100, 1e4], (2, 1))
"""The values of ρ that are tried, for each axis."""


class Integrand(Hashable, Protocol):
    """What a quadrature must follow: a `Medium`, or a `Datum`."""

    @property
    def label(self) -> str: ...

    @property
    def region(self) -> Box: ...

    @property
    def has_formula(self) -> bool: ...

    @property
    def most_degree(self) -> int:
        """Past this degree, smaller cells are the cheaper way to a closer polynomial."""

    def jumps(self, axis: int) -> Array: ...

    def entries(self, cells: Cells, ellipses: Vector) -> list[tuple[Enclosure, Array]]:
        """Each function that is integrated, and the size that it is judged on: NaN if invalid."""

    def check(self, cells: Cells) -> None:
        """Raise a ProblemError if the value at some cell's centre is invalid."""


@dataclass(frozen=True, eq=False)
class Smoothness:
    """The first three are indexed [axis, ellipse, cell…], and are relative to each entry's scale.

    The others are indexed [entry, cell…]. See `Enclosure`.
    """

    rho: Array
    imag: Array
    rest: Array
    lo: Array
    hi: Array
    rounding: Array
    scale: Array

    @classmethod
    def of(cls, datum: Integrand, cells: Cells, ellipses: Array = ELLIPSES) -> "Smoothness":
        rho = ellipses.reshape(*ellipses.shape, *(1 for _ in cells.shape))
        flat, shape = np.ones_like(rho[0]), (*ellipses.shape, *cells.shape)
        entries = datum.entries(cells, (np.array([rho[0], flat]), np.array([flat, rho[1]])))
        with np.errstate(all="ignore"):
            imag = reduce(np.maximum, (e.strip.imag / scale for e, scale in entries))
            rest = reduce(np.maximum, (e.rest / scale for e, scale in entries))
            is_valid = np.isfinite(imag + rest)
        imag, rest = np.where(is_valid, imag, 0.0), np.where(is_valid, rest, np.inf)
        columns = zip(*((*e.range, e.rounding, scale) for e, scale in entries), strict=True)
        on_cells = (np.array([np.broadcast_to(v, cells.shape) for v in c]) for c in columns)
        return cls(*(np.broadcast_to(a, shape) for a in (rho, imag, rest)), *on_cells)

    @property
    def most(self) -> Array:
        return np.maximum(-self.lo, self.hi)

    def distance(self, degrees: Sequence[int] | Array) -> Array:
        """δx + δy: along each axis, the entries are within δ of polynomials of that degree."""
        degree = np.reshape(degrees, (2, *(1 for _ in self.rho.shape[1:])))
        return (self.rest + tail(self.imag, self.rho, degree)).min(axis=1).sum(axis=0)

    def needs(self, accuracy: float, strictly: bool = False) -> Array:
        """For each axis and ellipse, the degree at which δ is the accuracy, or as near as it gets.

        With a single ellipse, that index is dropped.
        """
        floor = accuracy / 2 if strictly else np.maximum(accuracy / 2, self.rest.min(1)[:, None])
        with np.errstate(all="ignore"):
            degrees = np.log(tail(self.imag, self.rho, 0) / floor) / np.log(self.rho)
        needs = np.where(self.rest <= floor, np.ceil(np.fmax(degrees, 0)), np.inf)
        return needs[:, 0] if needs.shape[1] == 1 else needs

    def best(self, accuracy: float) -> "Smoothness":
        """With only the ellipse that needs the lowest degree, on each cell and axis."""
        if self.rho.shape[1] == 1:
            return self
        choice = self.needs(accuracy).argmin(axis=1)[:, None]
        rho, imag, rest = (
            np.take_along_axis(a, choice, 1) for a in (self.rho, self.imag, self.rest)
        )
        return Smoothness(rho, imag, rest, self.lo, self.hi, self.rounding, self.scale)

    @classmethod
    def joined(cls, strips: Sequence["Smoothness"]) -> "Smoothness":
        """Of runs of columns of a grid's cells."""
        columns = zip(*(vars(strip).values() for strip in strips), strict=True)
        return cls(*(np.concatenate(arrays, axis=-2) for arrays in columns))

    def put(self, cells: Vector, better: "Smoothness") -> None:
        for name, array in vars(self).items():
            array[..., cells[0], cells[1]] = vars(better)[name]
