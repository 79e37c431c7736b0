"""The script that `launch` starts: it enters new namespaces, and does the job there as PID 1.

    caller ── this process (outside the PID namespace) ── PID 1 ── nodes, delay line, commands

Each of the first three dies with its parent. When PID 1 ends, the kernel kills all that it
started, and with them go the namespaces and every interface. There is nothing to clean up.
"""

import contextlib
import importlib
import os
import resource
import runpy
import signal
import sys
from multiprocessing.connection import Connection
from pathlib import Path
from types import SimpleNamespace

_MAX_OPEN_FILES = 1 << 16
"""The supervisor holds several descriptors for each node, so the usual 1024 are too few."""
_HERE = Path(__file__).parent
# Loaded by path: importing a package may start a thread, and the kernel refuses a new user
# namespace to a process that has threads.
linux = SimpleNamespace(**runpy.run_path(str(_HERE.parent / "linux.py")))


def _unshare() -> None:
    """Enter new mount, network and PID namespaces, by way of a user namespace if need be."""
    kinds = linux.CLONE_NEWNS | linux.CLONE_NEWNET | linux.CLONE_NEWPID
    if os.geteuid() == 0:
        _unshare_as_root()
    else:
        # A user who came through `sudo` may make them directly: see `emulation.cli.sudo_user`.
        with contextlib.suppress(PermissionError):
            linux.unshare(kinds)
            return
        _unshare_as_user()
    linux.unshare(kinds)


def _unshare_as_user() -> None:
    """Enter a new user namespace, in which this ordinary user is root."""
    user, group = os.geteuid(), os.getegid()
    linux.unshare(linux.CLONE_NEWUSER)
    Path("/proc/self/setgroups").write_text("deny")
    Path("/proc/self/uid_map").write_text(f"0 {user} 1")
    Path("/proc/self/gid_map").write_text(f"0 {group} 1")


def _unshare_as_root() -> None:
    """Enter a new user namespace in which every user keeps their ID.

    Root's run can then still read all other users' files. Only a process outside the namespace
    may write such a map, so a child does it. If the kernel allows no user namespaces, root goes on
    without one.
    """
    entered_read, entered_write = os.pipe()
    parent = os.getpid()
    if (mapper := os.fork()) == 0:
        status = 1
        try:
            os.close(entered_write)
            for name in ("uid_map", "gid_map") if os.read(entered_read, 1) else ():
                ranges = map(str.split, Path("/proc/self", name).read_text().splitlines())
                identity = "".join(f"{first} {first} {count}\n" for first, _, count in ranges)
                Path(f"/proc/{parent}", name).write_text(identity)
            status = 0
        finally:
            os._exit(status)
    with contextlib.suppress(OSError):
        linux.unshare(linux.CLONE_NEWUSER)
        os.write(entered_write, b".")
    os.close(entered_write)
    os.close(entered_read)
    if os.waitpid(mapper, 0)[1]:
        raise PermissionError("the user namespace's users could not be mapped")


def _wait_for(child: int) -> None:
    """Wait for PID 1, kill it on SIGTERM, and exit once the last process of the run has gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: os.kill(child, signal.SIGKILL))
    os.waitid(os.P_PID, child, os.WEXITED | os.WNOWAIT)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    os._exit(os.waitpid(child, 0)[1] != 0)


def _import_own_packages() -> None:
    """Import our packages from beside this file, so that a user's `topologies.py` is not taken."""
    sys.path.insert(0, str(_HERE.parents[3]))
    for package in ("hostapps", "topologies"):
        importlib.import_module(package)
    importlib.import_module("emulation")
    del sys.path[0]


def main(descriptor: int, caller_pid: int) -> None:
    """Make the namespaces and serve the job. `descriptor` is the connection to the caller."""
    caller = Connection(descriptor)
    os.set_inheritable(descriptor, False)
    # Undo what may be inherited from the caller: blocked signals, and an ignored SIGCHLD.
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    _, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard_limit, _MAX_OPEN_FILES), hard_limit))
    try:
        _unshare()
        linux.die_with_parent()
        if os.getppid() != caller_pid:  # The caller died before that took effect.
            return
        if child := os.fork():  # Only children enter the new PID namespace.
            caller.close()
            _wait_for(child)
        linux.die_with_parent()
        linux.mount("none", "/", "", linux.MS_PRIVATE_RECURSIVE)
        linux.mount("proc", "/proc", "proc", linux.MS_NOSUID_NODEV_NOEXEC)
    except OSError as error:
        caller.send(("refused", error.strerror or str(error)))
        return
    # If the caller died before PID 1 called `die_with_parent`, reading the job fails here.
    with contextlib.suppress(EOFError, ConnectionError, KeyboardInterrupt):
        search_path = caller.recv()
        sys.path += [entry for entry in search_path if entry not in sys.path]
        _import_own_packages()
        importlib.import_module("emulation.engines.mininet.namespaces.launch").serve(caller)
    sys.stdout.flush()
    os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]))
