"""Time the patch engine and the direct solver at each ε."""

from typing import TYPE_CHECKING

from msfem.api.problems import read_for_the_paper
from replication.logs import log_to
from replication.records import write_rows
from replication.work import engine_rows

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log_to(snakemake.log[0])
rows = []
for inverse in snakemake.params.inverse_eps:
    for engine in ("patches", "direct"):
        problem = read_for_the_paper(snakemake.input.problem, {"eps": 1 / inverse})
        timed = engine_rows(problem, engine, snakemake.params.max_unknowns)
        rows += [{"inverse_eps": inverse} | row for row in timed]
write_rows(snakemake.output[0], rows)
