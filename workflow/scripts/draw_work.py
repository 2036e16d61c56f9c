"""Draw the guaranteed errors against work, and that work against ε."""

from typing import TYPE_CHECKING

from replication.drawing import save
from replication.logs import log_to
from replication.tables import measured, race_curves, read_rows
from replication.work_figures import race_figure, scales_figure

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log_to(snakemake.log[0])
history = measured(read_rows(snakemake.input.runs), read_rows(snakemake.input.references))
save(race_figure(race_curves(history, read_rows(snakemake.input.race))), snakemake.output.race)
save(scales_figure(read_rows(snakemake.input.scales)), snakemake.output.scales)
