"""The certificate's integrals for pairs on rings. They have closed forms in r.

On a sector a gradient is Σ r^(μ−1) v_μ(t), with polynomials v. The product of two such terms has
the integral ∫ v_μ·w_ν dt / (μ + ν), and p + 1 Gauss points give the one in t exactly.
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from msfem import limits
from msfem.arrays import EPS, Array
from msfem.errors import InadmissiblePair
from msfem.parallel import in_threads
from msfem.problem.plane.model import PlaneProblem
from msfem.proof.admissibility import Admissibility
from msfem.proof.ball import UPWARDS, Ball
from msfem.proof.certificate import (
    GoalIntegrals,
    Interval,
    PairBound,
    energy_interval,
    goal_interval,
)
from msfem.proof.corners.pair import CornerPair, Terms
from msfem.proof.corners.pixels import PixelLoads
from msfem.spaces.gauss import gauss
from msfem.spaces.rings import AXES, QUADRANT, SIGNS, TURNS, Ring, bernstein


def certified(
    problem: PlaneProblem, pairs: Sequence[CornerPair]
) -> tuple[tuple[PairBound, ...], list[Interval]]:
    """The energy bounds of the problem and of each goal, and the goals' guaranteed intervals.

    `pairs` must be admissible: the problem's first, and then those of the goals that are no
    multiples of its energy. The `cell_squares` of each bound have one entry for each vertex.
    """
    defects = [pair.defects() for pair in pairs]
    sums = _integrals(pairs)
    primal, *solved = map(_bound, pairs, sums, defects)
    adjoints = {p.loads.loads: k for k, p in enumerate(pairs[1:])}
    bounds = [primal]
    intervals = []
    for goal in problem.goals.values():
        if multiple := problem.energy_factor(goal):
            factor = Ball(*multiple)
            bounds.append(primal.scaled(factor))
            intervals.append(energy_interval(sums[0].total("stiffness"), primal, factor))
            continue
        k = adjoints[goal.loads]
        u = pairs[0].loads
        z = pairs[k + 1].loads
        own = sums[k + 1]
        work = own.total("work") + z.work_on_sides(u) + u.work_on_sides(z)
        work += Ball(z.loads.weight * u.loads.offset)
        if z.loads.given_flow:
            work += u.inflow(z.loads.given_flow)
        # What the loads have beyond their means does no more work than this.
        omitted = u.oscillation.upper * np.sqrt(own.total("energy").upper)
        omitted += z.oscillation.upper * np.sqrt(sums[0].total("energy").upper)
        integrals = GoalIntegrals(work, own.total("stiffness"), own.total("mismatch"), omitted)
        bounds.append(solved[k])
        intervals.append(goal_interval(integrals, primal, solved[k]))
    return tuple(bounds), intervals


class _NamedIntegrals(dict[str, Array]):
    """Integrals by name, each indexed [middle or radius, cell]."""

    def total(self, name: str) -> Ball:
        return Ball(*self[name]).total()


class _CornerBound(PairBound):
    uncounted = "dirichlet", "flux_jump"


def _bound(pair: CornerPair, sums: _NamedIntegrals, defects: Admissibility) -> PairBound:
    norm = float(np.sqrt(abs(sums["energy"][0].sum())))
    squares = np.maximum(sums["square"][0], 0.0)
    return _CornerBound(sums.total("square"), pair.loads.oscillation, norm, (squares,), defects)


def _integrals(pairs: Sequence[CornerPair]) -> list[_NamedIntegrals]:
    """The integrals of each pair with itself, and of each adjoint with the first pair."""
    lattice = pairs[0].lattice
    rows, columns = lattice.shape
    of_adjoint = ["square", "energy", "stiffness", "mismatch", "work"]
    names = [["square", "energy"]] + [of_adjoint] * (len(pairs) - 1)
    # A cell that no batch holds leaves no interval.
    tables = [{name: np.full((2, lattice.pixels), np.nan) for name in own} for own in names]

    def integrate(cells: Array) -> None:
        limits.checkpoint()
        batch = _Batch(pairs[0], cells)
        primal = batch.fields(pairs[0])
        for pair, own in zip(pairs, tables, strict=True):
            fields = primal if pair is pairs[0] else batch.fields(pair)
            balls = fields.own() if fields is primal else fields.own() | batch.mixed(primal, fields)
            for name, ball in balls.items():
                own[name][:, cells] = ball.middle, ball.radius

    in_threads([partial(integrate, cells) for cells in pairs[0].batches])
    tables[0]["stiffness"] = tables[0]["energy"]
    return [
        _NamedIntegrals(
            {name: sums.reshape(2, rows, columns)[:, :-1, :-1] for name, sums in own.items()}
        )
        for own in tables
    ]


class _Vector(NamedTuple):
    """A vector field on each cell, scaled by √A or its inverse so that its norm is that of L²."""

    values: Array
    """Indexed [term, component, point, sector, cell], with the roots of the Gauss weights."""
    error: Array
    """A bound on the distance from these values to the field that is meant."""
    square: Ball
    """An enclosure of the squared norm of the values."""
    size: Array
    """The sum of the norms of the field's terms."""

    @property
    def norm(self) -> Array:
        return np.sqrt(self.square.upper)

    def widened(self, by: Array) -> "_Vector":
        return self._replace(error=self.error + by)

    def squared(self) -> Ball:
        return self.square.widened(self.error * (2 * self.norm + self.error))


class _Fields(NamedTuple):
    """The vector fields of one pair, on a batch of cells."""

    particular: _Vector | None
    """p + π, over √A. It and the next are for the A that was computed with."""
    gradient: _Vector
    """√A ∇û."""
    true_gradient: _Vector
    """The same, with an error that covers the true A, as do the next two."""
    net_gradient: _Vector
    """√A (∇û − γ)."""
    residual: _Vector
    """ρ, over √A."""

    def own(self) -> dict[str, Ball]:
        return {"square": self.residual.squared(), "energy": self.true_gradient.squared()}


class _Rule(NamedTuple):
    """Gauss points in t. Values at them carry the `roots` of their weights."""

    t: Array
    roots: Array
    singular: Array
    """The matrix from λφ and the differences of φ to the gradient of r^λ φ."""
    whole: Array
    """The matrices from φ to the gradient of r^μ φ, for each whole exponent."""


@cache
def _rule(degree: int) -> _Rule:
    """The rule of a degree. The derivatives along r's axis and across it are μφ − tφ′ and φ′."""
    t, weights = gauss(degree + 1)
    roots = np.sqrt(weights)[:, None]
    values, slopes = roots * bernstein(t, degree), roots * degree * bernstein(t, degree - 1)
    of_values, of_steps = np.vstack([values, 0 * values]), np.vstack([-t[:, None] * slopes, slopes])
    steps = np.diff(np.eye(degree + 1), axis=0)
    mu = np.arange(1, degree + 2)[:, None, None]
    singular = np.hstack([of_values, of_steps])
    whole = mu * of_values + of_steps @ steps
    return _Rule(t[:, None, None], roots[..., None], singular, whole)


class _Batch:
    """Some cells, on which the fields of pairs are evaluated and multiplied together."""

    def __init__(self, pair: CornerPair, cells: Array) -> None:
        pixels = pair.loads.pixels
        self._cells = cells
        self._ring: Ring = pair.lattice.ring
        self._quadrants = pair.lattice.quadrants(cells)
        self._exponents = mu = self._ring.exponents(pair.singular[cells])
        if not np.all((mu[0] > 0) & (mu[0] < 1)):
            raise InadmissiblePair("an exponent is not between 0 and 1")
        self._radial = 1 / (mu[:, None] + mu)
        roots = np.sqrt(pixels.conductance[:, self._quadrants])
        self._roots = roots[AXES, QUADRANT]
        self._inverse_roots = np.divide(1, roots, where=roots > 0, out=0 * roots)[AXES, QUADRANT]
        # A factor within 1 + η of 1 has a root within η/2 of 1.
        self._root_error = pixels.relative_error[self._quadrants].max(axis=0) / 2
        self._is_on_side = pixels.fixed[self._quadrants].any(axis=0)
        # A product sums over the 2·8(p + 1) values of a term, and then over the pairs of terms.
        # The weights and the radial factors add under 8 units.
        self._product_rounding = EPS * (16 * (self._ring.degree + 1) + len(mu) ** 2 + 8)

    def fields(self, pair: CornerPair) -> _Fields:
        loads = pair.loads
        potential, stream = pair.terms(self._cells)
        values, errors = self._gradient(potential, loads.misfit * self._is_on_side)
        gradient = net_gradient = self._vector(*self._scaled(values, errors, self._roots))
        if loads.pre_gradient:
            pre_gradient, error = self._scaled(*self._pre_gradient(loads), self._roots)
            net_gradient = self._vector(gradient.values - pre_gradient, gradient.error + error)
        values, errors = self._gradient(stream, 0.0)
        signs = np.array([TURNS, -TURNS])[..., None]
        flux, error = self._scaled(values, errors, (signs * self._inverse_roots)[::-1])
        flux = flux[:, ::-1]
        particular = None
        if loads.flows or loads.pre_flux:
            carried = self._affine(*loads.flux(self._quadrants))
            particular = self._vector(*self._scaled(*carried, self._inverse_roots))
            flux = flux + particular.values
            error = error + particular.error
        residual = self._vector(flux - net_gradient.values, error + net_gradient.error)
        # Each part of ρ is off by the error of √A, and the flux is at most ρ and the other part.
        moved = self._root_error * (net_gradient.norm + net_gradient.error)
        residual = residual.widened(2 * moved + self._root_error * (residual.norm + residual.error))
        true_gradient = gradient.widened(self._root_error * (gradient.norm + gradient.error))
        return _Fields(particular, gradient, true_gradient, net_gradient.widened(moved), residual)

    def mixed(self, u: _Fields, z: _Fields) -> dict[str, Ball]:
        """The products of two pairs. The work is Q(û) + F(ẑ), but for γ and the Dirichlet sides."""
        works = [
            self._product(a.particular, b.gradient) for a, b in ((u, z), (z, u)) if a.particular
        ]
        return {
            "stiffness": self._product(u.true_gradient, z.net_gradient),
            "mismatch": self._product(u.residual, z.residual),
            "work": sum(works, Ball(*np.zeros((2, len(self._cells))))),
        }

    def _gradient(self, terms: Terms, misfit: Array | float) -> tuple[Array, Array]:
        """The values of a field's gradient, and a bound of either component's error on each sector.

        A Bernstein polynomial is within its largest coefficient c, and its slope within 2pc. So a
        term μφ − tφ′ is within (μ + 2p)c, and r^(μ−1) has the norm 1/√(2μ): that gives `weight`,
        where the 1 is for λφ. The slope of the term in λ is heavy, so its differences come first:
        its error is small where it is flat.

        Of the 8p + 16 units of ε, the rounded points and Bernstein values take under 2p + 4, the
        sums over coefficients p + 1, the making of φ₁ p + 3, and the weights and scaling under 8.
        """
        p, mu, count = self._ring.degree, self._exponents, len(self._cells)
        phi = terms.rings.take(self._ring.sectors, axis=1)
        singular = np.empty((2 * p + 1, 8, count))
        np.multiply(phi[0], mu[0], out=singular[: p + 1])
        steps = np.subtract(phi[0, 1:], phi[0, :-1], out=singular[p + 1 :])
        values = np.empty((len(mu), 2 * (p + 1), 8 * count))
        np.matmul(_rule(p).singular, singular.reshape(-1, 8 * count), out=values[0])
        np.matmul(_rule(p).whole, phi[1:].reshape(-1, p + 1, 8 * count), out=values[1:])
        values = values.reshape(len(mu), 2, p + 1, 8, count)
        whole = np.arange(1, p + 2)
        weight = 1 + np.sum((whole + 2 * p) / np.sqrt(2 * whole))
        sizes = weight * terms.sizes[self._ring.sectors].max(axis=0)
        sizes += p * np.abs(steps).max(axis=0) / np.sqrt(2 * mu[0])
        # Data that is off by δ moves each coefficient of φ₁ by 2δ.
        return values, EPS * (8 * p + 16) * sizes + 2 * (1 + 2 * p) * misfit

    def _affine(self, parts: Array, errors: Array) -> tuple[Array, Array]:
        """The values and errors of a field whose components are linear along their own axes.

        A value has under 8 roundings: its point, its weight, their products, and the scaling.
        """
        t, roots, *_ = _rule(self._ring.degree)
        constants, slopes = parts[:, AXES, QUADRANT][:, :, None] * roots
        values = np.zeros((len(self._exponents), *constants.shape))
        values[1], values[2, 0], values[2, 1] = constants, slopes[0], t * slopes[1]
        errors = errors + 8 * EPS * np.abs(parts).sum(axis=0)
        return values, errors[AXES, QUADRANT]

    def _pre_gradient(self, loads: PixelLoads) -> tuple[Array, Array]:
        assert loads.pre_gradient
        axis = loads.pre_gradient.axis
        across = loads.pre_gradient.values
        parts = np.zeros((2, 2, *self._quadrants.shape))
        errors = 0.0 * self._roots[:, :4]
        parts[0, axis] = SIGNS[axis, :, None] * across.middle[self._quadrants] / 2
        errors[axis] = across.radius[self._quadrants] / 2
        return self._affine(parts, errors)

    def _scaled(self, values: Array, errors: Array, factors: Array) -> tuple[Array, Array]:
        """The values times the factors, in place to spare memory, and the norm of the errors."""
        values *= factors[:, None]
        errors = errors * factors
        return values, np.sqrt(np.einsum("asc,asc->c", errors, errors))

    def _vector(self, values: Array, error: Array) -> _Vector:
        terms = self._terms(values, values)
        size = np.sqrt(terms.diagonal()).sum(axis=1)
        square = Ball(terms.sum(axis=(0, 1)), self._product_rounding * size**2)
        # The last sum or difference that made the values was rounded too.
        return _Vector(values, UPWARDS * error + 2 * EPS * size, square, size)

    def _terms(self, a: Array, b: Array) -> Array:
        a, b = (values.reshape(len(values), -1, len(self._cells)) for values in (a, b))
        return np.einsum("jpc,kpc->jkc", a, b) * self._radial

    def _product(self, a: _Vector, b: _Vector) -> Ball:
        error = (
            a.error * (b.norm + b.error)
            + a.norm * b.error
            + self._product_rounding * a.size * b.size
        )
        return Ball(self._terms(a.values, b.values).sum(axis=(0, 1)), error)
