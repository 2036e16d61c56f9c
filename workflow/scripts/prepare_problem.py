"""With no shard, find the repeated blocks or solve at degree 1. With one, solve its share."""

from pathlib import Path
from typing import TYPE_CHECKING

from msfem.api.certify import computing
from msfem.api.problems import read_problem
from msfem.api.routes import offers
from msfem.engines.cells.services import solve_shard
from msfem.engines.patches import Patches, first_layout
from msfem.engines.store import OfflineStore, Store
from msfem.limits import Limits
from msfem.paper.offline.stage import Shard, gather
from msfem.problem.plane.view import as_plane
from replication.logs import log_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log = log_to(snakemake.log[0])
problem, directory = read_problem(snakemake.input.problem), Path(snakemake.output[0])
gather(snakemake.input.get("plan", []), directory)
with computing(Limits.of(snakemake.threads, None, None)):
    number = snakemake.wildcards.get("shard")
    share = Shard(int(number), snakemake.params.shards).of if number else lambda items: items[:0]
    engine = offers(problem, OfflineStore())[0].engine
    if engine == "cells":
        solve_shard(problem, Store(problem.medium, directory), share)
    elif engine == "patches":
        plane = as_plane(problem)
        layout = first_layout(plane)
        medium, grid = problem.medium, layout.coarse_grid(problem.medium, plane.cases)
        patches = Patches.of(medium, layout, grid, Store(medium, directory))
        if number:
            patches.solved(share(patches.models))
    else:
        log.info("a direct solve suits this problem, and it has no offline stage")
