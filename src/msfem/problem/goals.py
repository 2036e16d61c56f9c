"""The four kinds of goal, each as the loads of its adjoint problem."""

from dataclasses import dataclass, replace

from msfem.problem.fields import ZERO, Constant, paint
from msfem.problem.geometry import Box, Side
from msfem.problem.loads import Directed, Load, Loads


@dataclass(frozen=True, eq=False)
class Goal:
    region: Box
    loads: Loads


def box_mean(primal: Loads, box: Box) -> Goal:
    return Goal(box, replace(_unloaded(primal), source=_averaging(primal.domain, box)))


def gradient_mean(primal: Loads, box: Box, axis: int) -> Goal:
    pre_flux = Directed(_averaging(primal.domain, box), axis)
    return Goal(box, replace(_unloaded(primal), pre_flux=pre_flux))


def flux_mean(primal: Loads, box: Box, axis: int) -> Goal:
    pre_gradient = Directed(_averaging(primal.domain, box), axis)
    return Goal(box, replace(_unloaded(primal), pre_gradient=pre_gradient))


def side_mean(primal: Loads, side: Side) -> Goal:
    region, unloaded = primal.domain.side(side), _unloaded(primal)
    traction = Load("goal", region, Constant(1 / region.measure))
    return Goal(region, replace(unloaded, tractions={**unloaded.tractions, side: traction}))


def _unloaded(primal: Loads) -> Loads:
    tractions = {side: Load("goal", load.region) for side, load in primal.tractions.items()}
    return Loads(Load("goal", primal.domain), tractions)


def _averaging(domain: Box, box: Box) -> Load:
    return Load("goal", domain, paint(domain, ZERO, [(box, Constant(1 / box.measure))]))
