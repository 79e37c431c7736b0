"""`doctor`: tries each feature that the engine needs, and says how to get any that is missing."""

import os
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Literal, NamedTuple

from emulation.engines.cores import usable_cores
from emulation.engines.mininet.load import packet_hop_limit
from emulation.engines.mininet.machine import find_program, install_advice, require_linux
from emulation.engines.mininet.namespaces.launch import launch
from emulation.engines.mininet.network import tc_commands
from emulation.engines.mininet.network.layout import QueueLocation
from emulation.errors import RunError


class Finding(NamedTuple):
    """The result of one of `doctor`'s checks.

    Attributes:
        subject: What was checked, such as "namespaces" or "iperf3".
        status: "ok"; "note" if some runs or commands cannot work; or "fail" if the `mininet`
            engine cannot run at all.
        detail: What was found.
        remedy: How to mend it, or "" if there is nothing to do.
    """

    subject: str
    status: Literal["ok", "note", "fail"]
    detail: str
    remedy: str = ""


_TRIAL_FRAME_BYTES = 1500  # Any size will do: the trial sends nothing.
_OPTIONAL_PROGRAMS = {
    "iperf3": "TCP flows need it",
    "ping": "useful in `faircast shell`",
    "traceroute": "useful in `faircast shell`",
}
_REDIRECT_MODULES = "sch_ingress cls_u32 act_mirred"
"""What tc needs to pass frames from one interface to another: a hook, a filter and its action."""
_MODULES_ADVICE = (
    "On Ubuntu it may need `sudo apt-get install linux-modules-extra-$(uname -r)` first."
)


def doctor() -> list[Finding]:
    """Check whether this machine can run the `mininet` engine, as `faircast doctor` does.

    It looks for the programs that a run needs, and tries each kernel feature in namespaces of its
    own. It changes no setting of the machine. What is missing is a finding, not an exception.

    Returns:
        A list of findings, each with `subject`, `status` ("ok", "note" or "fail"), `detail` and
        `remedy`. The engine can run if none has the status "fail".
    """
    try:
        require_linux()
    except RunError as error:
        return [_failure("system", error)]
    findings = [Finding("system", "ok", f"Linux {os.uname().release}")]
    findings += [_program(name, "fail", "every run needs it") for name in ("ip", "tc")]
    has_ip_and_tc = all(finding.status == "ok" for finding in findings)
    try:
        kernel = launch(_try_kernel if has_ip_and_tc else _try_nothing)
    except RunError as error:
        findings.append(_failure("namespaces", error))
    else:
        findings += [Finding("namespaces", "ok", "a run can have its own"), *kernel]
    findings += [_program(name, "note", use) for name, use in _OPTIONAL_PROGRAMS.items()]
    cores = usable_cores()
    size = f"{cores} available, for roughly {packet_hop_limit():,} packet-hops a second"
    advice = "" if cores > 1 else "Give the machine a second core, or keep rates low."
    return [*findings, Finding("cores", "ok" if cores > 1 else "note", size, advice)]


def _failure(subject: str, error: RunError) -> Finding:
    """A failed finding from an error, whose first sentence is the cause and the rest the remedy."""
    detail, _, remedy = str(error).partition(". ")
    return Finding(subject, "fail", detail, remedy)


def _program(name: str, if_missing: Literal["note", "fail"], use: str) -> Finding:
    if path := find_program(name):
        return Finding(name, "ok", path)
    return Finding(name, if_missing, f"not installed; {use}", install_advice(name))


def _try_nothing(caller: Connection) -> list[Finding]:
    """A job that only shows whether namespaces can be made."""
    return []


def _try_kernel(caller: Connection) -> list[Finding]:
    """A job that tries each kernel feature that links and TCP flows use."""
    # Imported here because they load Mininet and modules that only Linux has.
    from emulation.engines.mininet.network.builder import TRIAL_LINK, best_impairment
    from emulation.engines.mininet.network.scripts import commands_succeed

    def feature(subject: str, found: bool, modules: str, needed_by: str = "") -> Finding:
        if found:
            return Finding(subject, "ok", modules)
        detail = f"the kernel lacks one of: {modules}" + (needed_by and f"; {needed_by} need them")
        remedy = f"Load it: `sudo modprobe -a {modules}`. {_MODULES_ADVICE}"
        return Finding(subject, "note" if needed_by else "fail", detail, remedy)

    shaping = commands_succeed(
        tc=tc_commands.shaper(QueueLocation(None, "lo"), TRIAL_LINK, _TRIAL_FRAME_BYTES)
    )
    sharing = commands_succeed(
        ip=["link add name trial type ifb"], tc=tc_commands.share_ingress("lo", "trial")
    )
    if best_impairment() == "delay line":
        # Multicast is redirected past the delay line, on links that have only delay.
        how, needed_by = "in user space, as sch_netem is missing", "multicast links with delay"
    else:
        how, needed_by = "netem, as sch_netem is present", "links with delay or loss"
    redirecting = commands_succeed(tc=tc_commands.share_ingress("lo", "lo"))
    impairment = feature("delay and loss", redirecting, _REDIRECT_MODULES, needed_by)
    present = f"netem links also need {_REDIRECT_MODULES}, which are present"
    controls = Path("/proc/sys/net/ipv4/tcp_available_congestion_control")
    findings = [
        feature("links", commands_succeed(ip=["link add type veth"]), "veth"),
        feature("shaping", shaping, "sch_htb"),
        feature("shared links", sharing, f"ifb {_REDIRECT_MODULES}", "shared links"),
        impairment._replace(detail=f"{how}; {present if redirecting else impairment.detail}"),
    ]
    if controls.exists():
        findings.append(feature("BBR", "bbr" in controls.read_text(), "tcp_bbr", "BBR flows"))
    return findings
