"""Bound one goal of the starting solution for each size of Ω₁, and save its handbook."""

from pathlib import Path
from typing import TYPE_CHECKING

from msfem.api.problems import read_for_the_paper
from msfem.engines.store import Store
from msfem.files import read_arrays
from msfem.paper.bounds.handbook import Handbook
from msfem.paper.bounds.patch_pairs import PatchPairs
from replication.logs import log_to
from replication.records import write_rows
from replication.studies import Variant, extent_rows, starting_mesh

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log_to(snakemake.log[0])
params = snakemake.params
problem = read_for_the_paper(snakemake.input.problem)
store = Store(problem.medium, Path(snakemake.input.store), writable=False)
mesh = starting_mesh(problem, params.grid, store)
start = Variant(**params.start)
stored = read_arrays(snakemake.input.solution, "online")
solution = stored["primal"], stored["adjoints"][list(problem.goals).index(params.goal)]
handbook = Handbook(problem, params.goal, **params.handbook)
pairs = PatchPairs(mesh, problem.loads, start.equilibration)
rows = extent_rows(start.on(problem, mesh), pairs, solution, handbook, params.extents)
write_rows(snakemake.output.rows, rows, case=snakemake.wildcards.case)
handbook.save(Path(snakemake.output.handbook))
