"""Certify a user's own problem by `msfem certify`, on as many MPI ranks as the job has tasks."""

import json
import shlex
import subprocess
import sys
from typing import TYPE_CHECKING

from msfem.api.problems import read_unchecked
from msfem.cli.status import DONE, LIMIT_REACHED
from msfem.output.summary import origin, write_result
from replication.logs import log_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log = log_to(snakemake.log[0])
resources = snakemake.resources
inputs = origin(read_unchecked(snakemake.input.problem))
command = [*shlex.split(resources.mpi), "-n", str(resources.tasks), sys.executable, "-m", "msfem"]
command += ["certify", snakemake.input.problem, "--json"]
# It stops by itself, with the intervals so far, before a scheduler would kill it.
command += ["--max-time", f"{0.9 * 60 * resources.runtime:g}"]
done = subprocess.run(command, stdout=subprocess.PIPE, stderr=sys.stderr, check=False)
if (
    done.returncode not in (DONE, LIMIT_REACHED)
    or not (content := json.loads(done.stdout))["goals"]
):
    sys.exit(f"{shlex.join(command)} gave no interval, and ended with status {done.returncode}")
log.info(content["reason"])
write_result(snakemake.output.result, content | inputs)
