"""What this machine can do, found by trying it, and how to mend what it cannot."""

import os
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Literal, NamedTuple

from emulation.engines.interface import usable_cores
from emulation.engines.mininet.load import packet_hop_limit
from emulation.engines.mininet.machine import find_program, install_advice, require_linux
from emulation.engines.mininet.namespaces.launch import launch
from emulation.engines.mininet.network.layout import Queue
from emulation.errors import RunError


class Finding(NamedTuple):
    """`fail`: the mininet engine cannot run. `note`: some runs or commands cannot."""

    subject: str
    status: Literal["ok", "note", "fail"]
    detail: str
    remedy: str = ""


_OPTIONAL_PROGRAMS = {
    "iperf3": "TCP flows need it",
    "ping": "useful in `faircast shell`",
    "traceroute": "useful in `faircast shell`",
}
_MODULES = "On Ubuntu it may need `sudo apt-get install linux-modules-extra-$(uname -r)` first."


def doctor() -> list[Finding]:
    try:
        require_linux()
    except RunError as error:
        return [_failure("system", error)]
    findings = [Finding("system", "ok", f"Linux {os.uname().release}")]
    findings += [_program(name, "fail", "every run needs it") for name in ("ip", "tc")]
    can_build = all(finding.status == "ok" for finding in findings)
    try:
        kernel = launch(_try_kernel if can_build else _try_nothing)
    except RunError as error:
        findings.append(_failure("namespaces", error))
    else:
        findings += [Finding("namespaces", "ok", "user, network, mount and PID"), *kernel]
    findings += [_program(name, "note", use) for name, use in _OPTIONAL_PROGRAMS.items()]
    cores = usable_cores()
    size = f"{cores} available, for roughly {packet_hop_limit():,} packet-hops a second"
    advice = "" if cores > 1 else "Give the machine a second core, or keep rates low."
    return [*findings, Finding("cores", "ok" if cores > 1 else "note", size, advice)]


def _failure(subject: str, error: RunError) -> Finding:
    detail, _, remedy = str(error).partition(". ")
    return Finding(subject, "fail", detail, remedy)


def _program(name: str, if_missing: Literal["note", "fail"], use: str) -> Finding:
    if path := find_program(name):
        return Finding(name, "ok", path)
    return Finding(name, if_missing, f"not installed; {use}", install_advice(name))


def _try_nothing(caller: Connection) -> list[Finding]:
    return []


def _try_kernel(caller: Connection) -> list[Finding]:
    from emulation.engines.mininet.network import tc_commands
    from emulation.engines.mininet.network.builder import TRIAL_LINK, best_impairment, works

    def feature(subject: str, found: bool, modules: str, needed_by: str = "") -> Finding:
        if found:
            return Finding(subject, "ok", modules)
        detail = f"the kernel lacks one of: {modules}" + (needed_by and f"; {needed_by} need them")
        remedy = f"Load it: `sudo modprobe -a {modules}`. {_MODULES}"
        return Finding(subject, "note" if needed_by else "fail", detail, remedy)

    shaping = works(tc=tc_commands.shaper(Queue(None, "lo"), TRIAL_LINK, 1500))
    sharing = works(
        ip=["link add name trial type ifb"], tc=tc_commands.share_ingress("lo", "trial")
    )
    by_netem = best_impairment() != "delay line"
    controls = Path("/proc/sys/net/ipv4/tcp_available_congestion_control")
    findings = [
        feature("links", works(ip=["link add type veth"]), "veth"),
        feature("shaping", shaping, "sch_htb"),
        feature("shared links", sharing, "ifb sch_ingress cls_u32 act_mirred", "shared links"),
        Finding("delay and loss", "ok", "netem" if by_netem else "in user space; netem is absent"),
    ]
    if controls.exists():
        findings.append(feature("BBR", "bbr" in controls.read_text(), "tcp_bbr", "BBR flows"))
    return findings
