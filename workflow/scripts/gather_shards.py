"""Merge the stores of the shards into one, and add up their seconds."""

from pathlib import Path
from typing import TYPE_CHECKING

from msfem.files import read_json, write_json
from msfem.paper.offline.stage import gather
from replication.logs import log_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log_to(snakemake.log[0])
gather(snakemake.input.shards, Path(snakemake.output.store))
if costs := snakemake.input.get("costs"):
    seconds = sum(read_json(path, "cost")["seconds"] for path in costs)
    row = {"case": snakemake.wildcards.case, "store_seconds": seconds}
    write_json(snakemake.output.cost, "rows", {"rows": [row]})
