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

_MOST_UNLIKE = 1 / 8  # `_polynomial_error` is derived for distortions below this


class Patchwork:
    """A multiscale pair with the bound on its energy error, and its products with other pairs.

    `coarse` has one piece, whose cells are the patches. The bounds hold if each patch's record is
    that of the model which its `likeness` is about.
    """

    def __init__(
        self, coarse: Pair, records: Array, likeness: Likeness, quadrature_level: int
    ) -> None:
        (piece,) = coarse.pieces
        loads = coarse.loads
        self.grid = grid = piece.grid
        self.coarse = coarse
        self.records = records
        self.quadrature_level = quadrature_level
        self.given = CellLoads.of(grid, loads)
        defects = Defects(coarse, quadrature_level)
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
        """A bound on the root mean square of f + div q̂, times the area."""

        if not np.all(likeness.both() < _MOST_UNLIKE):
            raise FloatingPointError("a patch is not shown to be like its model")
        stretch = loads.line_map.relative_change(grid.x.lines, grid.y.lines).ravel()
        # The map from the model multiplies A by a ratio of its two slopes: at most 1 / (1 − d).
        factor = (1 + stretch) / ((1 - likeness.deviation) * (1 - likeness.distortion))
        self.relative_error = factor - 1 + 4 * EPS  # `factor` has five roundings, of ε/2 each
        """A and A⁻¹ are within this share of the model's."""
        least, largest = records["extremes"][:, 0] / factor, records["extremes"][:, 1] * factor
        self._polynomial_error = _polynomial_error(grid.degree, likeness.distortion)
        # A load counts twice: for its own coefficients, and for those that it may have cancelled.
        self._flux_sizes = np.abs(self.flux).sum(axis=1) + 2 * np.abs(self.given.pre_flux).sum(
            axis=1
        )
        potential_sizes = (np.abs(self.potential) + 2 * np.abs(self.given.ramp))[:, 1:].sum(axis=1)
        # A shape function's slopes are within 1/width, which bounds the L² norm of its gradient.
        ratio = np.divide.outer(grid.x.widths, grid.y.widths).ravel()
        shape_norm = np.sqrt(ratio + 1 / ratio)
        lifting = defects.fields[0][0].lifting
        self.pre_flux_misfit = self._misfit(loads.pre_flux)
        gradient_shift = self._polynomial_error * potential_sizes * shape_norm + self._misfit(
            loads.pre_gradient
        )
        gradient_shift += (np.hypot(lifting[1], lifting[2]) * np.sqrt(grid.areas)).ravel()
        flux_shift = self._polynomial_error * self._flux_sizes * shape_norm + self.pre_flux_misfit
        self.shift = gradient_shift * np.sqrt(largest) + flux_shift / np.sqrt(least)
        """How far the gradient and the flux are from those of the coefficients, in energy."""

        stiffness, compliance = self._stiffness(self), self._compliance(self)
        self.size = (np.sqrt(stiffness.upper) + np.sqrt(compliance.upper)) * np.sqrt(factor)
        """A bound on the energy norm of the gradient plus that of the flux."""
        self.corrector_slope = self.size / np.sqrt(least) + potential_sizes * shape_norm * (
            1 + self._polynomial_error
        )
        """A bound on the L² norm of the gradient of the potential's corrector."""
        square = self.mismatch(self)
        if np.any(square.upper < 0):
            raise InadmissiblePair("the Gram matrices of a patch give a negative square")
        on_cells = square.middle.reshape(grid.areas.shape), least.reshape(grid.areas.shape)
        energy = PieceEnergy(square.total(), stiffness.middle.sum(), *on_cells)
        self.bound = EnergyBound.of(defects, [energy])

    def _misfit(self, given: Directed | None) -> Array | float:
        """The L² distance of π or γ from the constant that stands for it."""
        if not given:
            return 0.0
        grid = self.grid
        constants = grid.at_centres(given.load)

        def squares(load: Sampled) -> list[Ball]:
            x, y = grid.x.cell_of(load.tile.x.start), grid.y.cell_of(load.tile.y.start)
            difference = Sampled(load.tile, load.values - constants[x][:, y], load.error)
            return [Ball(difference.size_bound**2)]

        line_map = self.coarse.loads.line_map
        quadrature = LoadQuadrature(given.load, grid.box, [grid], self.quadrature_level, line_map)
        (square,) = quadrature.integrate(squares)
        return np.sqrt(quadrature.collect(grid, square.upper)).ravel()

    def _stiffness(self, other: "Patchwork") -> Ball:
        return _dot(self._images["stiffness"], other.potential)

    def _compliance(self, other: "Patchwork") -> Ball:
        return _dot(self._images["compliance"], other.flux)

    def corrector_work(self, other: "Patchwork") -> Ball:
        """An enclosure of −∫ div q̂ times the other's corrector."""
        count = self.grid.degree**2
        work = _dot(other._images["means"], -self.flux[:, -count:])
        return work.widened(count * self._polynomial_error * self._flux_sizes * other.corrector)

    def _work(self, other: "Patchwork") -> Ball:
        """An enclosure of ∫ q̂·∇ẑ. By parts, a flux's corrector does no work.

        An entry of the matrix is two products of two integrals, each within ±1 and off by under
        12(k + 1)² units of ε (`sampled.rounding_units`, for two values and their sum). That makes
        48 of the 64(k + 1)² units, and the two sums below take under 4 more.
        """
        k = self.grid.degree
        matrix = polynomial_integrals(k)[0]
        sizes = np.abs(self.flux).sum(axis=1) * np.abs(other.potential[:, 1:]).sum(axis=1)
        rounding = 64 * (k + 1) ** 2 * EPS * sizes
        of_polynomials = Ball(np.vecdot(self.flux @ matrix, other.potential), rounding)
        return of_polynomials + self.corrector_work(other)

    def _allowance(self, other: "Patchwork") -> Array:
        """A bound on the distance from a product on the models to that of the true fields."""
        moved = self.shift * (other.size + other.shift) + self.size * other.shift
        return self.relative_error * self.size * other.size + moved

    def stiffness(self, other: "Patchwork") -> Ball:
        """An enclosure of ∫ A∇û·(∇ẑ − γ) on each patch."""
        return self._stiffness(other).widened(self._allowance(other))

    def mismatch(self, other: "Patchwork") -> Ball:
        """An enclosure of ∫ A⁻¹(q̂ − A∇û)·(r̂ − A∇ẑ) on each patch."""
        work = self._work(other) + other._work(self)
        square = self._stiffness(other) + self._compliance(other) - work
        return square.widened(self._allowance(other))

    def unbalanced_work(self, other: "Patchwork") -> Array:
        """A bound on what the loads do on the other's corrector, beyond `corrector_work`."""
        source = self.imbalance * other.corrector * (1 + self._polynomial_error)
        return source + self.pre_flux_misfit * other.corrector_slope


def _polynomial_error(k: int, distortion: Array) -> Array:
    """How far the patch's polynomials of degree k are from the model's, mapped onto the patch.

    It bounds each component of a shape function's gradient or flux, relative to 1/width, and the
    mean of L_a(s) L_b(t) times a corrector, relative to the corrector's root mean square.

    Let the map change lengths along the two axes by shares that add up to d ≤ 1/8. In coordinates
    that run from 0 to 1, its slopes and their product are then within 2.4d of 1, and it moves a
    point by at most d/(2 − 2d) < 0.6d. Each of those functions is a product of two factors that
    are within ±1, with slopes within k², by Markov's inequality for the Legendre polynomials of a
    degree below k. So it changes by under (2.4 + 0.8k²)d, which is less than (1 + 4k²)d.

    The 16ε are for the coefficients. Each comes from the coarse pair's by at most two differences,
    a product with a rounded width and a sum with a load: under 4ε of terms that the sums of the
    coefficients' sizes bound, and that each enter at most four coefficients. This assumes that the
    coarse ψ has no sizeable bubbles, which `flux_coefficients` drops and the engine never makes.
    """
    return (1 + 4 * k**2) * distortion + 16 * EPS


def _image(records: Array, name: str, vectors: Array) -> Ball:
    """A record's matrix times each vector. The radius allows for one more dot product.

    Each of the two products is a sum of n terms, and costs at most n units of ε.
    """
    matrices = records[name]
    sizes = np.abs(vectors)
    rounding = 2 * vectors.shape[1] * EPS * np.matvec(np.abs(matrices), sizes)
    return Ball(np.matvec(matrices, vectors), np.matvec(records[f"{name}_error"], sizes) + rounding)


def _dot(image: Ball, vectors: Array) -> Ball:
    return Ball(np.vecdot(image.middle, vectors), np.vecdot(image.radius, np.abs(vectors)))


def patchwork_interval(u: Patchwork, z: Patchwork) -> Interval:
    """The guaranteed interval of the goal whose loads z carries. Both must have one grid."""
    on_correctors = u.corrector_work(z) + z.corrector_work(u)
    unbalanced = float(np.sum(u.unbalanced_work(z) + z.unbalanced_work(u)))
    integrals = GoalIntegrals(
        work=goal_work(u.bound, z.bound, u.quadrature_level) + on_correctors.total(),
        stiffness=u.stiffness(z).total(),
        mismatch=u.mismatch(z).total(),
        omitted=unbalanced,
    )
    return goal_interval(integrals, u.bound, z.bound)
