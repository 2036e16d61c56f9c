"""Regenerate every result, and report the time and memory that it took. Options go to Snakemake."""

import subprocess
import sys
import time
from contextlib import suppress

import psutil

from msfem.limits import GB, cores


def resident_memory(root: psutil.Process) -> int:
    total = 0
    for process in (root, *root.children(recursive=True)):
        with suppress(psutil.Error):
            total += process.memory_info().rss
    return total


def main() -> int:
    command = [sys.executable, "-m", "snakemake", "--cores", "4", "--forceall", *sys.argv[1:]]
    peak = 0
    started = time.monotonic()
    run = subprocess.Popen(command)
    while run.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, resident_memory(psutil.Process(run.pid)))
        time.sleep(0.5)
    minutes = (time.monotonic() - started) / 60
    used = psutil.Process().cpu_times()
    work = (used.children_user + used.children_system) / 60
    print(f"{minutes:.1f} minutes on {cores()} cores, {work:.1f} of work, and {peak / GB:.1f} GB")
    return run.returncode


if __name__ == "__main__":
    sys.exit(main())
