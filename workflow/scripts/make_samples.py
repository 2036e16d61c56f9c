"""Generate the files that the manual's examples read."""

import shutil
from typing import TYPE_CHECKING

from replication import samples
from replication.logs import log_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log_to(snakemake.log[0])
seed, cells = snakemake.params.seed, snakemake.params.cells
samples.write(snakemake.output.rock, samples.rock(seed, cells["rock"]))
samples.write(snakemake.output.scan, samples.scan(seed, cells["scan"]))
samples.write(snakemake.output.map, samples.valley(seed, cells["valley"]))
shutil.copyfile(snakemake.input.valley, snakemake.output.valley)
