"""Turns a process that `sudo` started as root back into the user who asked for it.

Linux splits root's powers into *capabilities* (capabilities(7)). The process takes the user's IDs
and keeps some capabilities, which also pass to the programs that it starts. So it may make
namespaces, and yet every file that it writes is the user's from the start, however it ends.

`emulation.cli.sudo` has root run this file as a script, so it imports only the standard library:

    sudo_user.py ENVIRONMENT.json COMMAND...
"""

import ctypes
import json
import os
import signal
import struct
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

# From <linux/capability.h> and <linux/prctl.h>.
_CAP_NET_BIND_SERVICE, _CAP_NET_ADMIN, _CAP_NET_RAW, _CAP_SYS_ADMIN = 10, 12, 13, 21
_CAPABILITY_VERSION_3 = 0x20080522
_PR_SET_KEEPCAPS = 8
_PR_CAP_AMBIENT, _PR_CAP_AMBIENT_RAISE = 47, 2

_FOR_EMULATION = (_CAP_SYS_ADMIN, _CAP_NET_ADMIN, _CAP_NET_RAW, _CAP_NET_BIND_SERVICE)
"""To make namespaces, set up links, open packet sockets, and let a node serve a port below 1024."""
_ALL = range(64)


def become_user_if_under_sudo() -> None:
    """After `sudo faircast ...`, go on as the user, with all the powers that they asked for."""
    if sys.platform != "linux" or os.geteuid() != 0 or not (user := _sudo_user()):
        return
    _give_back_bytecode(*user)
    # This fails if SUDO_UID was inherited into a user namespace that has no such user.
    with suppress(OSError):
        _become(*user, _ALL)


def replace_process(command: Sequence[str], environment: Mapping[str, str]) -> NoReturn:
    """Replace this process by a command. Its exit status and its signals are then the command's."""
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, which the command inherits.
    os.execvpe(command[0], list(command), environment)


def _sudo_user() -> tuple[int, int] | None:
    """The user and group IDs of whoever called `sudo`, unless that was root."""
    try:
        user, group = int(os.environ["SUDO_UID"]), int(os.environ["SUDO_GID"])
    except (KeyError, ValueError):
        return None
    return (user, group) if user > 0 else None


def _give_back_bytecode(user: int, group: int) -> None:
    """Give the user what root's Python has just cached in the user's folders, while it started."""
    for module in list(sys.modules.values()):
        if cached := getattr(getattr(module, "__spec__", None), "cached", None):
            file = Path(cached)
            for made in (file.parent, file):
                with suppress(OSError):
                    if made.lstat().st_uid == 0 and made.parent.lstat().st_uid == user:
                        os.lchown(made, user, group)


def _become(user: int, group: int, capabilities: Sequence[int]) -> None:
    """Take a user's IDs, groups and home, and keep those of `capabilities` that root has here."""
    import pwd  # Windows has none.

    libc = ctypes.CDLL(None, use_errno=True)

    def check(result: int) -> None:
        if result < 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))

    def prctl(*arguments: int) -> None:
        check(libc.prctl(*map(ctypes.c_ulong, (*arguments, 0, 0, 0, 0)[:5])))

    status = Path("/proc/self/status").read_text()
    permitted = int(status.partition("CapPrm:")[2].split()[0], 16)
    kept = [number for number in capabilities if permitted >> number & 1]
    try:
        account = pwd.getpwuid(user)
    except KeyError:  # As in a container, where a user may be only a number.
        os.setgroups([group])
    else:
        os.initgroups(account.pw_name, group)
        os.environ.update(HOME=account.pw_dir, USER=account.pw_name, LOGNAME=account.pw_name)
    prctl(_PR_SET_KEEPCAPS, 1)
    os.setresgid(group, group, group)
    os.setresuid(user, user, user)
    # capset(2) takes the effective, permitted and inheritable sets, in two halves of 32 bits.
    high, low = divmod(sum(1 << number for number in kept), 1 << 32)
    header = struct.pack("Ii", _CAPABILITY_VERSION_3, 0)
    check(libc.capset(header, struct.pack("6I", low, low, low, high, high, high)))
    for number in kept:  # Only the ambient set passes to the programs that a user starts.
        prctl(_PR_CAP_AMBIENT, _PR_CAP_AMBIENT_RAISE, number)


def _main(saved_environment: Path, command: Sequence[str]) -> None:
    """Run a command as the user, in their own environment, with what the engine needs of root."""
    try:
        if not (user := _sudo_user()):
            sys.exit("error: `sudo` did not say who asked: SUDO_UID or SUDO_GID is not set")
        _become(*user, _FOR_EMULATION)
        environment = json.loads(saved_environment.read_text())
        saved_environment.unlink()
        replace_process(command, environment | {"SUDO_UID": str(user[0])})
    except OSError as error:
        sys.exit(f"error: cannot run {command[0]} through `sudo`: {error.strerror}")


if __name__ == "__main__":
    _main(Path(sys.argv[1]), sys.argv[2:])
