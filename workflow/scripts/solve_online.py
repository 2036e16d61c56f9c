"""Solve the primal and the adjoint coarse problems on the starting mesh."""

from pathlib import Path
from typing import TYPE_CHECKING

from msfem.api.problems import read_for_the_paper
from msfem.engines.store import Store
from msfem.files import write_arrays
from replication.logs import log_to
from replication.studies import Variant, starting_mesh

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log = log_to(snakemake.log[0])
params = snakemake.params
problem = read_for_the_paper(snakemake.input.problem)
store = Store(problem.medium, Path(snakemake.input.store), writable=False)
coarse = Variant(**params.start).on(problem, starting_mesh(problem, params.grid, store))
primal = coarse.solve(problem.loads)
adjoints = [coarse.solve(goal.loads) for goal in problem.goals.values()]
write_arrays(snakemake.output.solution, "online", {"primal": primal, "adjoints": adjoints})
log.info("%d coarse unknowns, %d local problems not in the store", coarse.unknowns, store.computed)
