"""A handbook function, inserted through the cut-off χ on Ω₁ and Ω₂ (paper, section 4.3).

The enriched adjoint is χ·z_hand + z_res. The coarse problem gives z_res, from a change of loads
alone. χ times a flux is not in equilibrium, so χ is applied to the flux's stream function.
"""

from dataclasses import replace
from typing import Literal, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from msfem.arrays import Array, minus, plus
from msfem.engines.direct import LoadMoments, Moments, local_flux
from msfem.paper.offline.clock import offline
from msfem.paper.offline.hierarchy import QUADRATURE_LEVEL
from msfem.paper.offline.patch import DerivedLoads, Patch
from msfem.problem.geometry import Box
from msfem.problem.plane.model import PlaneProblem
from msfem.proof.grids.fields import Fields
from msfem.proof.grids.pair import Pair, Piece
from msfem.proof.grids.projections import Projections
from msfem.spaces.grid import Grid, distinct

Extent: TypeAlias = Literal["local", "domain"] | int
"""The size of Ω₁. A number counts layers of patches around those that hold the goal's region."""

_TOUCHING = 1e-9  # in units of patches; a region that comes this near to a patch touches it
_uncut_pieces: WeakKeyDictionary[Pair, dict[int, Piece]] = WeakKeyDictionary()
"""A handbook's pieces where χ is 1. Every size of Ω₁ shares them, and so their projections."""


def inner_region(problem: PlaneProblem, region: Box, extent: Extent) -> Array:
    """Ω₁, as an [x, y] mask of patches.

    `local` takes those that touch the region. That is the paper's choice in all its cases.
    """
    masks = []
    for axis in (0, 1):
        lines = problem.coarse_lines(axis)
        count = len(lines) - 1
        start, stop = np.interp(region.extent(axis), lines, np.arange(count + 1))
        margin = _TOUCHING if extent == "local" else -_TOUCHING
        ends = np.clip(np.floor([start - margin, stop + margin]), 0, count - 1)
        layers = extent if isinstance(extent, int) else {"local": 0, "domain": count}[extent]
        patches = np.arange(count)
        masks.append((ends.min() - layers <= patches) & (patches <= ends.max() + layers))
    return np.outer(*masks)


def cut_off_values(inner: Array) -> Array:
    """χ at the corners of each patch, indexed [x, y, corner in x, corner in y]."""
    at_vertices = sliding_window_view(np.pad(inner, 1), (2, 2)).any(axis=(2, 3))
    return sliding_window_view(at_vertices.astype(float), (2, 2))


class CutOff:
    """What a handbook adds on the patches of Ω₁ and Ω₂, and the loads that it leaves over."""

    @offline
    def __init__(self, problem: PlaneProblem, handbook: Pair, inner: Array) -> None:
        self.handbook = handbook
        loads = handbook.loads
        (whole,) = handbook.pieces
        x, y = whole.grid
        # The flow through vertical lines from the bottom, and horizontal lines from the left.
        self._streams = y.antiderivative(whole.flux[0].T).T, -x.antiderivative(whole.flux[1])
        lines = [np.append(whole.grid[a].lines, loads.source.jumps(a)) for a in (0, 1)]
        coarse = [problem.coarse_lines(a) for a in (0, 1)]
        chi = cut_off_values(inner)
        self.pieces: dict[int, Piece] = {}
        uncut = _uncut_pieces.setdefault(handbook, {})
        for k, place in enumerate(np.ndindex(inner.shape)):
            if chi[place].all() and k in uncut:
                self.pieces[k] = uncut[k]
            elif chi[place].any():
                x_lines, y_lines = (
                    distinct(lines[a], *coarse[a][place[a] : place[a] + 2]) for a in (0, 1)
                )
                # On Ω₂, χ is bilinear and raises the degree by one.
                degree = whole.degree if chi[place].all() else whole.degree + 1
                self.pieces[k] = self._piece(Grid.of(x_lines, y_lines, degree), chi[place])
                if chi[place].all():
                    uncut[k] = self.pieces[k]
        self.residual = DerivedLoads(loads.source, loads.conditions, weights=self._residual_weights)

    def enriched(self, residual: Pair) -> Pair:
        """The adjoint's pair, from that of the residual loads."""
        pieces = (replace(p, enrichment=self.pieces.get(k)) for k, p in enumerate(residual.pieces))
        return replace(residual, loads=self.handbook.loads, pieces=tuple(pieces))

    def _piece(self, grid: Grid, corners: Array) -> Piece:
        """χ times the handbook on one patch, where χ has these values at the corners.

        The piece's flux balances f less its mean, and sends no net flow through any side.
        """
        (whole,) = self.handbook.pieces
        loads = self.handbook.loads
        x, y = grid
        moments = Moments(self.handbook.medium, grid, QUADRATURE_LEVEL)
        source = moments.scalar(loads.source, grid.box)
        particular = local_flux(moments, source - _mean_of(source, moments))
        s, t = (_hats(axis.nodes) for axis in grid)
        potential, up, across = (
            whole.grid.sample(field, x.nodes, y.nodes)
            for field in (whole.potential, *self._streams)
        )
        up -= grid.sample(y.antiderivative(particular[0].T).T, x.nodes, y.nodes)
        # Each side's trace comes from the flux through it alone, so neighbours agree on it.
        across = across[:, [0, -1]] - s @ across[np.ix_([0, -1], [0, -1])]
        stream = up + (across - up[:, [0, -1]]) @ t.T
        for side in loads.tractions:
            if grid.touches(side, loads.domain):
                side.of(stream)[:] = 0.0
        chi = s @ corners @ t.T
        flux = plus(particular, grid.curl(grid.interpolant(chi * stream)))
        return Piece(grid, grid.interpolant(chi * potential), flux)

    def _residual_weights(self, patch: Patch) -> LoadMoments:
        """The goal's mean source, and the added fields' constitutive error as a pre-flux."""
        loads = self.handbook.loads
        weights = patch.load_moments(loads)
        piece = self.pieces.get(patch.index)
        if not piece:
            return weights

        moments = patch.moments
        _, *vectors = Projections.of(patch.forms.projections(Fields.enriching(piece, loads)))
        gradient, a_gradient, flux, inverse_flux = map(moments.projected, vectors)
        flux_x, flux_y = minus(flux, a_gradient)
        gradient_x, gradient_y = minus(inverse_flux, gradient)
        source = _mean_of(weights.source, moments)
        return LoadMoments(source, weights.tractions, (flux_x, flux_y), (gradient_x, gradient_y))


def _mean_of(weights: Array, moments: Moments) -> Array:
    """The weights of a datum's mean over the patch."""
    return moments.plain * (weights.sum() / moments.grid.box.measure)


def _hats(nodes: Array) -> Array:
    """The two linear functions that are 1 at one end and 0 at the other, at the nodes."""
    rise = (nodes - nodes[0]) / (nodes[-1] - nodes[0])
    return np.column_stack([1 - rise, rise])
