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

_HERE = Path(__file__).parent
# By path, for importing a package may start a thread, and then no user namespace can be made.
linux = SimpleNamespace(**runpy.run_path(str(_HERE.parent / "linux.py")))


def _become_root() -> None:
    """Enter a user namespace as its root."""
    user, group = os.geteuid(), os.getegid()
    linux.unshare(linux.NEW_USERS)
    Path("/proc/self/setgroups").write_text("deny")
    Path("/proc/self/uid_map").write_text(f"0 {user} 1")
    Path("/proc/self/gid_map").write_text(f"0 {group} 1")


def _stay_root() -> None:
    """Enter a user namespace that keeps every user, so that `sudo` can still read their files.

    Only a process outside may write such a map. Root also does without, where there are none.
    """
    entered, say_entered = os.pipe()
    parent = os.getpid()
    if (mapper := os.fork()) == 0:
        status = 1
        try:
            os.close(say_entered)
            for name in ("uid_map", "gid_map") if os.read(entered, 1) else ():
                ranges = map(str.split, Path("/proc/self", name).read_text().splitlines())
                same = "".join(f"{first} {first} {count}\n" for first, _, count in ranges)
                Path(f"/proc/{parent}", name).write_text(same)
            status = 0
        finally:
            os._exit(status)
    with contextlib.suppress(OSError):
        linux.unshare(linux.NEW_USERS)
        os.write(say_entered, b".")
    os.close(say_entered)
    os.close(entered)
    if os.waitpid(mapper, 0)[1]:
        raise PermissionError("the user namespace's users could not be mapped")


def _wait_for(child: int) -> None:
    """On SIGTERM end the run, and return only when the last of its processes has gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: os.kill(child, signal.SIGKILL))
    os.waitid(os.P_PID, child, os.WEXITED | os.WNOWAIT)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    os._exit(os.waitpid(child, 0)[1] != 0)


def _import_own_packages() -> None:
    """From beside this file, whatever else of their names the path may hold."""
    sys.path.insert(0, str(_HERE.parents[3]))
    for package in ("hostapps", "topologies"):
        importlib.import_module(package)
    importlib.import_module("emulation")
    del sys.path[0]


def main(descriptor: int, caller_id: int) -> None:
    caller = Connection(descriptor)
    os.set_inheritable(descriptor, False)
    signal.pthread_sigmask(signal.SIG_SETMASK, ())  # Both are inherited from the caller.
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 1 << 16), most_files))
    try:
        _stay_root() if os.geteuid() == 0 else _become_root()
        linux.unshare(linux.NEW_MOUNTS | linux.NEW_NETWORK | linux.NEW_PIDS)
        linux.die_with_parent()
        if os.getppid() != caller_id:
            return
        if child := os.fork():
            caller.close()
            _wait_for(child)
        linux.die_with_parent()
        linux.mount("none", "/", "", linux.MS_PRIVATE_RECURSIVE)
        linux.mount("proc", "/proc", "proc", linux.MS_NOSUID_NODEV_NOEXEC)
    except OSError as error:
        caller.send(("refused", error.strerror or str(error)))
        return
    # A caller that died before the line above is noticed here: the job cannot be read.
    with contextlib.suppress(EOFError, ConnectionError, KeyboardInterrupt):
        search_path = caller.recv()
        sys.path += [entry for entry in search_path if entry not in sys.path]
        _import_own_packages()
        importlib.import_module("emulation.engines.mininet.namespaces.launch").serve(caller)
    sys.stdout.flush()
    os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]))
