"""What the engine needs of the machine, and what to say when it is missing."""

import os
import shutil
import sys
from pathlib import Path

from emulation.errors import RunError

_SYSTEM_FOLDERS = ("/usr/local/sbin", "/usr/sbin", "/sbin", "/usr/bin", "/bin")
"""Where `ip` and `tc` may be. An ordinary user's PATH often lacks the sbin folders."""
_PACKAGES = {"ip": "iproute2", "tc": "iproute2", "ping": "iputils-ping"}
"""The Debian package of each program, where its name differs."""
_WITHOUT_NAMESPACES = "`--engine sim` needs no namespaces."


def require_linux() -> None:
    if sys.platform != "linux":
        raise RunError("the mininet engine needs Linux. Use a Linux VM, or `--engine sim`.")


def search_path() -> str:
    """The PATH of a run: the user's own, followed by the system's folders."""
    return os.pathsep.join(dict.fromkeys([*os.get_exec_path(), *_SYSTEM_FOLDERS]))


def find_program(name: str) -> str | None:
    return shutil.which(name, path=search_path())


def install_advice(program: str) -> str:
    return f"Install it: `sudo apt-get install {_PACKAGES.get(program, program)}`."


def require_program(name: str) -> None:
    if find_program(name) is None:
        raise RunError(f"`{name}` is not installed. {install_advice(name)}")


def is_ordinary_user() -> bool:
    """Whether `sudo` could add anything: this is not root, nor the user again after `sudo`."""
    return os.geteuid() != 0 and os.environ.get("SUDO_UID") != str(os.geteuid())


def refusal_cause() -> str:
    """A sentence on who refuses namespaces to an ordinary user."""
    for setting, refusing, who in (
        ("kernel.apparmor_restrict_unprivileged_userns", "1", "AppArmor"),
        ("kernel.unprivileged_userns_clone", "0", "The kernel"),
        ("user.max_user_namespaces", "0", "The kernel"),
    ):
        if _setting(setting) == refusing:
            return f"{who} refuses user namespaces to ordinary users here ({setting} = {refusing})."
    return "This machine refuses user namespaces to ordinary users."


def namespace_remedy() -> str:
    """Advice for a user who was refused namespaces: the likely cause, and what to do."""
    container = "In a container, start that with `--privileged`."
    if not is_ordinary_user():
        return f"{container} {_WITHOUT_NAMESPACES}"
    return (
        f"{refusal_cause()} The `faircast` command goes on through `sudo` if you may use that, "
        f"and so does a script that you start with `faircast sudo python SCRIPT`. {container} "
        f"{_WITHOUT_NAMESPACES}"
    )


def _setting(name: str) -> str | None:
    """The value of a sysctl, or None if this kernel does not have it."""
    try:
        return Path("/proc/sys", *name.split(".")).read_text().strip()
    except OSError:
        return None
