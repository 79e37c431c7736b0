"""Keeping a small virtual machine's processors awake for the length of a run.

A virtual processor that goes idle is given back to the host, and a busy host can take many
milliseconds to return it. A run sleeps and wakes thousands of times a second, and would wait each
time. A loop at the lowest priority keeps the processor, and gives way to any other work.
"""

import contextlib
import os
import re
import time
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NoReturn

from emulation.engines.cores import allowed_cores, quota_cores
from emulation.engines.mininet.network.layout import Layout

_MAX_PROCESSORS = 8
"""On a larger machine this would burn many more processors than a run uses."""
_LOWEST_NICE = "19"
_NICE_RETRY_S = 0.11
"""The kernel allows ten changes of a Unix session's priority a second, on the whole machine."""
_NICE_TRIES = 20
"""About two seconds, for runs that start together."""
_STEAL_COLUMN = 8  # In the first line of /proc/stat: see proc(5).
_FIRMWARE_NAMES = ("sys/class/dmi/id/sys_vendor", "sys/class/dmi/id/product_name")
_VIRTUAL_WORDS = {"qemu", "kvm", "virtual", "virtualbox", "virtualization", "vmware", "parallels"}


def needs_keeping_awake(layout: Layout) -> bool:
    """Whether idle loops would help this run.

    A run that is slowed down can wait for the host. In a heavy run the loops would hinder the
    kernel in moving work between processors, and under a cgroup's quota they would use it up.
    """
    is_affordable = allowed_cores() <= min(_MAX_PROCESSORS, quota_cores())
    is_light = layout.slowdown == 1 and not layout.workload.is_heavy
    return is_light and is_affordable and is_virtual_machine()


def is_virtual_machine(root: Path = Path("/")) -> bool:
    """On x86 the processor's flag `hypervisor` tells. Elsewhere the firmware's names do."""
    if flags := re.search(r"^flags\s*:(.*)", _text_of(root / "proc/cpuinfo"), re.MULTILINE):
        return "hypervisor" in flags[1].split()
    names = " ".join(_text_of(root / file) for file in _FIRMWARE_NAMES)
    return not _VIRTUAL_WORDS.isdisjoint(re.findall("[a-z]+", names.lower()))


def _text_of(file: Path) -> str:
    try:
        return file.read_text(errors="replace")
    except OSError:
        return ""


def steal_s() -> float:
    """The steal time since boot: how long the hypervisor has withheld this machine's processors."""
    with Path("/proc/stat").open() as statistics:
        return int(statistics.readline().split()[_STEAL_COLUMN]) / os.sysconf("SC_CLK_TCK")


def keep_awake(supervisor: Connection) -> None:
    """Start an idle loop on each processor, unless the lowest priority is refused.

    The loops end with the run's PID namespace.
    """
    supervisor.send(("opened",))
    with contextlib.suppress(OSError):
        _take_lowest_priority()
        for processor in os.sched_getaffinity(0):
            if os.fork() == 0:
                _spin(processor)
    supervisor.recv()


def _take_lowest_priority() -> None:
    os.setsid()
    # Where the kernel shares processors by session, the session needs a low priority too.
    session = Path("/proc/self/autogroup")
    for tries_left in reversed(range(_NICE_TRIES if session.exists() else 0)):
        try:
            session.write_text(_LOWEST_NICE)
            break
        except BlockingIOError:
            if not tries_left:
                raise
            time.sleep(_NICE_RETRY_S)
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))


def _spin(processor: int) -> NoReturn:
    try:
        os.sched_setaffinity(0, {processor})
        while True:
            os.sched_yield()
    finally:
        os._exit(0)
