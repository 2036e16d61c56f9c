"""What drives û and ψ: vectors that work on the gradient, in the form that the library takes."""

from functools import partial

import numpy as np

from msfem.arrays import Array
from msfem.engines.corners.library import LOADS
from msfem.engines.corners.solver import VectorLoad
from msfem.problem.geometry import PLANE_SIDES
from msfem.problem.plane.loads import Loads
from msfem.proof.corners.pixels import PixelLoads
from msfem.spaces.rings import SIGNS, Lattice


def is_loaded(loads: PixelLoads) -> bool:
    return not loads.is_zero or _has_sloping_side(loads.loads)


def potential_load(loads: PixelLoads, lattice: Lattice) -> VectorLoad | None:
    """The load of û, which is p + π + Aγ."""
    return None if loads.is_zero else partial(_on_potential, loads, lattice)


def stream_load(loads: PixelLoads, lattice: Lattice) -> VectorLoad | None:
    """∇û − γ − A⁻¹(p + π), turned by a right angle. Any lifting of the data stands for û."""
    return partial(_on_stream, loads, lattice) if is_loaded(loads) else None


def side_forces(loads: PixelLoads, lattice: Lattice) -> Array:
    """The work of constant Dirichlet data on ψ. It acts where a Neumann side meets its own."""
    forces, sides, data = np.zeros(lattice.size), list(PLANE_SIDES), loads.loads
    centres = lattice.layers(forces)[0]
    for k, closed in enumerate(sides if not _has_sloping_side(data) else ()):
        for side, sign in ((sides[k - 1], 1), (sides[(k + 1) % 4], -1)):
            if closed in data.tractions and side in data.dirichlet_sides:
                closed.of(centres)[1] += sign * side.of(data.corners)[0]
    return forces


def _has_sloping_side(loads: Loads) -> bool:
    return any(np.ptp(side.of(loads.corners)) for side in loads.dirichlet_sides)


def _parts(loads: PixelLoads, quadrants: Array) -> tuple[Array, Array]:
    """p + π, and γ, on the unit squares."""
    flux, pre_gradient = np.zeros((2, 3, 2, *quadrants.shape))
    (flux[0], (flux[1, 0], flux[2, 1])), _ = loads.flux(quadrants)
    if along := loads.pre_gradient:
        pre_gradient[0, along.axis] = (
            SIGNS[along.axis, :, None] * along.values.middle[quadrants] / 2
        )
    return flux, pre_gradient


def _on_potential(loads: PixelLoads, lattice: Lattice, cells: Array) -> Array:
    flux, pre_gradient = _parts(loads, quadrants := lattice.quadrants(cells))
    return (flux + loads.pixels.conductance[:, quadrants] * pre_gradient).reshape(LOADS, -1)


def _on_stream(loads: PixelLoads, lattice: Lattice, cells: Array) -> Array:
    flux, pre_gradient = _parts(loads, quadrants := lattice.quadrants(cells))
    live = loads.pixels.live[quadrants]
    gradient = -pre_gradient - flux / np.where(live, loads.pixels.conductance[:, quadrants], 1.0)
    if _has_sloping_side(loads.loads):
        gradient += live * _lifting_gradient(loads, lattice, cells)
    turns = SIGNS.prod(axis=0)[:, None]
    return np.stack([-turns * gradient[:, 1], turns * gradient[:, 0]], 1).reshape(LOADS, -1)


def _lifting_gradient(loads: PixelLoads, lattice: Lattice, cells: Array) -> Array:
    places, steps = [], []
    for axis, vertices in enumerate(np.divmod(cells, lattice.shape[1])):
        lines, centres = loads.pixels.grid[axis].lines, loads.pixels.centres(axis)
        length, beside = np.ptp(lines), vertices + (SIGNS[axis, :, None] > 0)
        places.append((lines[vertices] - lines[0]) / length)
        steps.append((centres[beside] - lines[vertices]) / length)
    (a, b), (c, d) = loads.loads.corners
    twist, gradient = d - c - b + a, np.zeros((3, 2, *steps[0].shape))
    gradient[0] = steps[0] * (c - a + twist * places[1]), steps[1] * (b - a + twist * places[0])
    gradient[1, 1] = gradient[2, 0] = twist * steps[0] * steps[1]
    return gradient
