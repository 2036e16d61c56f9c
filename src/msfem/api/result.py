"""What `certify` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from msfem.arrays import Array, Vector
from msfem.engines.solution import Solution
from msfem.problem.errors import ProblemError
from msfem.problem.model import Problem
from msfem.proof.admissibility import Measured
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
        """The computed u at points whose coordinates broadcast. Only goals are guaranteed.

        It is NaN in insulators, and in pockets that they seal off.
        """
        return self._fields_at(x, y)[0]

    def flux(self, x: ArrayLike, y: ArrayLike) -> Vector:
        """The x and y components of the computed flux A∇u, which conserves the flow."""
        _, along_x, along_y = self._fields_at(x, y)
        return along_x, along_y

    def _fields_at(self, x: ArrayLike, y: ArrayLike) -> Array:
        """û and the two components of q̂, along a new first index."""
        x, y = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(y, dtype=float))
        x0, x1, y0, y1 = domain = self._problem.domain
        for k in np.flatnonzero(~((x >= x0) & (x <= x1) & (y >= y0) & (y <= y1)))[:1]:
            raise ProblemError(
                f"({x.flat[k]:g}, {y.flat[k]:g}) lies outside the domain {list(domain)}"
            )
        values = self._solution.fields_at(x.ravel(), y.ravel())
        values[0] += self._problem.loads.datum
        return values.reshape(3, *x.shape)

    @cached_property
    def primal(self) -> Pair | Measured:
        """With `adjoints`, the last step's pairs, for `check_admissibility`."""
        return self._solution.pair(0)

    @cached_property
    def adjoints(self) -> Mapping[str, Pair | Measured]:
        return {name: self._solution.pair(k) for k, name in enumerate(self.goals, start=1)}
