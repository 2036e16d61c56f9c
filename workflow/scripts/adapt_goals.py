"""Run a case's goal-oriented loops: one for each goal and enrichment."""

import gc
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

from msfem.api.problems import read_for_the_paper
from msfem.engines.store import Store
from msfem.files import write_arrays
from msfem.paper.adapt.loop import GoalDriver, adapt
from msfem.paper.adapt.method import Caps, Method
from msfem.paper.bounds.enrichment import Enrichment
from msfem.paper.bounds.handbook import Handbook
from msfem.paper.offline.hierarchy import GridHierarchy
from replication.logs import log_to
from replication.records import recorded_run, write_rows

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log_to(snakemake.log[0])
params = snakemake.params
problem = read_for_the_paper(snakemake.input.problem)
# A local problem that the store lacks is solved once, and then serves the later loops too.
store = Store(problem.medium, Path(snakemake.input.store), writable=False, memory={})
hierarchy, method = GridHierarchy(problem, params.levels), Method(**params.method)

history = []
for goal, file in zip(problem.goals, snakemake.input.handbooks, strict=True):
    handbook = Handbook(problem, goal, saved=Path(file), **params.handbook)
    for name, caps in params.caps.items():
        chosen = {} if name == "none" else {goal: Enrichment.named(handbook, name)}
        steps = adapt(problem, hierarchy, store, GoalDriver(goal), chosen, method, Caps(**caps))
        rows, mesh = recorded_run(problem, steps, None, [handbook])
        history += rows
        path = Path(snakemake.output.meshes, f"{quote(goal, safe='')}-{name}.npz")
        write_arrays(path, "discretisation", mesh.arrays())
        gc.collect()  # the next loop can then take over this one's memory
write_rows(snakemake.output.history, history, case=snakemake.wildcards.case, driver="goal")
