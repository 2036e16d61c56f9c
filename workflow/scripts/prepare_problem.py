"""The offline stage of a user's own problem, on whichever engine `certify` will choose.

Without a shard this is the plan, which all shards need: the patch engine finds the patches that
repeat, and the engines for voxels and cells do their first solve. A shard then solves its share of
the patches or tiles.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from msfem.api.certify import computing
from msfem.api.problems import read_problem
from msfem.api.routes import offers, services
from msfem.engines.patches import Patches, first_layout
from msfem.engines.store import OfflineStore, Store
from msfem.limits import Limits
from msfem.paper.offline.stage import Shard, gather
from msfem.problem.plane.view import as_plane
from replication.logs import log_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

T = TypeVar("T")

log = log_to(snakemake.log[0])
problem = read_problem(snakemake.input.problem)
directory = Path(snakemake.output[0])
number = snakemake.wildcards.get("shard")


def share(items: Sequence[T]) -> Sequence[T]:
    """The local problems that this job solves. The plan solves none."""
    return [] if number is None else Shard(int(number), snakemake.params.shards).of(items)


gather(snakemake.input.get("plan", []), directory)
with computing(Limits.of(snakemake.threads, None, None)):
    medium = problem.medium
    offer = offers(problem, OfflineStore(directory))[0]
    if offer.engine == "voxels":
        services(problem).solve_shard(problem, Store(medium, directory), share)
    elif offer.engine == "cells":
        offer.start()
    elif offer.engine == "patches":
        plane = as_plane(problem)
        layout = first_layout(plane)
        grid = layout.coarse_grid(medium, plane.cases)
        patches = Patches.of(medium, layout, grid, Store(medium, directory))
        if number is not None:
            patches.solved(share(patches.models))
    else:
        log.info("a direct solve suits this problem, and it has no offline stage")
