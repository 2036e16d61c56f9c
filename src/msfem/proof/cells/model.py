"""A problem on one grid, at one degree for each axis: its terms, its loads and its unknowns."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from msfem.arrays import Array
from msfem.problem.model import LoadCase, Place, Problem
from msfem.proof.ball import Ball
from msfem.proof.cells import loads, means, weights
from msfem.proof.cells.approximation import Expansion
from msfem.proof.cells.traces import Nodes, Trace
from msfem.proof.cells.weights import Term, along
from msfem.spaces.de_rham import Degrees
from msfem.spaces.layout import Layout
from msfem.spaces.network import Network


@dataclass(frozen=True, eq=False)
class CaseLoads:
    """All the data of one case, on the cells of a model."""

    case: LoadCase
    sources: dict[Place, Expansion]
    trace: Trace
    outside: dict[Place, Expansion]
    """The outside value u_c on the cells of each transfer, less the problem's offset."""
    pre_gradient: Expansion | None
    pre_flux: Expansion | None


class Model:
    """The discrete problem: the terms of its energy, the potential's nodes, and each case's loads.

    A formula gets `extra_points` more Gauss points along each axis than polynomials need. Rough
    formulas of sources and fixed regions are integrated to about the relative `accuracy`. Ill-posed
    data raises `ProblemError`.
    """

    def __init__(
        self, layout: Layout, degrees: Degrees, extra_points: int, accuracy: float = np.inf
    ) -> None:
        self.layout = layout
        self.degrees = degrees
        self.extra_points = extra_points
        self.accuracy = accuracy
        self.terms = [weights.conduction(layout, degrees, extra_points)]
        """Conduction, and then each transfer."""
        self.terms += [self._transfer(place) for place in self.problem.transfers]
        self.is_floating = ~layout.is_fixed
        """For each cluster, whether it has active cells that nothing ties to any value."""
        for cells, is_linked in self.transfer_cells.values():
            self.is_floating[layout.clusters[cells[is_linked]]] = False
        floating = np.flatnonzero(self.is_floating[layout.clusters])
        self.roots = floating[np.unique(layout.clusters[floating], return_index=True)[1]]
        """The first cell of each floating cluster."""
        self.is_floating &= np.isin(np.arange(len(layout.is_fixed)), layout.clusters[self.roots])
        for term in self.terms[1:]:
            weights.require_anchoring(layout, term, self.is_floating)
        self.nodes = Nodes(layout, degrees, self.roots)
        self.loads = [self._loads(case) for case in self.problem.cases]

    @property
    def problem(self) -> Problem:
        return self.layout.problem

    @property
    def unknowns(self) -> int:
        """About the number of one potential's unknowns."""
        return self.layout.count * prod(self.degrees)

    @cached_property
    def transfer_cells(self) -> dict[Place, tuple[Array, Array]]:
        """The cells of each transfer, and for each whether the flux may pass that way."""
        every = slice(None)
        return {t.place: (t.cells, t.inverse(every).most[0] > 0) for t in self.terms[1:]}

    @cached_property
    def known_parts(self) -> list[Ball]:
        """For each case, as a goal: what the offset and the insides of fixed regions add to it."""
        return [means.known_part(self.layout, case, self.accuracy) for case in self.problem.cases]

    def network(self, carries: Array | None = None) -> Network:
        """The flux's network on the cells of the mask `carries`, or else on all."""
        if carries is None:
            carries = np.ones(self.layout.count, bool)
        return Network(self.layout, self.degrees, self.transfer_cells, self.roots, carries)

    def _transfer(self, place: Place) -> Term:
        """The term of a transfer. Its rule has extra points for each formula that it meets."""
        datum = self.problem.transfers[place]
        outside = [case.outside[place] for case in self.problem.cases if place in case.outside]
        for_outside = self.extra_points if any(value.field.formulas for value in outside) else 0
        for_transfer = self.extra_points if datum.field.formulas else 0
        return weights.transfer(self.layout, place, datum, self.degrees, for_transfer, for_outside)

    def _loads(self, case: LoadCase) -> CaseLoads:
        layout = self.layout
        count = max(self.degrees) + 2 + self.extra_points
        # Only the problem's own u is computed less the offset. Adjoints have none.
        offset = self.problem.offset if case is self.problem.cases[0] else 0.0
        return CaseLoads(
            case,
            loads.sources(layout, case, self.degrees, count, self.accuracy, self.is_floating),
            self.nodes.trace(case, offset),
            {t.place: self._outside(case, t, count).plus(-offset, 0.0) for t in self.terms[1:]},
            loads.pre_gradient(layout, case, case.flux) if case.flux else None,
            loads.pre_flux(layout, case, case.gradient) if case.gradient else None,
        )

    def _outside(self, case: LoadCase, term: Term, count: int) -> Expansion:
        """The expansion of a case's outside value on the cells of a transfer."""
        degrees = along(self.degrees, term.place)
        if not (datum := case.outside.get(term.place)):
            zeros = np.zeros(len(term.cells))
            return Expansion.constant(zeros, zeros, len(degrees))
        degrees = tuple(p + self.extra_points for p in degrees)
        return Expansion.of(datum.field, self.layout, term.cells, term.place, degrees, count)

    def lifting(self, case: int) -> Array:
        """A potential that meets a case's fixed values, and is zero at the free nodes."""
        return np.append(np.zeros(self.nodes.free), self.loads[case].trace.values)
