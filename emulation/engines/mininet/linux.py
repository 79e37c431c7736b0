"""System calls that Python 3.11 lacks. Standard library only: `isolate` loads this by path."""

import contextlib
import ctypes
import os
import platform
import signal
import struct
from collections.abc import Iterator

NEW_MOUNTS, NEW_USERS, NEW_PIDS, NEW_NETWORK = 0x20000, 0x10000000, 0x20000000, 0x40000000
MS_RDONLY, MS_NOSUID_NODEV_NOEXEC, MS_BIND = 0x1, 0xE, 0x1000
MS_PRIVATE_RECURSIVE = 0x44000

_PR_SET_PDEATHSIG, _PR_SET_TIMERSLACK = 1, 29
_PUNCH_HOLE_KEEP_SIZE = 0x3
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274, "riscv64": 274}
_libc = ctypes.CDLL(None, use_errno=True)


def _check(result: int) -> None:
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def unshare(flags: int) -> None:
    _check(_libc.unshare(flags))


def mount(source: str, target: str, kind: str, flags: int) -> None:
    paths = map(os.fsencode, (source, target, kind))
    _check(_libc.mount(*paths, ctypes.c_ulong(flags), None))


def free_start_of_file(descriptor: int, size_bytes: int) -> None:
    """Give back the space. Offsets stay as they were, and the bytes read as zeros."""
    start, length = ctypes.c_long(0), ctypes.c_long(size_bytes)
    _check(_libc.fallocate(descriptor, _PUNCH_HOLE_KEEP_SIZE, start, length))


def die_with_parent() -> None:
    _check(_libc.prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL)))


def wake_promptly(slice_s: float) -> None:
    """Ask for exact timers and a short time slice, which from Linux 6.12 on runs sooner.

    Neither needs privilege or takes a larger share of the processor, and either may be refused.
    """
    _libc.prctl(_PR_SET_TIMERSLACK, ctypes.c_ulong(1000))
    if (number := _SCHED_SETATTR.get(platform.machine())) and os.sched_getscheduler(0) == 0:
        attributes = struct.pack("IIQiIQQQ", 48, 0, 0, os.nice(0), 0, round(slice_s * 1e9), 0, 0)
        _libc.syscall(ctypes.c_long(number), ctypes.c_long(0), attributes, ctypes.c_long(0))


class NetworkNamespace:
    """Lives for as long as this process holds it open. It has no name outside."""

    def __init__(self) -> None:
        """The namespace that the calling thread is in."""
        self.descriptor = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
        self.path = f"/proc/{os.getpid()}/fd/{self.descriptor}"

    @classmethod
    def create(cls) -> "NetworkNamespace":
        with _returning():
            unshare(NEW_NETWORK)
            return cls()

    def enter(self) -> None:
        _check(_libc.setns(self.descriptor, NEW_NETWORK))

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        """Sockets opened and processes started in this block stay in the namespace."""
        with _returning():
            self.enter()
            yield


@contextlib.contextmanager
def _returning() -> Iterator[None]:
    home = NetworkNamespace()
    try:
        yield
    finally:
        home.enter()
        os.close(home.descriptor)
