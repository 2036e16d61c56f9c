"""Functions on the squares around the vertices of a grid of pixels.

A vertex's *cell* is the four quarter pixels around it, each mapped to a unit square. Its boundary,
the *ring*, has eight half sides, and the triangles between them and the vertex are the *sectors*.
In a sector, r runs from the vertex to the ring, and t from a grid line to a pixel's centre:

    u = constant + Σ r^μ φ_μ(t),    for μ = λ, 1, 2, … p + 1.

Each φ is continuous around the ring, and has Bernstein coefficients of degree p in each sector.
Quadrants, sectors and nodes are counted anticlockwise from the positive x axis.
"""

from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from msfem.arrays import Array

SIGNS = np.array([[1, -1, -1, 1], [1, 1, -1, -1]])
"""The signs of x and y in each quadrant."""
QUADRANT = np.arange(8) // 2
"""The quadrant of each sector."""
AXES = np.array([(np.arange(8) + k) // 2 % 2 for k in (1, 3)])
"""In each sector, the axis whose coordinate is r, and the one whose coordinate is r·t."""
TURNS = 1 - 2 * (np.arange(8) % 2)
"""1 in the sectors where t runs anticlockwise, and −1 in the others."""


def bernstein(t: Array, degree: int) -> Array:
    """The Bernstein polynomials of a degree on [0, 1], indexed [point, polynomial]."""
    k = np.arange(degree + 1)
    return [comb(degree, j) for j in k] * t[:, None] ** k * (1 - t[:, None]) ** (degree - k)


@dataclass(frozen=True)
class Ring:
    """The nodes around one vertex, for functions φ of a degree."""

    degree: int

    @property
    def size(self) -> int:
        return 8 * self.degree

    @cached_property
    def sectors(self) -> Array:
        """The nodes, indexed [coefficient, sector]."""
        first = 2 * self.degree * ((np.arange(8) + 1) // 2)
        return (first + TURNS * np.arange(self.degree + 1)[:, None]) % self.size

    @cached_property
    def touches(self) -> Array:
        """1 where a node lies on a quadrant, indexed [node, quadrant]."""
        incidence = np.zeros((self.size, 4))
        incidence[self.sectors, QUADRANT] = 1.0
        return incidence

    @cached_property
    def places(self) -> Array:
        """The coordinates of the nodes, from 0 to 2p, indexed [axis, node]."""
        p, places = self.degree, np.zeros((2, self.size), int)
        for axes, distance in zip(AXES, (p, np.arange(p + 1)[:, None]), strict=True):
            places[axes, self.sectors] = p + SIGNS[axes, QUADRANT] * distance
        return places

    def exponents(self, singular: Array) -> Array:
        """The exponents μ, indexed [term, cell], for each cell's λ."""
        exponents = np.arange(self.degree + 2.0)[:, None] + np.zeros(len(singular))
        exponents[0] = singular
        return exponents


@dataclass(frozen=True)
class Lattice:
    """The numbering of the nodes of all rings. Around the pixels lie *ghosts*, of no width.

    `shape` includes the ghosts. A *trace* holds a value for each node, in layers of that shape: the
    pixels' centres, the nodes from each centre to the next along x, and those along y. A cell has
    the flat number of its lower left pixel.
    """

    shape: tuple[int, int]
    ring: Ring

    @property
    def pixels(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def size(self) -> int:
        return (4 * self.ring.degree - 1) * self.pixels

    @cached_property
    def cells(self) -> Array:
        return np.arange(self.pixels).reshape(self.shape)[:-1, :-1].ravel()

    def quadrants(self, cells: Array) -> Array:
        """The pixels, indexed [quadrant, cell]."""
        return cells + ((self.shape[1], 1) @ (SIGNS > 0))[:, None]

    def nodes(self, cells: Array) -> Array:
        """The numbers of the cells' nodes, indexed [node of the ring, cell]."""
        return cells + self._offsets[:, None]

    @cached_property
    def _offsets(self) -> Array:
        steps = 2 * self.ring.degree
        (i, j), (along_x, along_y) = np.divmod(self.ring.places, steps)
        layers = along_x + np.where(along_y, along_y + steps - 1, 0)
        return layers * self.pixels + i * self.shape[1] + j

    def layers(self, trace: Array) -> tuple[Array, Array, Array]:
        """Views of the centres, of the nodes along x, and of those along y."""
        steps, stack = 2 * self.ring.degree, trace.reshape(-1, *self.shape)
        return stack[0], stack[1:steps, :-1], stack[steps:, :, :-1]

    def spread(self, values: Array) -> Array:
        """Each pixel's value at its nodes. A node between two pixels gets the larger."""
        p, trace = self.ring.degree, np.zeros(self.size, values.dtype)
        centres, *edges = self.layers(trace)
        centres[:] = values
        for nodes, (before, after) in zip(edges, neighbours(values), strict=True):
            nodes[: p - 1], nodes[p - 1], nodes[p:] = before, np.maximum(before, after), after
        return trace


def neighbours(values: Array) -> list[tuple[Array, Array]]:
    """For each axis, views of the values before and after each face."""
    return [(values[:-1], values[1:]), (values[:, :-1], values[:, 1:])]
