"""Solve one case with each variant of MsFEM, and record its estimates."""

from pathlib import Path
from typing import TYPE_CHECKING

from msfem.api.problems import read_for_the_paper
from msfem.engines.store import Store
from replication.fine_fields import FineFields
from replication.logs import log_to
from replication.records import write_rows
from replication.studies import Variant, starting_mesh, variant_rows

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log_to(snakemake.log[0])
problem = read_for_the_paper(snakemake.input.problem)
store = Store(problem.medium, Path(snakemake.input.store), writable=False)
mesh = starting_mesh(problem, snakemake.params.grid, store)
variants = {name: Variant(**options) for name, options in snakemake.params.variants}
rows = variant_rows(problem, mesh, variants, FineFields.read(snakemake.input.reference))
write_rows(snakemake.output[0], rows, case=snakemake.wildcards.case)
