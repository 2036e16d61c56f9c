"""The four kinds of goal, each as the loads of its adjoint problem.

Each takes the `measure` of its region as it is stated, which that of the doubles may miss.
"""

from dataclasses import dataclass, replace
from typing import Literal

from msfem.problem.fields import ZERO, Constant, paint
from msfem.problem.geometry import Box, Side
from msfem.problem.plane.loads import Directed, Load, Loads, Neumann


@dataclass(frozen=True, eq=False)
class PlaneGoal:
    kind: Literal["mean", "gradient", "flux", "side_mean"]
    region: Box
    loads: Loads

    @property
    def regions(self) -> tuple[Box, ...]:
        return (self.region,)

    @property
    def is_mean(self) -> bool:
        """Whether it leaves insulators out. A flux counts them as zero."""
        return self.kind != "flux"


def box_mean(primal: Loads, box: Box, measure: float) -> PlaneGoal:
    source = _averaging(primal.domain, box, measure)
    return PlaneGoal("mean", box, replace(_unloaded(primal), source=source, weight=1.0))


def gradient_mean(primal: Loads, box: Box, measure: float, axis: int) -> PlaneGoal:
    pre_flux = Directed(_averaging(primal.domain, box, measure), axis)
    return PlaneGoal("gradient", box, replace(_unloaded(primal), pre_flux=pre_flux))


def flux_mean(primal: Loads, box: Box, measure: float, axis: int) -> PlaneGoal:
    pre_gradient = Directed(_averaging(primal.domain, box, measure), axis)
    return PlaneGoal("flux", box, replace(_unloaded(primal), pre_gradient=pre_gradient))


def side_mean(primal: Loads, side: Side, measure: float) -> PlaneGoal:
    region, unloaded = primal.domain.side(side), _unloaded(primal)
    averaging = Neumann(Load("goal", region, Constant(1 / measure)))
    conditions = {**unloaded.conditions, side: averaging}
    return PlaneGoal("side_mean", region, replace(unloaded, conditions=conditions, weight=1.0))


def _unloaded(primal: Loads) -> Loads:
    closed = {side: Neumann(Load("goal", load.region)) for side, load in primal.tractions.items()}
    return Loads(Load("goal", primal.domain), {**primal.conditions, **closed})


def _averaging(domain: Box, box: Box, measure: float) -> Load:
    return Load("goal", domain, paint(domain, ZERO, [(box, Constant(1 / measure))]))
