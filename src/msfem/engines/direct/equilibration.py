"""Fluxes that are in equilibrium by construction: q̂ = p + curl ψ.

p balances the source. ψ is continuous, so curl ψ has no divergence and no normal jump; its trace
supplies the tractions, and the rest of it is chosen to make the constitutive error least.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from msfem.arrays import Array, Vector, minus, plus
from msfem.engines.direct.assembly import curl_load
from msfem.engines.direct.moments import LoadMoments, Moments
from msfem.problem.geometry import BOTTOM, PLANE_SIDES, RIGHT, Side
from msfem.problem.plane.loads import Loads
from msfem.spaces.grid import Grid
from msfem.spaces.skeleton import FreeTraces, Skeleton


@dataclass(frozen=True, eq=False)
class StreamProblem:
    """The problem of the stream function ψ for one set of loads. Its coefficient is A / det A."""

    grids: Sequence[Grid]
    particular: list[Vector]
    """The flux p on each patch."""
    traces: Array
    """The values of ψ on the skeleton. Any free trace may be added to them."""

    def flux(self, streams: Sequence[Array]) -> list[Vector]:
        """q̂ on each patch. It is admissible for every continuous ψ with such traces."""
        parts = zip(self.grids, self.particular, streams, strict=True)
        return [plus(p, grid.curl(stream.reshape(grid.shape))) for grid, p, stream in parts]


class Equilibrator:
    """The maker of stream problems on a mesh of patches, for one choice of the Neumann sides."""

    def __init__(self, skeleton: Skeleton, moments: Sequence[Moments], loads: Loads) -> None:
        self.skeleton = skeleton
        self.moments = moments
        self.runs = _neumann_runs(loads)
        self.free = self._free_traces()

    def pose(self, load_moments: Sequence[LoadMoments]) -> StreamProblem:
        return StreamProblem(self.skeleton.grids, *self.balance(load_moments))

    def balance(self, load_moments: Sequence[LoadMoments]) -> tuple[list[Vector], Array]:
        """p on each patch, and traces of ψ that then supply the tractions."""
        particular = self._particular_flux(load_moments)
        return particular, self._neumann_traces(load_moments, particular)

    def _free_traces(self) -> FreeTraces:
        """ψ is free on Dirichlet sides, and by a constant on a second run of Neumann sides."""
        skeleton = self.skeleton
        fixed = skeleton.unknowns_on([side for run in self.runs for side in run])
        if not self.runs:
            fixed[0] = True  # ψ has a free constant
        constants = np.zeros((len(self.runs[1:]), skeleton.size))
        for constant, run in zip(constants, self.runs[1:], strict=True):
            for side in run:
                for _, edge in skeleton.along(side):
                    constant[edge.unknowns[:: edge.axis.degree]] = 1.0
        return FreeTraces(fixed, list(constants))

    def _particular_flux(self, load_moments: Sequence[LoadMoments]) -> list[Vector]:
        """p with div p = −Πf: each patch hands its net source to the right, as a constant flux."""
        fluxes = []
        inflow = np.zeros(self.skeleton.shape[1])
        for k, (moments, loads) in enumerate(zip(self.moments, load_moments, strict=True)):
            grid = moments.grid
            row = k % len(inflow)
            px, py = local_flux(moments, loads.source)
            px[:: grid.degree] += inflow[row] * grid.y.one
            inflow[row] = px[-1, :: grid.degree] @ grid.y.widths / grid.box.length(1)
            fluxes.append((px, py))
        return fluxes

    def _neumann_traces(self, loads: Sequence[LoadMoments], particular: Sequence[Vector]) -> Array:
        """ψ with ∂ψ/∂s = Πg − p·n, counter-clockwise along each run of Neumann sides."""
        traces = np.zeros(self.skeleton.size)
        for run in self.runs:
            level = 0.0
            for side in run:
                sense = 1 if side in (BOTTOM, RIGHT) else -1
                for k, edge in self.skeleton.along(side)[::sense]:
                    points = self.moments[k].y if side.along else self.moments[k].x
                    normal = side.outward * side.of(particular[k][side.axis])
                    slope = sense * (points.project(loads[k].tractions[side]) - normal)
                    trace = edge.axis.antiderivative(slope)
                    trace[:: edge.axis.degree] += level - trace[::sense][0]
                    traces[edge.unknowns] = trace
                    level = trace[::sense][-1]
        return traces


def local_flux(moments: Moments, weights: Array) -> Vector:
    """p with div p = −Πf on one patch. All that leaves it does so evenly, to the right."""
    x, y = moments.grid
    box = moments.grid.box
    source = moments.project(weights)
    row_means = x.widths @ source[:: x.degree] / box.length(0)
    excess = row_means - y.widths @ row_means[:: y.degree] / box.length(1) * y.one
    px = -x.antiderivative(source - np.outer(x.one, excess))
    return px, -np.outer(x.one, y.antiderivative(excess))


def _neumann_runs(loads: Loads) -> list[list[Side]]:
    """The connected pieces of the Neumann boundary, each counter-clockwise."""
    sides = list(PLANE_SIDES)
    first = sides.index(loads.dirichlet_sides[0])
    groups = groupby(sides[first:] + sides[:first], key=lambda side: side in loads.tractions)
    return [list(run) for is_neumann, run in groups if is_neumann]


def stream_load(moments: Moments, weights: LoadMoments, particular: Vector, loads: Loads) -> Array:
    """v ↦ ∫ (∇û − A⁻¹(p + π) − γ)·curl v, which depends on û through its Dirichlet data alone.

    It is the load of ψ on one patch, as an [x, y] array over the cells' local bases.
    """
    grid = moments.grid
    force = weights.pre_gradient or (np.array(0.0), np.array(0.0))
    if particular[0].any() or particular[1].any():
        force = plus(force, moments.inverse.times(moments.vector(particular)))
    if loads.corners.any():
        lifting = grid.bilinear(loads.lifting(grid.x.lines, grid.y.lines))
        dx, dy = moments.vector(grid.gradient(lifting))
        plain = moments.plain
        force = minus(force, (plain * dx, plain * dy))
    shape = weights.source.shape
    return -curl_load(moments, (np.broadcast_to(force[0], shape), np.broadcast_to(force[1], shape)))
