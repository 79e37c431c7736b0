"""How many processor cores this process may use, and how many of them are free at the moment."""

import contextlib
import hashlib
import math
import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path, PurePosixPath

_BLOCK = bytes(1 << 18)
"""Hashing this takes under a millisecond, during which Python lets other threads run."""


def allowed_cores() -> int:
    """The number of cores on which this process may be scheduled."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def usable_cores() -> int:
    """The allowed cores, or fewer under a cgroup's quota. A part of a core counts as one."""
    return math.ceil(min(allowed_cores(), quota_cores()))


def quota_cores(root: Path = Path("/")) -> float:
    """The processor time that this process's cgroups allow, in cores; infinite if none sets any.

    That is the limit of `docker run --cpus`. A group's ancestors limit it too. In a container the
    group's own folder may be mounted as the top one, so folders that do not exist are passed over.
    """
    quotas = [math.inf]
    with contextlib.suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):  # Version 2 names none.
                group = PurePosixPath(path.lstrip("/"))
                top = root / "sys/fs/cgroup" / controllers
                quotas += (_quota_of(top / each) for each in (group, *group.parents))
    return min(quotas)


def _quota_of(group: Path) -> float:
    """One group's quota in cores. For none, version 2 writes "max" and version 1 writes -1."""
    for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):
            quota_us, period_us = map(int, " ".join((group / f).read_text() for f in files).split())
            if quota_us > 0:
                return quota_us / period_us
    return math.inf


def free_cores(wanted: int, span_s: float) -> float:
    """How many of `wanted` cores this process gets, found by keeping them busy for `span_s`.

    Unlike a load average, this is up to date, leaves out work of the lowest priority, and shows
    other runs that are asking the same question.
    """
    end_s = time.monotonic() + span_s

    def work() -> float:
        while time.monotonic() < end_s:
            hashlib.sha256(_BLOCK)
        return time.thread_time()

    with ThreadPoolExecutor(wanted) as threads:
        results = [threads.submit(work) for _ in range(wanted)]
    return min(sum(result.result() for result in results) / span_s, wanted, quota_cores())
