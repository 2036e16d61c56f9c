"""Solve one of the manual's examples, and draw it."""

from pathlib import Path
from typing import TYPE_CHECKING

from msfem.output.figures import save
from msfem.output.summary import summary, write_result
from replication.gallery import PICTURES
from replication.logs import log_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log_to(snakemake.log[0])
picture = PICTURES[snakemake.wildcards.picture]
result, figure = picture(Path(snakemake.input[0]), snakemake.params.tolerance)
save(figure, Path(snakemake.output.figure))
write_result(snakemake.output.result, summary([result]))
