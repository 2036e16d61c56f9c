"""A pair's fields at any points."""

import numpy as np

from msfem.arrays import Array
from msfem.engines.direct import named_flows
from msfem.problem.geometry import PLANE_SIDES
from msfem.proof.corners.pair import CornerPair, Terms
from msfem.spaces.rings import SIGNS, Ring, bernstein

_BATCH_ENTRIES = 2**21
_NEAREST = 1e-12  # to a vertex, where the flux may be infinite


def fields_at(pair: CornerPair, x: Array, y: Array) -> Array:
    """û and the components of q̂, indexed [field, point]. Where no flow enters, û is NaN."""
    ring = pair.lattice.ring
    fields = np.empty((3, len(x)))
    step = _BATCH_ENTRIES // ((ring.degree + 1) * ring.size**2)
    for some in (slice(k, k + step) for k in range(0, len(x), step)):
        fields[:, some] = _on_batch(pair, x[some], y[some])
    fields[0] += pair.loads.loads.offset
    return fields


def balance(pair: CornerPair) -> dict[str, float]:
    """What q̂ brings in by each side and source. That of curl ψ is the rise of ψ along the side."""
    loads, (rows, columns) = pair.loads, pair.lattice.shape
    # The rectangle's corners, counter-clockwise from the start of its bottom side.
    vertices = np.array([0, (rows - 2) * columns, (rows - 1) * columns - 2, columns - 2])
    stream = pair.terms(vertices)[1].constant
    rises = (np.roll(stream, -1) - stream).tolist()
    entering = {s: rise + loads.entering(s) for s, rise in zip(PLANE_SIDES, rises, strict=True)}
    return named_flows(loads.loads, entering, loads.pixels.inner(loads.net.middle))


def _on_batch(pair: CornerPair, x: Array, y: Array) -> Array:
    pixels, lattice, points = pair.loads.pixels, pair.lattice, np.arange(len(x))
    vertices, signs, halves, places = np.empty((4, 2, len(x)))
    for k, (axis, at) in enumerate(zip(pixels.grid, (x, y), strict=True)):
        pixel = axis.cell_of(at)
        halves[k] = axis.widths[pixel] / 2
        vertices[k] = vertex = pixel + (at - axis.lines[pixel] > halves[k])
        signs[k] = np.where(vertex == pixel, 1, -1)
        places[k] = np.abs(at - axis.lines[vertex]) / halves[k]
    cells = ((lattice.shape[1], 1) @ vertices).astype(int)
    quadrant = np.all(SIGNS[..., None] == signs[:, None], axis=0).argmax(axis=0)
    normal = places.argmax(axis=0)
    r, sector = places.max(axis=0), 2 * quadrant + (normal + quadrant) % 2
    t = places.min(axis=0) / np.maximum(r, _NEAREST)
    mu = lattice.ring.exponents(pair.singular[cells])
    (u, *_), (_, *slopes) = (_values(f, lattice.ring, sector, mu, r, t) for f in pair.terms(cells))
    along_x, along_y = np.where(normal, slopes[::-1], slopes) * signs.prod(axis=0)
    constant, slope = pair.loads.flux(lattice.quadrants(cells))[0][:, :, quadrant, points]
    flux = (constant + slope * places + [along_y, -along_x]) * signs / halves[::-1]
    live = pixels.live[lattice.quadrants(cells)[quadrant, points]]
    return np.array([np.where(live, u, np.nan), *(flux * live)])


def _values(terms: Terms, ring: Ring, sector: Array, mu: Array, r: Array, t: Array) -> list[Array]:
    """The field, and its derivatives along r's axis and across it."""
    p, phi = ring.degree, terms.rings[:, ring.sectors[:, sector], np.arange(len(r))]
    values = np.sum(bernstein(t, p).T * phi, axis=1)
    slopes = np.sum(p * bernstein(t, p - 1).T * np.diff(phi, axis=1), axis=1)
    lowered = np.maximum(r, _NEAREST) ** (mu - 1)
    field = terms.constant + np.sum(r**mu * values, axis=0)
    return [field, *(np.sum(lowered * v, axis=0) for v in (mu * values - t * slopes, slopes))]
