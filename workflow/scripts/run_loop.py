"""Run one adaptive loop: for a goal or, if the rule names none, for the energy norm."""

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
params = snakemake.params
problem = read_for_the_paper(snakemake.input.problem)
store = Store(problem.medium, Path(snakemake.input.store), writable=False)
driver: Driver = GoalDriver(params.goal) if params.goal else EnergyDriver()

# A loop whose rule gives it no saved handbooks solves its own.
goals = driver.goals(problem) if params.enrichment != "none" else []
saved = dict(zip(goals, map(Path, snakemake.input.get("handbooks", [])), strict=False))
handbooks = [Handbook(problem, goal, saved=saved.get(goal), **params.handbook) for goal in goals]
enrichments = {book.goal: Enrichment.named(book, params.enrichment) for book in handbooks}

hierarchy = GridHierarchy(problem, params.levels)
method, caps = Method(**params.method), Caps(**params.caps)
steps = adapt(problem, hierarchy, store, driver, enrichments, method, caps)
reference = None if params.goal else FineFields.read(snakemake.input.reference)
rows, mesh = recorded_run(problem, steps, reference, handbooks)

write_arrays(snakemake.output.mesh, "discretisation", mesh.arrays())
labels = {"case": snakemake.wildcards.case, "driver": "goal" if params.goal else "energy"}
write_rows(snakemake.output.history, rows, **labels)
