"""System calls that Python 3.11 lacks, and network namespaces as objects.

`namespaces.isolate` loads this file by its path, so it may import only the standard library.
"""

import contextlib
import ctypes
import os
import platform
import signal
import struct
from collections.abc import Iterator

# From <linux/sched.h>.
CLONE_NEWNS = 0x20000  # A mount namespace.
CLONE_NEWUSER = 0x10000000
CLONE_NEWPID = 0x20000000
CLONE_NEWNET = 0x40000000

# From <linux/mount.h>.
MS_RDONLY = 0x1
MS_NOSUID_NODEV_NOEXEC = 0x2 | 0x4 | 0x8
MS_BIND = 0x1000
MS_PRIVATE_RECURSIVE = 0x40000 | 0x4000  # MS_PRIVATE | MS_REC

# From <linux/prctl.h>, <linux/falloc.h> and <linux/memfd.h>.
_PR_SET_PDEATHSIG = 1
_PR_SET_TIMERSLACK = 29
_FALLOC_FL_PUNCH_HOLE_KEEP_SIZE = 0x2 | 0x1
_MFD_CLOEXEC = 0x1

_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274, "riscv64": 274}
"""The number of this system call, for which most C libraries have no function."""
_SCHED_ATTR = struct.Struct("IIQiIQQQ")
"""struct sched_attr: size, policy, flags, nice, priority, runtime, deadline, period."""
_TIMER_SLACK_NS = 1000
"""How late the kernel may fire a timer, to serve it together with others. The default is 50 µs."""

_libc = ctypes.CDLL(None, use_errno=True)


def _check(result: int) -> None:
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def unshare(flags: int) -> None:
    _check(_libc.unshare(flags))


def mount(source: str, target: str, kind: str, flags: int) -> None:
    paths = map(os.fsencode, (source, target, kind))
    _check(_libc.mount(*paths, ctypes.c_ulong(flags), None))


def memory_file(name: str) -> int:
    """Open a new file that exists only in memory. conda's Python lacks `os.memfd_create`."""
    descriptor: int = _libc.memfd_create(name.encode(), _MFD_CLOEXEC)
    _check(descriptor)
    return descriptor


def punch_hole(descriptor: int, size_bytes: int) -> None:
    """Free a file's first `size_bytes`. They then read as zeros, and offsets stay as they were."""
    start, length = ctypes.c_long(0), ctypes.c_long(size_bytes)
    _check(_libc.fallocate(descriptor, _FALLOC_FL_PUNCH_HOLE_KEEP_SIZE, start, length))


def die_with_parent() -> None:
    """Have the kernel send this process SIGKILL when its parent ends."""
    _check(_libc.prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL)))


def wake_promptly(slice_s: float) -> None:
    """Ask for exact timers and a short time slice, so that this process is seldom late.

    From Linux 6.12 on, a process with a shorter slice is run sooner after it wakes. Neither request
    needs privilege or gets more processor time, and either may be refused.
    """
    _libc.prctl(_PR_SET_TIMERSLACK, ctypes.c_ulong(_TIMER_SLACK_NS))
    number = _SCHED_SETATTR.get(platform.machine())
    if number and os.sched_getscheduler(0) == os.SCHED_OTHER:
        nice, slice_ns = os.nice(0), round(slice_s * 1e9)
        attributes = _SCHED_ATTR.pack(_SCHED_ATTR.size, os.SCHED_OTHER, 0, nice, 0, slice_ns, 0, 0)
        _libc.syscall(ctypes.c_long(number), ctypes.c_long(0), attributes, ctypes.c_long(0))


class NetworkNamespace:
    """A handle on a network namespace, which it keeps alive. It has no name in `ip netns`."""

    def __init__(self) -> None:
        """Open the namespace that the calling thread is in."""
        self.descriptor = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
        self.path = f"/proc/{os.getpid()}/fd/{self.descriptor}"

    @classmethod
    def create(cls) -> "NetworkNamespace":
        """Make a new, empty namespace. The calling thread stays where it is."""
        with _restoring_namespace():
            unshare(CLONE_NEWNET)
            return cls()

    def enter(self) -> None:
        """Move the calling thread into the namespace."""
        _check(_libc.setns(self.descriptor, CLONE_NEWNET))

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        """Enter for one block. Sockets opened and processes started in it stay in the namespace."""
        with _restoring_namespace():
            self.enter()
            yield


@contextlib.contextmanager
def _restoring_namespace() -> Iterator[None]:
    original = NetworkNamespace()
    try:
        yield
    finally:
        original.enter()
        os.close(original.descriptor)
