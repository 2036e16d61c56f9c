"""The cores and the memory that the machine, a container or `ulimit` leave to this process."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from math import ceil, inf
from pathlib import Path

import psutil

_OWN_GROUPS = Path("/proc/self/cgroup")
_ALL_GROUPS = Path("/sys/fs/cgroup")


def cores(processes: int = 1) -> int:
    """The cores that this process may run on, or fewer if it has a quota of CPU time.

    If it is one of several `processes` on the machine, it takes no more than its share.
    """
    if hasattr(os, "sched_getaffinity"):
        visible = len(os.sched_getaffinity(0))
    else:
        visible = os.cpu_count() or 1
    if processes == 1:
        return ceil(min(visible, _cpu_quota()))
    return max(1, min(visible, int(min(os.cpu_count() or visible, _cpu_quota()) / processes)))


def resident_memory() -> int:
    """The bytes of physical memory that this process takes now."""
    return psutil.Process().memory_info().rss


def free_memory() -> float:
    """The machine's free bytes, or fewer if a container, a batch job or `ulimit` allows fewer."""
    in_group = _memory_quota() - resident_memory()
    return min(psutil.virtual_memory().available, in_group, free_address_space())


def free_address_space() -> float:
    """The bytes that `ulimit -v` and `ulimit -d` still let this process map."""
    if sys.platform != "linux":
        return inf
    import resource

    free = inf
    for kind, counted in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        allowed = resource.getrlimit(kind)[0]
        if allowed != resource.RLIM_INFINITY:
            free = min(free, allowed - getattr(psutil.Process().memory_info(), counted))
    return free


@cache
def _memory_quota() -> float:
    """The least limit in bytes of the control groups above this process."""
    allowed = inf
    for group in _control_groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # "max" is no limit
                allowed = min(allowed, int((group / name).read_text()))
    return allowed


@cache
def _cpu_quota() -> float:
    """The least quota in cores of the control groups above this process."""
    allowed = inf
    for group in _control_groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # "max" is no quota, and neither is -1
                text = " ".join((group / name).read_text() for name in names)
                quota, period = map(int, text.split())
                if quota > 0:
                    allowed = min(allowed, quota / period)
    return allowed


def _control_groups(controller: str) -> Iterator[Path]:
    """The directories of this process's group and of those above it, of version 1 or 2."""
    try:
        lines = _OWN_GROUPS.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if not controllers:
            mounts = {_ALL_GROUPS}
        elif controller in controllers.split(","):
            mounts = {_ALL_GROUPS / controllers, _ALL_GROUPS / controller}
        else:
            continue
        group = Path(name.lstrip("/"))
        for mount in mounts:
            yield from (mount / level for level in (group, *group.parents))
