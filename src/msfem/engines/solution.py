"""What `certify` asks of a route, direct or multiscale."""

from collections.abc import Sequence
from typing import Protocol

from msfem.proof.certificate import Interval
from msfem.proof.energy import EnergyBound
from msfem.proof.pair import Pair, Piece
from msfem.spaces.grid import Grid


class Solution(Protocol):
    """A bounded admissible pair for the problem's loads, and then for each goal's."""

    @property
    def bounds(self) -> tuple[EnergyBound, ...]: ...

    @property
    def intervals(self) -> list[Interval]: ...

    @property
    def unknowns(self) -> int:
        """The coefficients of one fine field."""

    @property
    def summary(self) -> str:
        """The discretisation, in a few words."""

    @property
    def can_try_harder(self) -> bool:
        """Whether there is a quadrature error that more effort could shrink."""

    @property
    def patch_grid(self) -> Grid:
        """Its cells are the pieces of the fields."""

    def piece(self, patch: int) -> Piece:
        """Of the problem's own pair."""

    def pair(self, case: int) -> Pair: ...

    def refined(
        self, weights: Sequence[float], excess: float, more_effort: bool, max_unknowns: int
    ) -> "Solution | None":
        """The next solution, or None if it would need a direct solve of over `max_unknowns`.

        `weights` say how much each pair's squared error matters, `excess` by what factor they
        must fall, and `more_effort` whether quadrature is what keeps them up.
        """
