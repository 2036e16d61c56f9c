"""Time `certify` on one case at each tolerance."""

from typing import TYPE_CHECKING

from msfem.api.problems import read_for_the_paper
from replication.logs import log_to
from replication.records import write_rows
from replication.work import certify_rows

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log_to(snakemake.log[0])
rows = []
for tolerance in snakemake.params.tolerances:  # a problem that is read again shares no cache
    rows += certify_rows(read_for_the_paper(snakemake.input.problem), tolerance)
write_rows(snakemake.output[0], rows, case=snakemake.wildcards.case)
