"""Assemble the matrices and solve the local problems of one shard of a medium's patches."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

from msfem.api.problems import read_for_the_paper
from msfem.engines.store import Store
from msfem.files import write_json
from msfem.paper.offline.hierarchy import GridHierarchy
from msfem.paper.offline.stage import Shard, fill_store
from replication.logs import log_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log = log_to(snakemake.log[0])
params = snakemake.params
problem = read_for_the_paper(snakemake.input.problem)
directory = Path(snakemake.output.store)
directory.mkdir(parents=True, exist_ok=True)
store = Store(problem.medium, directory)
shard = Shard(int(snakemake.wildcards.shard), params.shards)
started = time.process_time()
# The loops use the whole hierarchy, and the starting mesh has one fine grid of its own.
for levels, layers in ((params.levels, params.layers), ([params.grid], params.layers)):
    count = fill_store(GridHierarchy(problem, levels), store, layers, shard, params.elementary)
    log.info("%d entries on %s", count, levels)
write_json(snakemake.output.cost, "cost", {"seconds": time.process_time() - started})
