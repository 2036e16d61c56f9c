from pathlib import Path
from typing import TYPE_CHECKING

from msfem.api.problems import read_for_the_paper
from msfem.engines.store import Store
from msfem.files import write_arrays
from msfem.paper.adapt.loop import Driver, EnergyDriver, GoalDriver, adapt
from msfem.paper.adapt.method import Caps, Method
from msfem.paper.bounds.enrichment import Enrichment
from msfem.paper.bounds.handbook import Handbook
from msfem.paper.offline.hierarchy import GridHierarchy
from replication.fine_fields import FineFields
from replication.logs import log_to
from replication.records import recorded_run, write_rows

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log_to(snakemake.log[0])
problem, params, output = (
    read_for_the_paper(snakemake.input.problem),
    snakemake.params,
    snakemake.output,
)
store = Store(problem.medium, Path(snakemake.input.store), writable=False)
driver: Driver = GoalDriver(params.goal) if params.goal else EnergyDriver()
goals = driver.goals(problem) if params.enrichment != "none" else []
saved = dict(zip(goals, map(Path, snakemake.input.get("handbooks", [])), strict=False))
handbooks = {g: Handbook(problem, g, saved=saved.get(g), **params.handbook) for g in goals}
enrichments = {goal: Enrichment.named(book, params.enrichment) for goal, book in handbooks.items()}
hierarchy, method, caps = (
    GridHierarchy(problem, params.levels),
    Method(**params.method),
    Caps(**params.caps),
)
steps = adapt(problem, hierarchy, store, driver, enrichments, method, caps)
reference = None if params.goal else FineFields.read(snakemake.input.reference)
rows, mesh = recorded_run(problem, steps, reference, list(handbooks.values()))
write_arrays(output.mesh, "discretisation", mesh.arrays())
write_rows(
    output.history, rows, case=snakemake.wildcards.case, driver="goal" if params.goal else "energy"
)
