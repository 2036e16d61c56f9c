"""What `certify` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from msfem.arrays import Array
from msfem.engines.solution import Solution
from msfem.problem.errors import ProblemError
from msfem.problem.model import Problem
from msfem.problem.volume import AnyProblem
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
    _problem: AnyProblem = field(repr=False)
    _solution: Solution = field(repr=False)
    _history: tuple[Progress, ...] = field(repr=False)

    def potential(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> Array:
        """The computed u at points whose coordinates broadcast. Only goals are guaranteed.

        It is NaN in insulators, and in pockets that they seal off.
        """
        return self._fields_at(x, y, z)[0]

    def flux(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> tuple[Array, ...]:
        """The components of the computed flux A∇u, which conserves the flow."""
        return tuple(self._fields_at(x, y, z)[1:])

    def _fields_at(self, *given: ArrayLike | None) -> Array:
        """û and the components of q̂, along a new first index."""
        points = np.array(np.broadcast_arrays(*(c for c in given if c is not None)), dtype=float)
        if isinstance(problem := self._problem, Problem):
            ends, datum = np.reshape(problem.domain, (2, 2)), problem.loads.datum
        else:
            ends, datum = np.outer(problem.medium.lengths, [0, 1 + 1e-12]), 0.0
        if len(points) != len(ends):
            raise ProblemError(f"a point needs {len(ends)} coordinates here")
        flat = points.reshape(len(ends), -1)
        for k in np.flatnonzero(~np.all((flat >= ends[:, :1]) & (flat <= ends[:, 1:]), axis=0))[:1]:
            point = ", ".join(f"{c:g}" for c in flat[:, k])
            raise ProblemError(f"({point}) lies outside the domain {ends.ravel().tolist()}")
        values = self._solution.fields_at(*flat)
        values[0] += datum
        return values.reshape(len(values), *points.shape[1:])

    @cached_property
    def primal(self) -> Pair | Measured:
        """With `adjoints`, the last step's pairs, for `check_admissibility`."""
        return self._solution.pair(0)

    @cached_property
    def adjoints(self) -> Mapping[str, Pair | Measured]:
        return {name: self._solution.pair(k) for k, name in enumerate(self.goals, start=1)}
