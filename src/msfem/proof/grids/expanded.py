"""The bounds of pairs on a mesh of patches, from its stored forms alone.

A pair is split into the polynomials on the patches' grids, and foreign fields. Every integral is
bilinear, so it is a sum of quadratic forms in the first and of load vectors from the second.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from msfem.arrays import Array
from msfem.problem.plane.loads import Loads
from msfem.proof.ball import UPWARDS, Ball
from msfem.proof.certificate import GoalIntegrals
from msfem.proof.grids.cell_grams import weighted
from msfem.proof.grids.defects import Defects, Imbalance
from msfem.proof.grids.energy import EnergyBound, PieceEnergy
from msfem.proof.grids.expansions import Expansion, block_slopes, inner
from msfem.proof.grids.fields import Fields
from msfem.proof.grids.forms import MeshForms, PatchForms, Polynomials, Stack
from msfem.proof.grids.goals import GoalBound, given_work
from msfem.proof.grids.pair import Pair
from msfem.proof.grids.products import Products, load_work, traction_work
from msfem.proof.grids.projections import Projections

Part: TypeAlias = Polynomials | Projections


@dataclass(frozen=True, eq=False)
class ExpandedPair:
    """A pair with the bound on its energy error, and its expansions on the cells of a mesh."""

    forms: MeshForms
    bound: EnergyBound
    polynomials: Sequence[Polynomials]
    """The fields on the patches' grids, for each stack. A pair on another grid has none."""
    imbalances: Sequence[Expansion]
    """f + div q̂ on each stack, likewise."""
    foreign: Sequence[Fields | None]
    """The foreign fields on each patch."""

    @classmethod
    def of(cls, forms: MeshForms, pair: Pair) -> "ExpandedPair":
        """A pair whose pieces lie on the mesh's grids. Its bound holds as `energy_bound`'s does."""
        _require_same_problem(forms, pair)
        on_patches = list(zip(forms.patches, pair.pieces, strict=True))
        if not all(patch.grid.same_as(piece.grid) for patch, piece in on_patches):
            raise ValueError("a pair does not lie on the grids of its forms")
        loads = pair.loads
        enrichments = [
            Fields.enriching(p.enrichment, loads) if p.enrichment else None for p in pair.pieces
        ]
        foreign = [
            enrichment or patch.vector_loads(loads)
            for enrichment, patch in zip(enrichments, forms.patches, strict=True)
        ]
        components = [[piece.flux[axis] for piece in pair.pieces] for axis in (0, 1)]
        fluxes = [(s.blocks(components[0]), s.blocks(components[1])) for s in forms.stacks]
        imbalances = [
            _source(stack, loads, enrichments) + _divergence(stack, flux)
            for stack, flux in zip(forms.stacks, fluxes, strict=True)
        ]
        defects = Defects(pair, forms.quadrature_level, _on_cells(forms, imbalances))
        potentials = [piece.potential for piece in pair.pieces]
        polynomials = []
        for stack, flux in zip(forms.stacks, fluxes, strict=True):
            liftings = [defects.fields[k][0].lifting.reshape(3, -1) for k in stack.numbers]
            lifting = np.concatenate(liftings, axis=1)
            polynomials.append(Polynomials(stack, stack.blocks(potentials), lifting, flux))
        bound = EnergyBound.of(defects, _energies(forms, polynomials, foreign))
        return cls(forms, bound, polynomials, imbalances, foreign)

    @classmethod
    def projected(cls, forms: MeshForms, bound: EnergyBound) -> "ExpandedPair":
        """A pair of one plain piece, on a grid of its own, as the patches see it."""
        _require_same_problem(forms, bound.pair)
        ((fields,),) = bound.defects.fields
        return cls(forms, bound, [], [], [fields] * len(forms.patches))

    def parts(self, k: int) -> list[Part]:
        """The parts whose sums are the pair's fields on the stack k."""
        return [*self.polynomials[k : k + 1], *self.forms.stacks[k].projections(self.foreign)]

    def work(self, loads: Loads) -> Ball:
        """An enclosure of ∫ f û + ∫ π·∇û + ∮ g û."""
        level = self.forms.quadrature_level
        work = Ball()
        for parts in self.bound.defects.fields:
            on_other_grids = parts[1:] if self.polynomials else parts
            work = sum((load_work(loads, part, level) for part in on_other_grids), work)
        for stack, own in zip(self.forms.stacks, self.polynomials, strict=False):
            terms = [(loads.source, own.potential)]
            if pre_flux := loads.pre_flux:
                terms.append((pre_flux.load, own.gradient[pre_flux.axis]))
            for load, field in terms:
                vector = Expansion.joined([p.load(load, loads.line_map) for p in stack.patches])
                work += (field.product(vector) * stack.areas).total()
            for k in stack.numbers if loads.tractions else ():
                work += traction_work(loads, self.bound.defects.fields[k][0], level)
        return work

    def distance(self, potentials: Sequence[Array]) -> tuple[float, Array]:
        """A bound on ‖A∇(û + w − v)‖, and an approximation of its square on each patch.

        û + w is the admissible potential, and the norm is summed over the patches. `potentials`
        holds the coefficients of v on each patch's grid, and may jump between them.
        """
        _require_plain(self)
        squares = []
        for stack, own in zip(self.forms.stacks, self.polynomials, strict=True):
            other = Polynomials(stack, stack.blocks(potentials), np.zeros(3), None)
            change = [own.gradient[axis] + -other.gradient[axis] for axis in (0, 1)]
            squares.append(inner(change, weighted(stack.coefficient, change)) * stack.areas)
        total = sum((square.total() for square in squares), Ball())
        on_cells = self.forms.by_patch([square.middle for square in squares])
        return float(UPWARDS * np.sqrt(total.upper)), np.abs([cells.sum() for cells in on_cells])


def expanded_goal_bound(u: ExpandedPair, z: ExpandedPair) -> GoalBound:
    """The intervals that hold the goal whose loads z carries. Both pairs must share their forms."""
    _require_plain(u)
    if u.forms is not z.forms:
        raise ValueError("two pairs are expanded on different meshes")
    on_stacks = [
        _products(stack, u.polynomials[k], z.parts(k)) for k, stack in enumerate(u.forms.stacks)
    ]
    primal, adjoint = u.bound.pair, z.bound.pair
    work = u.work(adjoint.loads) + z.work(primal.loads)
    integrals = GoalIntegrals(
        work=work + given_work(primal, adjoint.loads, u.forms.quadrature_level),
        stiffness=sum((each.stiffness.total() for each in on_stacks), Ball()),
        mismatch=sum((each.mismatch.total() for each in on_stacks), Ball()),
    )
    mismatches = u.forms.by_patch([each.mismatch.middle for each in on_stacks])
    return GoalBound.of(integrals, u.bound, z.bound, mismatches)


def _require_same_problem(forms: MeshForms, pair: Pair) -> None:
    has_medium = all(patch.medium is pair.medium for patch in forms.patches)
    if not (has_medium and forms.line_map.same_as(pair.loads.line_map)):
        raise ValueError("a pair and its forms are of different problems")


def _require_plain(u: ExpandedPair) -> None:
    if any(u.foreign):
        raise ValueError("a primal pair may have no enrichment, and no vector loads")


def _source(stack: Stack, loads: Loads, enrichments: Sequence[Fields | None]) -> Expansion:
    """f, plus the divergence of each enrichment's flux."""

    def part(k: int, patch: PatchForms) -> Expansion:
        if enrichment := enrichments[k]:
            return patch.source_beside(enrichment)
        return patch.load(loads.source, loads.line_map)

    return stack.joined(part)


def _divergence(stack: Stack, flux: Sequence[Array]) -> Expansion:
    slopes = (block_slopes(flux[axis], axis, stack.widths[axis]) for axis in (0, 1))
    x, y = (Expansion.of_blocks(blocks, stack.degree) for blocks in slopes)
    return x + y


def _on_cells(forms: MeshForms, imbalances: Sequence[Expansion]) -> list[Imbalance]:
    """The integrals of f + div q̂ and of its square, on the cells of each patch."""
    nets, squares = [], []
    for stack, imbalance in zip(forms.stacks, imbalances, strict=True):
        nets.append(imbalance.mean() * stack.areas)
        squares.append(Ball(imbalance.size**2) * stack.areas)
    on_patches = zip(_balls(forms, nets), _balls(forms, squares), forms.patches, strict=True)
    return [Imbalance(net, square, patch.grid.areas) for net, square, patch in on_patches]


def _balls(forms: MeshForms, balls: Sequence[Ball]) -> list[Ball]:
    """Enclosures on the cells of each stack, as one for each patch."""
    middles = forms.by_patch([ball.middle for ball in balls])
    return list(map(Ball, middles, forms.by_patch([ball.radius for ball in balls])))


def _products(stack: Stack, u: Polynomials, z: Sequence[Part]) -> Products:
    """The stiffness and the mismatch on each cell, of u with the sum of the parts z."""
    stiffness = mismatch = Ball(*np.zeros((2, len(stack.areas))))
    for part in z:
        energy = inner(u.gradient, part.weighted_gradient)
        work = inner(u.gradient, part.flux)
        work += work if part is u else inner(u.flux, part.gradient)
        stiffness += energy
        mismatch += energy + inner(u.flux, part.weighted_flux) - work
    return Products(stiffness * stack.areas, mismatch * stack.areas)


def _energies(
    forms: MeshForms, polynomials: Sequence[Polynomials], foreign: Sequence[Fields | None]
) -> list[PieceEnergy]:
    """The products of each piece with itself. The two mixed terms of its parts are equal."""
    on_stacks = [
        _products(stack, own, [own, *(2 * stack.projections(foreign))])
        for stack, own in zip(forms.stacks, polynomials, strict=True)
    ]
    energies = forms.by_patch([each.stiffness.middle for each in on_stacks])
    squares = _balls(forms, [each.mismatch for each in on_stacks])
    least = forms.by_patch([stack.least for stack in forms.stacks])
    pieces = []
    for k, (patch, fields) in enumerate(zip(forms.patches, foreign, strict=True)):
        energy, square = energies[k].sum(), squares[k]
        if fields:
            own = patch.squares(fields)
            energy, square = energy + own.stiffness.middle.sum(), square + own.mismatch
        pieces.append(PieceEnergy(square.total(), energy, square.middle, least[k]))
    return pieces
