"""Keeping a small virtual machine's processors awake for the length of a run.

A virtual processor that goes idle is given back to the host, and a busy host can take many
milliseconds to return it. A run sleeps and wakes thousands of times a second, and would wait each
time. A loop at the lowest priority keeps the processor, and gives way to any other work.
"""

import contextlib
import os
import time
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NoReturn

from emulation.engines.interface import usable_cores

_MAX_PROCESSORS = 8
"""On a larger machine this would burn many more processors than a run uses."""
_LOWEST_NICE = "19"
_NICE_RETRY_S = 0.11
"""The kernel allows ten changes of a Unix session's priority a second, on the whole machine."""
_NICE_TRIES = 20
"""About two seconds, for runs that start together."""
_STEAL_COLUMN = 8  # In the first line of /proc/stat: see proc(5).
# Only x86 has the processor flag `hypervisor`. Elsewhere the vendor or product name shows a VM.
_HARDWARE_FILES = (
    "/proc/cpuinfo",
    "/sys/class/dmi/id/sys_vendor",
    "/sys/class/dmi/id/product_name",
)
_VIRTUAL_WORDS = {"hypervisor", "qemu", "kvm", "virtual", "virtualbox", "virtualization"}


def is_small_virtual_machine() -> bool:
    words: set[str] = set()
    for source in _HARDWARE_FILES:
        with contextlib.suppress(OSError):
            words.update(Path(source).read_text(errors="replace").lower().split())
    return not words.isdisjoint(_VIRTUAL_WORDS) and usable_cores() <= _MAX_PROCESSORS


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
