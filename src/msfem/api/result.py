"""What `certify` returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from msfem.api.tables import as_html, interval_rows
from msfem.arrays import Array
from msfem.engines.solution import Solution
from msfem.errors import ProblemError
from msfem.problem.model import Problem
from msfem.proof.admissibility import AnyPair
from msfem.proof.certificate import Interval


class Progress(NamedTuple):
    """The best intervals after one step."""

    unknowns: int
    seconds: float
    goals: Mapping[str, Interval]


class LastSolution:
    """The solution behind a result. If it was freed to make room, it is computed again."""

    def __init__(self, solution: Solution, compute: Callable[[], Solution]) -> None:
        self._solution: Solution | None = solution
        self._compute = compute

    @property
    def is_held(self) -> bool:
        return self._solution is not None

    def get(self) -> Solution:
        solution = self._solution = self._solution or self._compute()
        return solution

    def release(self) -> None:
        self._solution = None

    def __getstate__(self) -> dict[str, object]:
        """Leave the solution out of a pickle. It is large, and may hold what cannot be pickled."""
        return vars(self) | {"_solution": None}


@dataclass(frozen=True, eq=False)
class Certification:
    """What `certify` found. The intervals hold whether or not it converged."""

    goals: Mapping[str, Interval]
    converged: bool
    reason: str
    """Why the run stopped, in words."""
    steps: int
    unknowns: int
    _problem: Problem = field(repr=False)
    _last: LastSolution = field(repr=False)
    _history: tuple[Progress, ...] = field(repr=False)

    @property
    def _solution(self) -> Solution:
        return self._last.get()

    def __getstate__(self) -> dict[str, object]:
        """Return the state without the pairs, and with the balance if that costs no solve."""
        state = {
            name: own for name, own in vars(self).items() if name not in ("primal", "adjoints")
        }
        return state | {"balance": self.balance} if self._last.is_held else state

    def _repr_html_(self) -> str:
        return as_html([interval_rows("goal", self.goals)], self.converged, self.reason)

    def potential(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> Array:
        """The computed u at points whose coordinates broadcast. Only goals are guaranteed.

        It is NaN in insulators, and in pockets that they seal off.

        >>> import msfem
        >>> flow = msfem.upscale([[1.0, 4.0]], direction="x").flows["x"]
        >>> flow.potential([0, 1, 2], 0.5).round(3).tolist()
        [0.0, 1.6, 2.0]
        """
        return self._fields_at(x, y, z)[0]

    def flux(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> tuple[Array, ...]:
        """The components of the computed flux A∇u, which conserves the flow.

        >>> import msfem
        >>> flow = msfem.upscale([[1.0, 4.0]], direction="x").flows["x"]
        >>> along, across = flow.flux([0.5, 1.5], 0.5)
        >>> along.round(3).tolist()
        [1.6, 1.6]
        """
        return tuple(self._fields_at(x, y, z)[1:])

    def _fields_at(self, *given: ArrayLike | None) -> Array:
        """û and the components of q̂, along a new first index."""
        points = np.array(np.broadcast_arrays(*(c for c in given if c is not None)), dtype=float)
        ends = np.reshape(self._problem.domain, (-1, 2))
        if len(points) != len(ends):
            raise ProblemError(f"a point needs {len(ends)} coordinates here")
        flat = points.reshape(len(ends), -1)
        for k in np.flatnonzero(~np.all((flat >= ends[:, :1]) & (flat <= ends[:, 1:]), axis=0))[:1]:
            point = ", ".join(f"{c:g}" for c in flat[:, k])
            raise ProblemError(f"({point}) lies outside the domain {ends.ravel().tolist()}")
        values = self._solution.fields_at(*flat)
        return values.reshape(len(values), *points.shape[1:])

    @cached_property
    def primal(self) -> AnyPair:
        """The last step's potential and flux, for `check_admissibility`."""
        return self._solution.pair(0)

    @cached_property
    def adjoints(self) -> Mapping[str, AnyPair]:
        """The last step's pair for the adjoint of each goal."""
        return {name: self._solution.pair(self._problem.members(name)[1]) for name in self.goals}

    @cached_property
    def balance(self) -> Mapping[str, float] | None:
        """What the computed flux brings in by each way, if some goal is a flow. It is no bound."""
        return self._solution.balance() if self._problem.asks_for_flow else None
