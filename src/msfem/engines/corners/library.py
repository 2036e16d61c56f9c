"""The offline stage: for each kind of cell, the field of least energy that has a given trace."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from msfem import limits
from msfem.arrays import Array
from msfem.spaces.gauss import gauss
from msfem.spaces.rings import AXES, QUADRANT, Ring, bernstein

LOADS = 24
"""A load is an affine vector on each quadrant, indexed [1 or ξ or η, axis, quadrant]."""
_SHARP = 0.1  # below this λ, the two strong quadrants get a basis function each that is flat there
_RIDGE = 1e-15
_BATCH_ENTRIES = 2**17


@dataclass(frozen=True, eq=False)
class Library:
    """Tables of matrices, indexed by kind. Traces are counted from the value at the anchor."""

    ring: Ring
    anchors: Array
    """A node between the two best conductors, where small differences matter most."""
    stiffness: Array
    extension: Array
    """The matrices from the trace to the `rows` of the field inside."""
    responses: Array
    """The matrices from the loads to the same rows."""
    forces: Array
    """The matrices from the loads to their work on the trace's functions."""

    @classmethod
    def of(
        cls, ring: Ring, conductance: Array, prescribed: Array, singular: Array, is_loaded: bool
    ) -> "Library":
        """The library of the kinds whose `conductance` is indexed [axis, quadrant, kind].

        On `prescribed` quadrants, φ₁ alone is free.
        """
        count, n = len(singular), ring.size
        loads = LOADS if is_loaded else 0
        rows = (ring.degree + 1) * n + 5
        strength = np.log(conductance).sum(axis=0)
        larger, smaller = (f(strength, np.roll(strength, 1, 0)) for f in (np.maximum, np.minimum))
        anchors = 2 * ring.degree * np.where(larger == larger.max(0), smaller, -np.inf).argmax(0)
        shapes = (n, n), (rows, n), (rows, loads), (n, loads)
        tables = [np.empty((count, *shape)) for shape in shapes]
        is_first_pair = strength[0] + strength[2] > strength[1] + strength[3]
        bases = np.where(singular > _SHARP, 0, np.where(is_first_pair, 1, 2))
        step = max(1, _BATCH_ENTRIES // (rows + n) ** 2)
        for basis, flat in enumerate([(), (0, 2), (1, 3)]):
            chosen = np.flatnonzero(bases == basis)
            for some in (chosen[k : k + step] for k in range(0, len(chosen), step)):
                limits.checkpoint()
                data = conductance[..., some], prescribed[:, some], singular[some], anchors[some]
                solved = _solved(_basis(ring, flat), *data, loads)
                for table, part in zip(tables, solved, strict=True):
                    table[some] = part
        return cls(ring, anchors.astype(np.int8), *tables)

    @staticmethod
    def bytes_for(ring: Ring, count: int, is_loaded: bool) -> int:
        columns = ring.size + (LOADS if is_loaded else 0)
        return 8 * count * ((ring.degree + 2) * ring.size + 5) * columns

    def field(self, rows: Array) -> tuple[Array, Array]:
        """The constant, and each φ but φ₁.

        φ_λ gets its level on each quadrant last, so that rounding cannot make it uneven there.
        """
        rings = rows[5:].reshape(-1, self.ring.size, rows.shape[1])
        rings[0] += self.ring.touches @ rows[1:5]
        return rows[0], rings


@dataclass(frozen=True, eq=False)
class _RingBasis:
    """A basis of a ring. A `flat` quadrant's corner node stands for 1 all over the quadrant."""

    ring: Ring
    flat: tuple[int, ...]
    to_nodes: Array
    from_nodes: Array
    energies: Array
    """The map from the eight conductances to the matrices that go with μν, μ, ν and 1."""
    works: Array
    """The loads' work, indexed [power of r in the load, with μ or without, function, load]."""


@cache
def _basis(ring: Ring, flat: tuple[int, ...]) -> _RingBasis:
    p, n, to_nodes = ring.degree, ring.size, np.eye(ring.size)
    for quadrant in flat:
        to_nodes[:, (2 * quadrant + 1) * p] = ring.touches[:, quadrant]
    (t, weights), local = gauss(p + 1), to_nodes[ring.sectors]
    values = np.tensordot(bernstein(t, p), local, 1)
    across = np.tensordot(p * bernstein(t, p - 1), np.diff(local, axis=0), 1)
    # The gradient of r^μ φ, indexed [with μ or without, component, point, sector, function].
    gradient = np.array([[values, 0 * values], [-t[:, None, None] * across, across]])
    owners = np.eye(8)[4 * AXES + QUADRANT]
    energies = np.einsum(
        "q,acqsi,bcqsj,cso->oabij", weights, gradient, gradient, owners, optimize=True
    )
    loads = np.zeros((2, p + 1, 8, 3))
    loads[0, ..., 0] = 1
    loads[1, :, range(8), 1 + AXES[0]] = 1
    loads[1, :, range(8), 1 + AXES[1]] = t
    works = np.einsum("q,acqsi,rqsl,cso->railo", weights, gradient, loads, owners, optimize=True)
    from_nodes = np.round(np.linalg.inv(to_nodes))
    return _RingBasis(
        ring, flat, to_nodes, from_nodes, energies.reshape(8, -1), works.reshape(4, n * LOADS)
    )


def _solved(
    basis: _RingBasis,
    conductance: Array,
    prescribed: Array,
    singular: Array,
    anchors: Array,
    loads: int,
) -> tuple[Array, Array, Array, Array]:
    """The tables of `Library`. The unknowns are the factors of r^μ − r, and of 1 − r^λ."""
    ring, count, n = basis.ring, len(singular), basis.ring.size
    mu, kinds = ring.exponents(singular).T, np.arange(count)
    energy, one = _energy(basis, conductance, mu), basis.from_nodes.sum(axis=1)

    def tested(forms: Array) -> Array:
        """Forms on the unknowns' functions, from those on each r^μ φ, along the second index."""
        terms = forms.reshape(count, mu.shape[1], n, -1)
        on_unknowns = np.empty((count, forms.shape[1] - n + 1, forms.shape[2]))
        on_unknowns[:, 0], on_unknowns[:, 1 : n + 1] = -one @ terms[:, 0], terms[:, 0] - terms[:, 1]
        on_unknowns[:, n + 1 :] = (terms[:, 2:] - terms[:, 1:2]).reshape(count, n * ring.degree, -1)
        return on_unknowns

    half, works = tested(energy), _works(basis, mu)[..., :loads] if loads else energy[..., :0]
    right = np.concatenate([-half[..., n : 2 * n] @ basis.from_nodes, tested(works)], axis=2)
    on_prescribed = prescribed.T @ ring.touches.T @ basis.to_nodes > 0
    is_free = ~np.column_stack([prescribed.any(axis=0), *[on_prescribed] * (ring.degree + 1)])
    solution = _scaled_solve(tested(half.mT), right, is_free)
    centre, bubbles = solution[:, :1], solution[:, 1:].reshape(count, -1, n, n + loads)
    terms = np.concatenate([bubbles[:, :1], -bubbles.sum(axis=1)[:, None], bubbles[:, 1:]], axis=1)
    terms[:, 0] -= one[:, None] * centre
    terms[:, 1, :, :n] += basis.from_nodes
    # The energy of the computed fields is off by only the square of their error.
    harmonic = terms.reshape(count, -1, n + loads)[..., :n].copy()
    harmonic[kinds, :, anchors] = 0.0
    harmonic[kinds, :, anchors] = -harmonic.sum(axis=2)
    stiffness = harmonic.mT @ (energy @ harmonic)
    stiffness = (stiffness + stiffness.mT) * (0.5 - np.eye(n) / 2)
    stiffness[:, range(n), range(n)] = -stiffness.sum(axis=2)
    levels = np.zeros((count, 4, n + loads))
    for quadrant in basis.flat:
        corner = terms[:, 0, (2 * quadrant + 1) * ring.degree]
        levels[:, quadrant], corner[:] = corner, 0.0
    whole = (basis.to_nodes @ terms[:, 2:]).reshape(count, -1, n + loads)
    rows = np.concatenate([centre, levels, terms[:, 0], whole], axis=1)
    return stiffness, rows[..., :n], rows[..., n:], harmonic.mT @ works


def _energy(basis: _RingBasis, conductance: Array, mu: Array) -> Array:
    (count, terms), n = mu.shape, basis.ring.size
    angular = (conductance.reshape(8, count).T @ basis.energies).reshape(count, 1, 4, n, n)
    factors = np.stack([mu, np.ones_like(mu)], axis=2)
    radial = factors[:, :, None, :, None] * factors[:, None, :, None, :]
    radial = radial.reshape(count, terms, terms, 4) / (mu[:, :, None] + mu[:, None])[..., None]
    blocks = radial.reshape(count, -1, 4) @ angular.reshape(count, 4, -1)
    return blocks.reshape(count, terms, terms, n, n).swapaxes(2, 3).reshape(count, terms * n, -1)


def _works(basis: _RingBasis, mu: Array) -> Array:
    radial = np.stack([top / (mu + power) for power in (1, 2) for top in (mu, 1)], axis=2)
    return (radial @ basis.works).reshape(len(mu), -1, LOADS)


def _scaled_solve(matrix: Array, right: Array, is_free: Array) -> Array:
    """A solve after scaling to a unit diagonal: rows of unlike size would mislead the pivoting."""
    diagonal = np.arange(matrix.shape[1])
    scale = (is_free / np.sqrt(np.abs(matrix[:, diagonal, diagonal])))[..., None]
    matrix *= scale
    matrix *= scale.mT
    matrix[:, diagonal, diagonal] = 1 + _RIDGE
    return scale * np.linalg.solve(matrix, scale * right)
