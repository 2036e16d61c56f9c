"""Certify a user's own problem, on the store that its shards have filled."""

from typing import TYPE_CHECKING

from msfem.api.certify import certify
from msfem.api.problems import read_problem
from msfem.engines.store import OfflineStore
from msfem.output.summary import origin, summary, write_result
from replication.logs import log_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log = log_to(snakemake.log[0])
resources = snakemake.resources
problem = read_problem(snakemake.input.problem)
inputs = origin(problem)
# It stops by itself, with the intervals so far, before a scheduler would kill it.
result = certify(
    problem,
    store=OfflineStore(snakemake.input.store),
    jobs=snakemake.threads,
    max_time=0.9 * 60 * resources.runtime,
    max_memory=resources.mem_mb / 1000,
)
log.info(result.reason)
write_result(snakemake.output.result, summary([result]) | inputs)
