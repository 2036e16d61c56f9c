"""Draw the steps of all the loops of one case."""

from typing import TYPE_CHECKING

from msfem.api.problems import read_for_the_paper
from replication.curve_figures import steps_figure
from replication.drawing import save
from replication.logs import log_to
from replication.tables import measured, read_rows

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log_to(snakemake.log[0])
history = measured(read_rows(snakemake.input.runs), read_rows([snakemake.input.reference]))
save(steps_figure(read_for_the_paper(snakemake.input.problem), history), snakemake.output[0])
