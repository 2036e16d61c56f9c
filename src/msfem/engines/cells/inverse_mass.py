"""The inverse of the flux's mass matrix, where A is diagonal and constant on each cell."""

from collections.abc import Callable

import numpy as np

from msfem.arrays import Array
from msfem.engines.cells.forms import mass, scatter
from msfem.proof.cells.model import Model
from msfem.proof.cells.pair import flux_bases
from msfem.proof.cells.weights import Term
from msfem.spaces.de_rham import Basis, Kind, flux_basis, sampling
from msfem.spaces.network import Network

InverseMass = Callable[[Array], Array]
"""A function from the rises along the links to their flows. It may overwrite the rises."""


def inverse_mass(model: Model, network: Network) -> InverseMass:
    """The inverse of the mass matrix, which has a block for each axis and for each transfer."""
    parts = [_along_lines(model, network, axis) for axis in model.layout.axes]
    parts += [
        _of_transfer(model, term, network.transfer_links[term.place]) for term in model.terms[1:]
    ]

    def flows(rises: Array) -> Array:
        for part in parts:
            part(rises)
        return rises

    return flows


def _along_lines(model: Model, network: Network, axis: int) -> Callable[[Array], None]:
    """A function that solves, in place, with the block of the links along one axis.

    That block is a Kronecker product. The lines that run side by side in a cell have the same
    banded matrix, and a small one couples them.
    """
    from scipy.linalg import cholesky_banded, lapack

    degree = model.degrees[axis]
    span, width = network.lines[axis]
    length = (span.stop - span.start) // width
    other_degrees = model.degrees[:axis] + model.degrees[axis + 1 :]
    across = np.linalg.inv(mass(Basis.of(Kind.INTEGRAL, other_degrees)))
    along = mass(Basis.of(Kind.NODAL, (degree,)))
    links = network.faces[axis].reshape(*flux_basis(model.degrees, axis).shape, -1)
    links = np.moveaxis(links, axis, 0).reshape(degree + 1, width, -1)[:, 0]
    resistance = 1 / model.terms[0].weight.diagonal[axis, 0]
    band = np.zeros((degree + 1, length))
    for i, j in zip(*np.triu_indices(degree + 1), strict=True):
        is_open = (links[i] >= 0) & (links[j] >= 0)
        scatter(band[j - i], links[i, is_open] - span.start, along[i, j] * resistance[is_open])
    is_tridiagonal = degree == 1 and length > 1
    if is_tridiagonal:
        factors = lapack.dpttrf(band[0], band[1, :-1])[:2]
    else:
        factors = cholesky_banded(band, lower=True)

    def solve(rises: Array) -> None:
        own = rises[span].reshape(width, length)
        if is_tridiagonal:
            own[:] = lapack.dpttrs(*factors, own.T, overwrite_b=True)[0].T
        elif length:
            own[:] = lapack.dpbtrs(factors, own.T, lower=True, overwrite_b=True)[0].T
        if width > 1:
            own[:] = across @ own

    return solve


def _of_transfer(model: Model, term: Term, links: Array) -> Callable[[Array], None]:
    """A function that solves, in place, with the block of a transfer's links.

    The flow is the projection of the transfer times the rise. That is exact for a constant
    transfer, and nearly best for a formula.
    """
    (basis,) = flux_bases(term, model.degrees)
    is_linked = links[0] >= 0
    dual = sampling(basis, term.counts(model.degrees)).matrix @ np.linalg.inv(mass(basis))
    links, weights = links[:, is_linked], term.weight.diagonal[0][:, is_linked]

    def solve(rises: Array) -> None:
        rises[links] = dual.T @ (weights * (dual @ rises[links]))

    return solve
