"""The paper's first case, step by step: a periodic medium with a defect, and a mean flux.

Run it with `python examples/first_case.py`. Section numbers are the paper's. The modules of
`msfem.paper` are not public, so this script follows them as they change.
"""

from dataclasses import replace
from pathlib import Path

from msfem import certify
from msfem.api.problems import read_for_the_paper
from msfem.engines.store import Store
from msfem.paper.adapt.indicators import goal_indicators
from msfem.paper.bounds.enrichment import Enrichment
from msfem.paper.bounds.estimate import estimate
from msfem.paper.bounds.handbook import Handbook
from msfem.paper.bounds.patch_pairs import PatchPairs
from msfem.paper.offline.hierarchy import GridHierarchy, GridLevel
from msfem.paper.offline.stage import Shard, fill_store
from msfem.paper.online.discretisation import Discretisation
from msfem.paper.online.solve import CoarseProblem

GOAL = "centre"
problem = read_for_the_paper(Path(__file__).parents[1] / "config/cases/defect_sin.yaml")

# Offline (section 2.2): assemble each patch's matrices and solve its local problems, on a bilinear
# grid with h = ε/3. The second level, h = ε/12, is there for a loop to refine to.
hierarchy = GridHierarchy(problem, [GridLevel(3, degree=1), GridLevel(12, degree=1)])
store = Store(problem.medium, memory={})
fill_store(hierarchy, store, layers=[0], shard=Shard())
print(f"offline: {hierarchy.patches} patches")

# Online: one coarse factorisation gives the MsFEM solution u_H, and the goal's adjoint z_H.
discretisation = Discretisation.uniform(hierarchy.shape, level=1)
coarse = CoarseProblem.on(hierarchy, store, discretisation, problem.loads)
primal = coarse.solve(problem.loads)
adjoints = {GOAL: coarse.solve(problem.goals[GOAL].loads)}
print(f"online: {coarse.unknowns} coarse unknowns")

# The constitutive relation error of an admissible pair bounds the energy error (section 3).
pairs = PatchPairs(coarse.mesh, problem.loads)
plain = estimate(problem, coarse, pairs, primal, adjoints, enrichments={})
print(f"relative energy error: at most {plain.energy_bound / plain.primal.norm:.3f}")

# With the adjoint's pair, it also bounds the error in the goal (sections 4.1 and 4.2).
print(f"Q(u_H): {plain.goals[GOAL].approximation:.5f}")
print(f"bound with no handbook: {plain.goals[GOAL].eta:.5f}")

# A handbook function enriches the adjoint, which makes that bound sharp (section 4.3).
handbook = Handbook(problem, GOAL, max_unknowns=400_000)
enriched = estimate(problem, coarse, pairs, primal, adjoints, {GOAL: Enrichment(handbook)})
goal = enriched.goals[GOAL]
print(f"bound with a handbook: {goal.eta:.5f}")

# A direct fine solve shows the true error, to within its own interval. It needs no ε.
reference = certify(replace(problem.whole, scale=None), tolerance=1e-4).goals[GOAL]
print(f"error: {abs(reference.value - goal.approximation):.5f} ± {reference.half_width:.0e}")

# The indicators say which of H, the oversampling and h a loop would refine next (section 5).
for source, share in goal_indicators(enriched, goal, max_layers=0).totals.items():
    print(f"indicator {source}: {share:.5f}")
