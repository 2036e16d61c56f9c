"""The certificate's integrals over patches, from the Gram matrices of `grams.py`.

A pair is a coarse polynomial one plus correctors. Each patch must have the record of a model, and
its `Likeness` to that model. Arrays have one row for each patch.
"""

import numpy as np

from msfem.arrays import EPS, Array
from msfem.errors import InadmissiblePair
from msfem.problem.plane.loads import Directed
from msfem.proof.ball import Ball
from msfem.proof.certificate import GoalIntegrals, Interval, goal_interval
from msfem.proof.grids.defects import Defects
from msfem.proof.grids.energy import EnergyBound, PieceEnergy
from msfem.proof.grids.goals import goal_work
from msfem.proof.grids.pair import Pair
from msfem.proof.grids.quadrature import LoadQuadrature
from msfem.proof.grids.sampled import Sampled
from msfem.proof.patches.repeats import Likeness
from msfem.spaces.shape_functions import CellLoads, flux_coefficients, polynomial_integrals


class Patchwork:
    """`coarse` has one piece, whose cells are the patches."""

    def __init__(
        self, coarse: Pair, records: Array, likeness: Likeness, quadrature_level: int
    ) -> None:
        (piece,), loads = coarse.pieces, coarse.loads
        self.grid = grid = piece.grid
        self.coarse, self.records, self.quadrature_level = coarse, records, quadrature_level
        self.given, defects = CellLoads.of(grid, loads), Defects(coarse, quadrature_level)
        self.potential = grid.local(piece.potential) - self.given.ramp
        self.flux = flux_coefficients(grid, piece.flux) + self.given.pre_flux
        self._images = {
            "stiffness": _image(records, "stiffness", self.potential),
            "compliance": _image(records, "compliance", self.flux),
            "means": _image(records, "means", self.potential),
        }
        self.corrector = np.vecdot(records["sizes"], np.abs(self.potential))
        """A bound on the root mean square of the potential's corrector."""
        self.imbalance = np.sqrt(defects.imbalances[0][None].square.upper * grid.areas).ravel()
        """The area times that of f + div q̂."""

        if not np.all(likeness.both() < 1):
            raise FloatingPointError("a patch is not shown to be like its model")
        stretch = loads.line_map.relative_change(grid.x.lines, grid.y.lines).ravel()
        factor = (1 + stretch) / ((1 - likeness.deviation) * (1 - likeness.distortion))
        self.doubt = factor - 1 + 4 * EPS
        """A and A⁻¹ are within this share of the model's."""
        least, largest = records["extremes"][:, 0] / factor, records["extremes"][:, 1] * factor
        self._slip = (1 + 4 * grid.degree**2) * likeness.distortion + 16 * EPS
        """The share by which the map from the model, and rounding, move the polynomial parts."""
        self._flows = np.abs(self.flux).sum(axis=1) + 2 * np.abs(self.given.pre_flux).sum(axis=1)
        rises = (np.abs(self.potential) + 2 * np.abs(self.given.ramp))[:, 1:].sum(axis=1)
        # The L² norm of the gradient or the curl of a slot's polynomial is at most this.
        ratio = np.divide.outer(grid.x.widths, grid.y.widths).ravel()
        unit, lifting = np.sqrt(ratio + 1 / ratio), defects.fields[0][0].lifting
        self.pre_flux_misfit = self._misfit(loads.pre_flux)
        gradient_shift = self._slip * rises * unit + self._misfit(loads.pre_gradient)
        gradient_shift += (np.hypot(lifting[1], lifting[2]) * np.sqrt(grid.areas)).ravel()
        flux_shift = self._slip * self._flows * unit + self.pre_flux_misfit
        self.shift = gradient_shift * np.sqrt(largest) + flux_shift / np.sqrt(least)
        """How far the gradient and the flux are from those of the coefficients, in energy."""

        stiffness, compliance = self._stiffness(self), self._compliance(self)
        self.size = (np.sqrt(stiffness.upper) + np.sqrt(compliance.upper)) * np.sqrt(factor)
        self.corrector_slope = self.size / np.sqrt(least) + rises * unit * (1 + self._slip)
        """A bound on the L² norm of the gradient of the potential's corrector."""
        square, shape = self.mismatch(self), grid.areas.shape
        if np.any(square.upper < 0):
            raise InadmissiblePair("the Gram matrices of a patch give a negative square")
        on_cells = square.middle.reshape(shape), least.reshape(shape)
        energy = PieceEnergy(square.total(), stiffness.middle.sum(), *on_cells)
        self.bound = EnergyBound.of(defects, [energy])

    def _misfit(self, given: Directed | None) -> Array | float:
        """The L² distance of π or γ from the constant that stands for it."""
        if not given:
            return 0.0
        grid, constants = self.grid, self.grid.at_centres(given.load)

        def squares(load: Sampled) -> list[Ball]:
            x, y = grid.x.cell_of(load.tile.x.start), grid.y.cell_of(load.tile.y.start)
            return [
                Ball(Sampled(load.tile, load.values - constants[x][:, y], load.error).most ** 2)
            ]

        line_map = self.coarse.loads.line_map
        quadrature = LoadQuadrature(given.load, grid.box, [grid], self.quadrature_level, line_map)
        (square,) = quadrature.integrate(squares)
        return np.sqrt(quadrature.collect(grid, square.upper)).ravel()

    def _stiffness(self, other: "Patchwork") -> Ball:
        return _against(self._images["stiffness"], other.potential)

    def _compliance(self, other: "Patchwork") -> Ball:
        return _against(self._images["compliance"], other.flux)

    def corrector_work(self, other: "Patchwork") -> Ball:
        """−∫ div q̂ times the other's corrector."""
        count = self.grid.degree**2
        work = _against(other._images["means"], -self.flux[:, -count:])
        return work.widened(count * self._slip * self._flows * other.corrector)

    def _work(self, other: "Patchwork") -> Ball:
        """∫ q̂·∇ẑ. By parts, a flux's corrector does none."""
        matrix, rounding = (
            polynomial_integrals(self.grid.degree)[0],
            64 * (self.grid.degree + 1) ** 2,
        )
        sizes = np.abs(self.flux).sum(axis=1) * np.abs(other.potential[:, 1:]).sum(axis=1)
        plain = Ball(np.vecdot(self.flux @ matrix, other.potential), rounding * EPS * sizes)
        return plain + self.corrector_work(other)

    def _allowance(self, other: "Patchwork") -> Array:
        """Between a product on the models, and that of the true fields in the true medium."""
        moved = self.shift * (other.size + other.shift) + self.size * other.shift
        return self.doubt * self.size * other.size + moved

    def stiffness(self, other: "Patchwork") -> Ball:
        """∫ A∇û·(∇ẑ − γ)."""
        return self._stiffness(other).widened(self._allowance(other))

    def mismatch(self, other: "Patchwork") -> Ball:
        """∫ A⁻¹(q̂ − A∇û)·(r̂ − A∇ẑ)."""
        work = self._work(other) + other._work(self)
        square = self._stiffness(other) + self._compliance(other) - work
        return square.widened(self._allowance(other))

    def unbalanced_work(self, other: "Patchwork") -> Array:
        """A bound on what the loads do on the other's corrector, beyond `corrector_work`."""
        source = self.imbalance * other.corrector * (1 + self._slip)
        return source + self.pre_flux_misfit * other.corrector_slope


def _image(records: Array, name: str, vectors: Array) -> Ball:
    """Its radius leaves room for the rounding of one more product, with any vector."""
    matrices, sizes = records[name], np.abs(vectors)
    rounding = 2 * vectors.shape[1] * EPS * np.matvec(np.abs(matrices), sizes)
    return Ball(np.matvec(matrices, vectors), np.matvec(records[f"{name}_error"], sizes) + rounding)


def _against(image: Ball, vectors: Array) -> Ball:
    return Ball(np.vecdot(image.middle, vectors), np.vecdot(image.radius, np.abs(vectors)))


def patchwork_interval(u: Patchwork, z: Patchwork) -> Interval:
    """For the goal whose loads z carries."""
    on_correctors = u.corrector_work(z) + z.corrector_work(u)
    unbalanced = float(np.sum(u.unbalanced_work(z) + z.unbalanced_work(u)))
    integrals = GoalIntegrals(
        work=goal_work(u.bound, z.bound, u.quadrature_level) + on_correctors.total(),
        stiffness=u.stiffness(z).total(),
        mismatch=u.mismatch(z).total(),
        omitted=unbalanced,
    )
    return goal_interval(integrals, u.bound, z.bound)
