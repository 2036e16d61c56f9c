"""What `certify` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from numpy.typing import ArrayLike

from msfem.api.evaluation import fields_at
from msfem.arrays import Array, Vector
from msfem.engines.solution import Solution
from msfem.problem.model import Problem
from msfem.proof.certificate import Interval
from msfem.proof.pair import Pair


class Progress(NamedTuple):
    """The best intervals after one step."""

    unknowns: int
    seconds: float
    goals: Mapping[str, Interval]


@dataclass(frozen=True, eq=False)
class Certification:
    """What `certify` found. The intervals hold whether or not it converged."""

    goals: Mapping[str, Interval]
    converged: bool
    reason: str
    """Why it stopped, in words."""
    steps: int
    unknowns: int
    _problem: Problem = field(repr=False)
    _solution: Solution = field(repr=False)
    _history: tuple[Progress, ...] = field(repr=False)

    def potential(self, x: ArrayLike, y: ArrayLike) -> Array:
        """The computed u at points whose coordinates broadcast. Only goals are guaranteed."""
        return fields_at(self._solution, x, y)[0]

    def flux(self, x: ArrayLike, y: ArrayLike) -> Vector:
        """The x and y components of the computed flux A∇u, which conserves the flow."""
        _, along_x, along_y = fields_at(self._solution, x, y)
        return along_x, along_y

    @cached_property
    def primal(self) -> Pair:
        """With `adjoints`, the last step's pairs, for `check_admissibility`."""
        return self._solution.pair(0)

    @cached_property
    def adjoints(self) -> Mapping[str, Pair]:
        return {name: self._solution.pair(k) for k, name in enumerate(self.goals, start=1)}
