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
    """From the pair of the problem, and those of the goals that are no multiples of its energy.

    The `cell_squares` of each bound have one entry for each vertex.
    """
    defects = [pair.defects() for pair in pairs]
    sums = _integrals(pairs)
    primal, *solved = map(_bound, pairs, sums, defects)
    adjoints = {p.loads.loads: k for k, p in enumerate(pairs[1:])}
    bounds, intervals = [primal], []
    for goal in problem.goals.values():
        if multiple := problem.energy_factor(goal):
            factor = Ball(*multiple)
            bounds.append(primal.scaled(factor))
            intervals.append(energy_interval(sums[0].total("stiffness"), primal, factor))
            continue
        k = adjoints[goal.loads]
        u, z, own = pairs[0].loads, pairs[k + 1].loads, sums[k + 1]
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


class _Sums(dict[str, Array]):
    """Integrals by name, each indexed [middle or radius, cell]."""

    def total(self, name: str) -> Ball:
        return Ball(*self[name]).total()


class _CornerBound(PairBound):
    uncounted = "dirichlet", "flux_jump"


def _bound(pair: CornerPair, sums: _Sums, defects: Admissibility) -> PairBound:
    norm = float(np.sqrt(abs(sums["energy"][0].sum())))
    squares = np.maximum(sums["square"][0], 0.0)
    return _CornerBound(sums.total("square"), pair.loads.oscillation, norm, (squares,), defects)


def _integrals(pairs: Sequence[CornerPair]) -> list[_Sums]:
    lattice, (rows, columns) = pairs[0].lattice, pairs[0].lattice.shape
    names = [["square", "energy"]] + [["square", "energy", "stiffness", "mismatch", "work"]] * (
        len(pairs) - 1
    )
    # A cell that no batch holds leaves no interval.
    found = [{name: np.full((2, lattice.pixels), np.nan) for name in own} for own in names]

    def integrate(cells: Array) -> None:
        limits.checkpoint()
        batch = _Batch(pairs[0], cells)
        primal = batch.fields(pairs[0])
        for pair, own in zip(pairs, found, strict=True):
            fields = primal if pair is pairs[0] else batch.fields(pair)
            balls = fields.own() if fields is primal else fields.own() | batch.mixed(primal, fields)
            for name, ball in balls.items():
                own[name][:, cells] = ball.middle, ball.radius

    in_threads([partial(integrate, cells) for cells in pairs[0].batches])
    found[0]["stiffness"] = found[0]["energy"]
    return [
        _Sums({name: sums.reshape(2, rows, columns)[:, :-1, :-1] for name, sums in own.items()})
        for own in found
    ]


class _Vector(NamedTuple):
    """A vector field on each cell, scaled by √A or its inverse so that its norm is that of L²."""

    values: Array
    """Indexed [term, component, point, sector, cell], with the roots of the Gauss weights."""
    error: Array
    """Its distance from the field that is meant."""
    square: Ball
    """Of the values."""
    size: Array
    """The sum of the norms of its terms."""

    @property
    def norm(self) -> Array:
        return np.sqrt(self.square.upper)

    def doubted(self, by: Array) -> "_Vector":
        return self._replace(error=self.error + by)

    def squared(self) -> Ball:
        return self.square.widened(self.error * (2 * self.norm + self.error))


class _Fields(NamedTuple):
    """Of one pair, on a batch."""

    known: _Vector | None
    """p + π, over √A. It and the next are for the A that was computed with."""
    gradient: _Vector
    """√A ∇û."""
    true_gradient: _Vector
    driven: _Vector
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
    """From λφ and the differences of φ to the gradient of r^λ φ."""
    whole: Array
    """From φ to the gradient, for each whole exponent."""


@cache
def _rule(degree: int) -> _Rule:
    """The derivatives along r's axis and across it are μφ − tφ′ and φ′."""
    t, weights = gauss(degree + 1)
    roots = np.sqrt(weights)[:, None]
    values, slopes = roots * bernstein(t, degree), roots * degree * bernstein(t, degree - 1)
    of_values, of_steps = np.vstack([values, 0 * values]), np.vstack([-t[:, None] * slopes, slopes])
    steps, mu = np.diff(np.eye(degree + 1), axis=0), np.arange(1, degree + 2)[:, None, None]
    singular, whole = np.hstack([of_values, of_steps]), mu * of_values + of_steps @ steps
    return _Rule(t[:, None, None], roots[..., None], singular, whole)


class _Batch:
    def __init__(self, pair: CornerPair, cells: Array) -> None:
        pixels, self._cells = pair.loads.pixels, cells
        self._ring: Ring = pair.lattice.ring
        self._quadrants = pair.lattice.quadrants(cells)
        self._exponents = mu = self._ring.exponents(pair.singular[cells])
        if not np.all((mu[0] > 0) & (mu[0] < 1)):
            raise InadmissiblePair("an exponent is not between 0 and 1")
        self._radial = 1 / (mu[:, None] + mu)
        roots = np.sqrt(pixels.conductance[:, self._quadrants])
        self._roots = roots[AXES, QUADRANT]
        self._inverse_roots = np.divide(1, roots, where=roots > 0, out=0 * roots)[AXES, QUADRANT]
        self._doubt = pixels.doubt[self._quadrants].max(axis=0) / 2
        self._is_on_side = pixels.fixed[self._quadrants].any(axis=0)
        # A product sums over the points of a term, and then over the pairs of terms.
        self._summing = EPS * (16 * (self._ring.degree + 1) + len(mu) ** 2 + 8)

    def fields(self, pair: CornerPair) -> _Fields:
        loads, (potential, stream) = pair.loads, pair.terms(self._cells)
        values, errors = self._gradient(potential, loads.misfit * self._is_on_side)
        gradient = driven = self._vector(*self._scaled(values, errors, self._roots))
        if loads.pre_gradient:
            pushed, error = self._scaled(*self._pre_gradient(loads), self._roots)
            driven = self._vector(gradient.values - pushed, gradient.error + error)
        values, errors = self._gradient(stream, 0.0)
        signs = np.array([TURNS, -TURNS])[..., None]
        flux, error = self._scaled(values, errors, (signs * self._inverse_roots)[::-1])
        flux = flux[:, ::-1]
        known = None
        if loads.flows or loads.pre_flux:
            carried = self._affine(*loads.flux(self._quadrants))
            known = self._vector(*self._scaled(*carried, self._inverse_roots))
            flux, error = flux + known.values, error + known.error
        residual = self._vector(flux - driven.values, error + driven.error)
        # Each part of ρ is off by the doubt in √A, and the flux is at most ρ and the other part.
        moved = self._doubt * (driven.norm + driven.error)
        residual = residual.doubted(2 * moved + self._doubt * (residual.norm + residual.error))
        true_gradient = gradient.doubted(self._doubt * (gradient.norm + gradient.error))
        return _Fields(known, gradient, true_gradient, driven.doubted(moved), residual)

    def mixed(self, u: _Fields, z: _Fields) -> dict[str, Ball]:
        """The work is Q(û) + F(ẑ), but for γ and the Dirichlet sides. A cancels in it."""
        works = [self._product(a.known, b.gradient) for a, b in ((u, z), (z, u)) if a.known]
        return {
            "stiffness": self._product(u.true_gradient, z.driven),
            "mismatch": self._product(u.residual, z.residual),
            "work": sum(works, Ball(*np.zeros((2, len(self._cells))))),
        }

    def _gradient(self, terms: Terms, misfit: Array | float) -> tuple[Array, Array]:
        """Its values, and a bound of the error in either component on each sector.

        The term in λ is heavy, so its differences come first: its error is small where it is flat.
        """
        p, mu, count = self._ring.degree, self._exponents, len(self._cells)
        phi = terms.rings.take(self._ring.sectors, axis=1)
        singular = np.empty((2 * p + 1, 8, count))
        np.multiply(phi[0], mu[0], out=singular[: p + 1])
        steps = np.subtract(phi[0, 1:], phi[0, :-1], out=singular[p + 1 :])
        found = np.empty((len(mu), 2 * (p + 1), 8 * count))
        np.matmul(_rule(p).singular, singular.reshape(-1, 8 * count), out=found[0])
        np.matmul(_rule(p).whole, phi[1:].reshape(-1, p + 1, 8 * count), out=found[1:])
        found = found.reshape(len(mu), 2, p + 1, 8, count)
        whole = np.arange(1, p + 2)
        weight = 1 + np.sum((whole + 2 * p) / np.sqrt(2 * whole))
        sizes = weight * terms.sizes[self._ring.sectors].max(axis=0)
        sizes += p * np.abs(steps).max(axis=0) / np.sqrt(2 * mu[0])
        # Data that is off by δ moves each coefficient of φ₁ by 2δ.
        return found, EPS * (8 * p + 16) * sizes + 2 * (1 + 2 * p) * misfit

    def _affine(self, parts: Array, errors: Array) -> tuple[Array, Array]:
        """Of a field whose components are each linear along their own axis, on each quadrant."""
        t, roots, *_ = _rule(self._ring.degree)
        constants, slopes = parts[:, AXES, QUADRANT][:, :, None] * roots
        found = np.zeros((len(self._exponents), *constants.shape))
        found[1], found[2, 0], found[2, 1] = constants, slopes[0], t * slopes[1]
        errors = errors + 8 * EPS * np.abs(parts).sum(axis=0)
        return found, errors[AXES, QUADRANT]

    def _pre_gradient(self, loads: PixelLoads) -> tuple[Array, Array]:
        assert loads.pre_gradient
        axis, across = loads.pre_gradient.axis, loads.pre_gradient.values
        parts, errors = np.zeros((2, 2, *self._quadrants.shape)), 0.0 * self._roots[:, :4]
        parts[0, axis] = SIGNS[axis, :, None] * across.middle[self._quadrants] / 2
        errors[axis] = across.radius[self._quadrants] / 2
        return self._affine(parts, errors)

    def _scaled(self, values: Array, errors: Array, factors: Array) -> tuple[Array, Array]:
        """The values are overwritten."""
        values *= factors[:, None]
        errors = errors * factors
        return values, np.sqrt(np.einsum("asc,asc->c", errors, errors))

    def _vector(self, values: Array, error: Array) -> _Vector:
        terms = self._terms(values, values)
        size = np.sqrt(terms.diagonal()).sum(axis=1)
        square = Ball(terms.sum(axis=(0, 1)), self._summing * size**2)
        # The last sum or difference that made the values was rounded too.
        return _Vector(values, UPWARDS * error + 2 * EPS * size, square, size)

    def _terms(self, a: Array, b: Array) -> Array:
        a, b = (values.reshape(len(values), -1, len(self._cells)) for values in (a, b))
        return np.einsum("jpc,kpc->jkc", a, b) * self._radial

    def _product(self, a: _Vector, b: _Vector) -> Ball:
        error = a.error * (b.norm + b.error) + a.norm * b.error + self._summing * a.size * b.size
        return Ball(self._terms(a.values, b.values).sum(axis=(0, 1)), error)
