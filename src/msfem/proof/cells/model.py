"""A problem on one grid, at one degree for each axis: its terms, its loads and its unknowns."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from msfem.arrays import Array
from msfem.problem.model import LoadCase, Place, Problem
from msfem.proof.ball import Ball
from msfem.proof.cells import loads, weights
from msfem.proof.cells.approximation import Expansion
from msfem.proof.cells.traces import Nodes, Trace
from msfem.proof.cells.weights import Term, along
from msfem.spaces.de_rham import Degrees
from msfem.spaces.layout import Layout
from msfem.spaces.network import Network


@dataclass(frozen=True, eq=False)
class CaseLoads:
    case: LoadCase
    sources: dict[Place, Expansion]
    trace: Trace
    outside: dict[Place, Expansion]
    """On the cells of each transfer, less the datum."""
    pre_gradient: Expansion | None
    pre_flux: Expansion | None


class Model:
    """A formula gets `extra_points` Gauss points along each axis. Ill-posed data raises `ProblemError`."""

    def __init__(
        self, layout: Layout, degrees: Degrees, extra_points: int, accuracy: float = np.inf
    ) -> None:
        """Rough formulas of sources and fixed regions are integrated to the relative `accuracy`."""
        self.layout, self.degrees, self.extra_points, self.accuracy = (
            layout,
            degrees,
            extra_points,
            accuracy,
        )
        self.terms = [weights.conduction(layout, degrees, extra_points)]
        for place, datum in self.problem.transfers.items():
            outside = (case.outside.get(place) for case in self.problem.cases)
            exact = extra_points * any(value and value.field.formulas for value in outside)
            more = exact + extra_points * bool(datum.field.formulas)
            self.terms.append(weights.transfer(layout, place, datum, degrees, more, exact))
        self.is_floating = ~layout.is_fixed
        """For each piece, whether nothing ties it to any value."""
        for cells, is_linked in self.leaks.values():
            self.is_floating[layout.pieces[cells[is_linked]]] = False
        floating = np.flatnonzero(self.is_floating[layout.pieces])
        self.roots = floating[np.unique(layout.pieces[floating], return_index=True)[1]]
        self.is_floating &= np.isin(np.arange(len(layout.is_fixed)), layout.pieces[self.roots])
        for term in self.terms[1:]:
            weights.require_anchoring(layout, term, self.is_floating)
        self.nodes = Nodes(layout, degrees, self.roots)
        self.loads = [self._loads(case) for case in self.problem.cases]

    @property
    def problem(self) -> Problem:
        return self.layout.problem

    @property
    def unknowns(self) -> int:
        """About those of one potential."""
        return self.layout.count * prod(self.degrees)

    @cached_property
    def leaks(self) -> dict[Place, tuple[Array, Array]]:
        """The cells of each transfer, and whether it carries a flow there."""
        every = slice(None)
        return {t.place: (t.cells, t.inverse(every).most[0] > 0) for t in self.terms[1:]}

    @cached_property
    def known_parts(self) -> list[Ball]:
        """For each case, as a goal: what the datum and the insides of fixed regions add to it."""
        return [loads.known_parts(self.layout, case, self.accuracy) for case in self.problem.cases]

    def network(self, carry: Array | None = None) -> Network:
        carry = np.ones(self.layout.count, bool) if carry is None else carry
        return Network(self.layout, self.degrees, self.leaks, self.roots, carry)

    def _loads(self, case: LoadCase) -> CaseLoads:
        layout, count = self.layout, max(self.degrees) + 2 + self.extra_points
        datum = self.problem.offset if case is self.problem.cases[0] else 0.0
        return CaseLoads(
            case,
            loads.sources(layout, case, self.degrees, count, self.accuracy, self.is_floating),
            self.nodes.trace(case, datum),
            {t.place: self._outside(case, t, count).plus(-datum, 0.0) for t in self.terms[1:]},
            case.flux and loads.pre_gradient(layout, case, case.flux),
            case.gradient and loads.pre_flux(layout, case, case.gradient),
        )

    def _outside(self, case: LoadCase, term: Term, count: int) -> Expansion:
        degrees = along(self.degrees, term.place)
        if not (datum := case.outside.get(term.place)):
            zeros = np.zeros(len(term.cells))
            return Expansion.constant(zeros, zeros, len(degrees))
        degrees = tuple(p + self.extra_points for p in degrees)
        return Expansion.of(datum.field, self.layout, term.cells, term.place, degrees, count)

    def lifting(self, case: int) -> Array:
        """Values at the nodes that meet the fixed ones."""
        return np.append(np.zeros(self.nodes.free), self.loads[case].trace.values)
