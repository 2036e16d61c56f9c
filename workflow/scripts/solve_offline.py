from pathlib import Path
from typing import TYPE_CHECKING

from msfem.offline.ladder import Ladder
from msfem.offline.stage import fill_store
from msfem.offline.store import Store
from msfem.problem.problem_file import read_problem
from msfem.report.logs import log_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log = log_to(snakemake.log[0])
problem = read_problem(snakemake.input.problem)
store, params = Store(problem.medium, Path(snakemake.output.store)), snakemake.params
for rungs, layers in ((params.ladder, params.layers), ([params.grid], [0])):
    ladder = Ladder(problem, rungs)
    count = fill_store(ladder, store, layers, snakemake.threads, params.elementary)
    log.info("%d entries for %d patches on %s", count, ladder.patches, rungs)
