"""Measure the variants' energy errors in a sweep of H and a sweep of ε."""

from typing import TYPE_CHECKING

from msfem.api.problems import read_for_the_paper
from replication.logs import log_to
from replication.records import write_rows
from replication.studies import Variant, convergence_rows

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log = log_to(snakemake.log[0])
params = snakemake.params
variants = {name: Variant(**options) for name, options in params.variants}
points = [("H", params.in_H | {"cells": cells}) for cells in params.in_H["cells"]]
points += [("eps", params.in_eps | {"eps": eps}) for eps in params.in_eps["eps"]]
rows = []
for sweep, parameters in points:
    problem = read_for_the_paper(snakemake.input.problem, parameters)
    rows += [{"sweep": sweep} | row for row in convergence_rows(problem, params.grid, variants)]
    log.info("solved for %s", parameters)
write_rows(snakemake.output[0], rows)
