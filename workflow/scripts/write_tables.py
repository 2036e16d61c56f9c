"""Write the tables of all runs, and the replication page that shows them."""

from pathlib import Path
from string import Template
from typing import TYPE_CHECKING

from msfem.files import write_text
from replication import markdown, tables
from replication.claims import claim_tables
from replication.logs import log_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log_to(snakemake.log[0])
references = tables.read_rows(snakemake.input.references)
history, starts, variants = (
    tables.measured(tables.read_rows(files), references)
    for files in (snakemake.input.runs, snakemake.input.starts, snakemake.input.variants)
)
history = history.merge(tables.read_rows(snakemake.input.stores))
results = {
    "history": tables.history_table(history),
    "references": references,
    "effectivity": tables.effectivity_table(history, starts),
    "extents": tables.extent_table(starts),
    "estimates": tables.estimate_table(variants),
    "variants": tables.variant_table(variants),
    "cost": tables.cost_table(history),
    "stages": tables.stage_table(history),
    "convergence": tables.read_rows(snakemake.input.convergence),
    "race": tables.race_table(tables.race_curves(history, tables.read_rows(snakemake.input.race))),
    "scales": tables.read_rows(snakemake.input.scales),
}
for name, table in results.items():
    tables.write_csv(snakemake.output[name], table)
parts = claim_tables(tables.read_csv(snakemake.input.paper), history, starts)
# The page shows the tables as they were written, so that both round alike.
parts |= {n: show(tables.read_csv(snakemake.output[n])) for n, show in markdown.VIEWS.items()}
template = Template(Path(snakemake.input.template).read_text(encoding="utf-8"))
write_text(snakemake.output.page, template.substitute(parts))
