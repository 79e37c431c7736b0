"""Subclasses of Mininet's classes that work without root and build a network quickly.

Stock Mininet needs `mnexec` and `ifconfig`, raises machine-wide limits, starts a shell for every
node, and makes each interface by a command of its own. Here `builder.Network` makes the interfaces
in batches, and a node's shell starts when something first uses it.
"""

import contextlib
import os
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

from emulation.engines.mininet import linux


@contextlib.contextmanager
def _without_distutils() -> Iterator[None]:
    """Let Mininet's import of distutils find a stand-in.

    It needs that module only for Open vSwitch. Python 3.12 has none, and setuptools' copy is slow.
    """
    stand_in = ModuleType("distutils.version")
    vars(stand_in)["StrictVersion"] = None
    before = sys.modules.setdefault(stand_in.__name__, stand_in)
    yield
    if before is stand_in:
        del sys.modules[stand_in.__name__]


with _without_distutils(), warnings.catch_warnings(action="ignore"):  # It has old string escapes.
    from mininet import log
    from mininet.cli import CLI
    from mininet.link import Intf, Link
    from mininet.net import Mininet
    from mininet.node import Host

__all__ = ["CLI", "log", "new_mininet"]


class NamespaceHost(Host):  # type: ignore[misc]
    """A host that is a network namespace, with no process until it is given a command."""

    isSetup = True  # noqa: N815  Skips the search for mnexec and ifconfig.

    def __init__(self, name: str, **params: Any) -> None:
        self.namespace = linux.NetworkNamespace.create()
        self.restore_routes: Callable[[], None] = lambda: None
        super().__init__(name, **params)

    def startShell(self, mnopts: str | None = None) -> None:  # noqa: N802
        """Do nothing: the shell is started by the first command that needs it."""

    def sendCmd(self, *args: Any, **kwargs: Any) -> None:  # noqa: N802
        self._ensure_shell()
        super().sendCmd(*args, **kwargs | {"printPid": False})

    def cmd(self, *args: Any, **kwargs: Any) -> Any:
        self._ensure_shell()
        return super().cmd(*args, **kwargs)

    def popen(self, *args: Any, **kwargs: Any) -> Any:
        return super().popen(*args, **kwargs | {"mncmd": []})

    def _ensure_shell(self) -> None:
        if not self.shell:
            super().startShell()

    def _popen(self, cmd: list[str], **params: Any) -> "subprocess.Popen[bytes]":
        """Start a process in the node's namespace and in a new session, as `mnexec` would."""
        if cmd[0] == "mnexec":  # The node's shell. The last word is only a label, with its name.
            cmd = cmd[2:-1]
            params |= {"close_fds": True, "preexec_fn": _mount_own_sysfs}
        with self.namespace.entered():
            return subprocess.Popen(cmd, start_new_session=True, **params)


def _mount_own_sysfs() -> None:
    """Let /sys/class/net show the node's interfaces, where the kernel allows."""
    with contextlib.suppress(OSError):
        linux.unshare(linux.CLONE_NEWNS)
        linux.mount("sysfs", "/sys", "sysfs", linux.MS_RDONLY | linux.MS_NOSUID_NODEV_NOEXEC)


class PreparedIntf(Intf):  # type: ignore[misc]
    """An interface that `builder.Network` configures. Mininet only remembers its address."""

    def config(self, ip: str | None = None, **params: Any) -> dict[str, object]:
        self.ip, self.prefixLen = ip, 32
        return {}

    def updateIP(self) -> str | None:  # noqa: N802
        return self.ip

    def isUp(self, setUp: bool = False) -> bool:  # noqa: N802
        if setUp:
            self.ifconfig("up")
        return bool(self.node.pexec(["ip", "link", "show", "dev", self.name, "up"])[0])

    def ifconfig(self, *args: str) -> Any:
        """Do `up` and `down` with `ip`, for the `link` command, and restore the routes on `up`."""
        if args not in (("up",), ("down",)):
            return super().ifconfig(*args)
        errors = self.node.pexec(["ip", "link", "set", self.name, *args])[1]
        if args == ("up",):
            self.node.restore_routes()
        return errors


class PreparedLink(Link):  # type: ignore[misc]
    """A link whose interfaces `builder.Network` makes."""

    @classmethod
    def makeIntfPair(cls, *args: Any, **kwargs: Any) -> None:  # noqa: N802
        """Do nothing: all interfaces are made together, by one `ip` script."""

    def __str__(self) -> str:
        return "<->".join(f"{end.node}-{end}" for end in (self.intf1, self.intf2))


def new_mininet() -> Any:
    """An empty Mininet that uses the classes above, and has no controller."""
    assert os.getpid() == 1, "Mininet must run in namespaces of its own"
    Mininet.inited = True  # Skips `fixLimits`, which changes settings of the whole machine.
    net = Mininet(host=NamespaceHost, link=PreparedLink, intf=PreparedIntf, controller=None)
    net.built = True
    return net
