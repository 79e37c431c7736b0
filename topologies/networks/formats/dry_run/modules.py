"""Makes every import from `mininet` give the stand-ins, whether Mininet is installed or not."""

import importlib.util
import logging
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from types import ModuleType, SimpleNamespace
from typing import Any, NoReturn

from . import nodes, topo, util
from .net import Mininet

_MODULES = "clean cli link log moduledeps net node nodelib term topo topolib util"
_ALIKE = {
    nodes.Node: "NAT",
    nodes.Host: "CPULimitedHost",
    nodes.Switch: "UserSwitch IVSSwitch LinuxBridge",
    nodes.OVSSwitch: "OVSBridge",
    nodes.Controller: "DefaultController OVSController RemoteController NullController NOX Ryu",
    nodes.Link: "OVSLink",
    nodes.TCLink: "TCULink",
    topo.SingleSwitchTopo: "MinimalTopo SingleSwitchReversedTopo",
    Mininet: "MininetWithControlNet",
}
"""Mininet's classes that build the same nodes and links as a stand-in does."""
_DO_NOTHING = (
    "cleanup addCleanupCallback killprocs cleanUpScreens setLogLevel debug info ensureRoot "
    "fixLimits sysctlTestAndSet pathCheck moduleDeps dumpNodeConnections dumpNetConnections "
    "dumpPorts makeTerm runX11 waitListening findController"
)


class CLI:
    """Mininet's command line. A script that opens it has built all of its network."""

    def __init__(self, mininet: Mininet, *_: object, **__: object) -> None:
        Mininet.start(mininet)


def install(refuse: Callable[[str], NoReturn], start_nothing: Callable[..., object]) -> None:
    """Put the stand-ins into `sys.modules`. Each of the modules has all of their names.

    Any other name can be imported too, as scripts import much that they never use. To call it is to
    call `refuse`. `start_nothing` takes the arguments of `Popen`, for commands on nodes.
    """

    def missing(name: str) -> type:
        if name.startswith("__"):
            raise AttributeError(name)
        cause = f"the script uses Mininet's `{name}`, for which faircast has no stand-in"
        return type(name, (), {"__new__": lambda *_, **__: refuse(cause)})

    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    nodes.Node.popen = lambda *_, **options: start_nothing(**pipes | options)
    package, names = ModuleType("mininet"), _classes() | _functions()
    # Scripts import from `mininet.examples`. Where that is installed, it runs on the stand-ins.
    installed = importlib.util.find_spec("mininet")
    package.__path__ = list((installed and installed.submodule_search_locations) or [])
    sys.modules["mininet"] = package
    for name in _MODULES.split():
        module = sys.modules[f"mininet.{name}"] = ModuleType(f"mininet.{name}")
        vars(module).update(names, __getattr__=missing)
        setattr(package, name, module)


def _classes() -> dict[str, Any]:
    own = (item for module in (nodes, topo) for item in vars(module).items())
    return {
        **{name: value for name, value in own if isinstance(value, type)},
        **{name: type(name, (base,), {}) for base in _ALIKE for name in _ALIKE[base].split()},
        "OVSKernelSwitch": nodes.OVSSwitch,
        "Mininet": Mininet,
        "CLI": CLI,
        "Cleanup": SimpleNamespace(cleanup=util.do_nothing, addCleanupCallback=util.do_nothing),
    }


def _functions() -> dict[str, Any]:
    def run_program(*command: object, **_: object) -> tuple[str, str, int]:
        subprocess.call(command[0] if len(command) == 1 else command)  # type: ignore[arg-type]
        return "", "", 0

    log = logging.getLogger("mininet")
    vars(log).update(dict.fromkeys(("setLogLevel", "output", "info"), util.do_nothing))
    return {
        **dict.fromkeys(_DO_NOTHING.split(), util.do_nothing),
        # What a script prints is shown if it exits without a network.
        **dict.fromkeys(("output", "warn", "warning", "error"), print),
        # `guards.py` keeps these programs from running, and notes them.
        **dict.fromkeys(("errRun", "errFail"), run_program),
        **dict.fromkeys(("quietRun", "sh"), lambda command, **_: run_program(command)[0]),
        "lg": log,
        "VERSION": "2.3.0",
        "Python3": True,
        "BaseString": str,
        "encode": str.encode,
        "decode": bytes.decode,
        "makeTerms": lambda *_, **__: [],
        "numCores": lambda: 1,
        "partial": partial,
        "TreeNet": lambda depth=1, fanout=2, **options: Mininet(
            topo.TreeTopo(depth, fanout), **options
        ),
        "irange": util.irange,
        "natural": util.natural,
        "naturalSeq": lambda items: [util.natural(item) for item in items],
        "custom": util.custom,
        "makeNumeric": util.make_numeric,
        "splitArgs": util.split_args,
        "buildTopo": util.build_topo,
        "macColonHex": util.mac_text,
        "ipStr": util.ip_text,
        "ipNum": util.ip_number,
        "ipAdd": util.ip_add,
        "ipParse": util.ip_parse,
        "netParse": util.net_parse,
    }
