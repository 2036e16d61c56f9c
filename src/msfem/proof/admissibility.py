"""How far a pair is from admissible, and the one check that every bound passes."""

from collections.abc import Collection
from dataclasses import asdict, dataclass
from math import isnan
from typing import Protocol

from msfem.errors import InadmissiblePair

_TOLERANCE = 1e-7


@dataclass(frozen=True, kw_only=True)
class Admissibility:
    """The largest defect of each kind, relative to the largest potential or flow.

    For an adjoint they are those of r̂ − q_Q. Each representation of a pair gives the defects that
    it can have. Where cells share their coefficients, for one, nothing can jump.
    """

    potential_jump: float = 0.0
    dirichlet: float = 0.0
    flux_jump: float = 0.0
    divergence: float = 0.0
    """The largest net source that the flux leaves unbalanced on a fine cell, or a patch."""
    neumann: float = 0.0
    """Likewise, on a fine edge of a Neumann side."""

    @property
    def failures(self) -> list[str]:
        """The names of the defects that rounding and quadrature cannot explain."""
        return [name for name, defect in asdict(self).items() if not defect <= _TOLERANCE]

    @property
    def ok(self) -> bool:
        return not self.failures

    def require(self, uncounted: Collection[str]) -> None:
        """Raise an error unless the pair is `ok`, and each defect that is `uncounted` is 0.

        A defect is uncounted if the pair's bound has no term for it.
        """
        defects = asdict(self)
        if any(map(isnan, defects.values())):
            raise FloatingPointError("the fields are not finite")
        if not self.ok or any(defects[name] for name in uncounted):
            raise InadmissiblePair(f"a computed pair is not admissible: {self}")


class AnyPair(Protocol):
    """A potential and a flux, in any engine's representation."""

    def defects(self) -> Admissibility:
        """The pair's defects, measured anew from its coefficients."""


def check_admissibility(pair: AnyPair) -> Admissibility:
    """Measure how far a primal or adjoint pair is from admissible.

    >>> import msfem
    >>> flow = msfem.upscale([[1.0, 4.0]], direction="x").flows["x"]
    >>> msfem.check_admissibility(flow.primal).ok
    True
    """
    return pair.defects()
