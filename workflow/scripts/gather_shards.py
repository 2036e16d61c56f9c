"""Merge the stores of the shards into one."""

from pathlib import Path
from typing import TYPE_CHECKING

from msfem.paper.offline.stage import gather
from replication.logs import log_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log_to(snakemake.log[0])
gather(snakemake.input.shards, Path(snakemake.output.store))
