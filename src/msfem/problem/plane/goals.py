"""Each kind of goal in a plane, as the loads of its adjoint problem."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from msfem.problem.datum import Datum
from msfem.problem.fields import ZERO, Constant, paint
from msfem.problem.geometry import Box, Side
from msfem.problem.lines import StatedLines
from msfem.problem.plane.loads import Directed, Loads, Neumann


@dataclass(frozen=True, eq=False)
class PlaneGoal:
    kind: str
    region: Box
    """The goal's box, or its side as a flat box."""
    loads: Loads

    @property
    def is_mean(self) -> bool:
        """Whether the goal is a mean, which leaves insulators out. A flux counts them as zero."""
        return self.kind in ("mean", "gradient", "side_mean")


class Adjoints:
    """A maker of one problem's goals, whose adjoints have the `primal`'s kinds of side."""

    def __init__(self, primal: Loads, stated: StatedLines) -> None:
        self._domain, self._stated = primal.domain, stated
        closed = {side: Neumann(Datum("goal", g.region)) for side, g in primal.tractions.items()}
        self._unloaded = Loads(Datum("goal", primal.domain), {**primal.conditions, **closed})

    def mean(self, box: Box) -> PlaneGoal:
        loads = replace(self._unloaded, source=self._averaging(box), weight=1.0)
        return PlaneGoal("mean", box, loads)

    def relative_mean(self, box: Box, other: Box) -> PlaneGoal:
        """The mean over one box, less that over another."""
        density, other_density = (1 / self._stated.exact_measure(b) for b in (box, other))
        parts = [(box, density), (other, -other_density)]
        if overlap := box.overlap(other):
            parts.append((overlap, density - other_density))
        means = self._averaging(box), self._averaging(other)
        loads = replace(self._unloaded, source=self._painted(parts), means=means)
        return PlaneGoal("mean", box, loads)

    def gradient(self, box: Box, axis: int) -> PlaneGoal:
        pre_flux = Directed(self._averaging(box), axis)
        return PlaneGoal("gradient", box, replace(self._unloaded, pre_flux=pre_flux))

    def flux(self, box: Box, axis: int) -> PlaneGoal:
        pre_gradient = Directed(self._averaging(box), axis)
        return PlaneGoal("flux", box, replace(self._unloaded, pre_gradient=pre_gradient))

    def effective(self, axis: int) -> PlaneGoal:
        """An effective conductivity. The primal must have a unit mean gradient along the axis."""
        return self.flux(self._domain, axis)

    def side_mean(self, side: Side) -> PlaneGoal:
        region = self._domain.side(side)
        averaging = Neumann(Datum("goal", region, Constant(1 / self._stated.measure(region))))
        conditions = {**self._unloaded.conditions, side: averaging}
        loads = replace(self._unloaded, conditions=conditions, weight=1.0)
        return PlaneGoal("side_mean", region, loads)

    def flow(self, side: Side) -> PlaneGoal:
        """What enters through a side. If that is a Dirichlet side, no other may touch it.

        For any z that is −1 on it and 0 on the other Dirichlet side, the flow is F(z) − B(u, z).
        """
        if side in self._unloaded.tractions:
            loads = replace(self._unloaded, given_flow=side)
        else:
            corners = np.zeros((2, 2))
            side.of(corners)[:] = -1.0
            loads = replace(self._unloaded, corners=corners)
        return PlaneGoal("flow", self._domain.side(side), loads)

    def _averaging(self, box: Box) -> Datum:
        return self._painted([(box, 1 / self._stated.exact_measure(box))])

    def _painted(self, parts: list[tuple[Box, Fraction]]) -> Datum:
        boxes = [(box, Constant(float(value))) for box, value in parts]
        return Datum("goal", self._domain, paint(self._domain, ZERO, boxes))
