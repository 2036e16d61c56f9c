from typing import TYPE_CHECKING

from msfem.files import write_text
from msfem.report import tables
from msfem.report.logs import log_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log = log_to(snakemake.log[0])
references = tables.read_rows(snakemake.input.references)
history = tables.history_table(tables.read_rows(snakemake.input.runs), references)
first = tables.measured(tables.read_rows(snakemake.input.first_steps), references)
effectivity = tables.effectivity_table(first, history, tables.read_csv(snakemake.input.paper))
tables.write_csv(snakemake.output.history, history)
tables.write_csv(snakemake.output.runs, tables.runs_table(history))
tables.write_csv(snakemake.output.references, references)
tables.write_csv(snakemake.output.effectivity, effectivity)
write_text(snakemake.output.markdown, tables.effectivity_markdown(effectivity))
log.info("%d rows of history", len(history))
