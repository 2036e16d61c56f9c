"""Run the adaptive loop for the energy norm, and bound every goal on the way."""

from pathlib import Path
from typing import TYPE_CHECKING

from msfem.api.problems import read_for_the_paper
from msfem.engines.store import Store
from msfem.files import write_arrays
from msfem.paper.adapt.loop import EnergyDriver, adapt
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
# The handbooks are not refined: as E falls, the same ones give narrower intervals.
saved = zip(problem.goals, snakemake.input.handbooks, strict=True)
handbooks = [Handbook(problem, goal, max_unknowns=0, saved=Path(file)) for goal, file in saved]
enrichments = {handbook.goal: Enrichment(handbook) for handbook in handbooks}

hierarchy = GridHierarchy(problem, params.levels)
method, caps = Method(**params.method), Caps(**params.caps)
steps = adapt(problem, hierarchy, store, EnergyDriver(), enrichments, method, caps)
rows, mesh = recorded_run(problem, steps, FineFields.read(snakemake.input.reference), handbooks)

write_arrays(snakemake.output.mesh, "discretisation", mesh.arrays())
write_rows(snakemake.output.history, rows, case=snakemake.wildcards.case, driver="energy")
