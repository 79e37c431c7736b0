"""Helpers to check links with ping, traceroute and iperf3, and to run in a separate process."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
import uuid
from pathlib import Path

from emulation.engines.mininet import Command
from emulation.engines.mininet.machine import find_program

ROOT = Path(__file__).parents[4]
_NOBODY = 65534  # The ID of the user and the group `nobody`.
_MARK = "FAIRCAST_TEST_RUN"
"""An environment variable that all processes of a run inherit, by which they can be found."""
_FRAME_BYTES = 1500
_UDP_PAYLOAD_BYTES = _FRAME_BYTES - 42  # Less the Ethernet, IP and UDP headers.


def ping(node, target, count=20, start_s=0.0):
    return Command(node, ["ping", "-c", str(count), "-i", "0.02", f"{{{target}}}"], start_s)


def round_trips_s(output):
    return [float(ms) / 1e3 for ms in re.findall(r"time=([\d.]+) ms", output)]


def traceroute(node, address):
    return Command(node, ["traceroute", "-n", "-q", "1", "-N", "1", address])


def hops(output):
    return re.findall(r"^ *\d+ +(\S+)", output, re.MULTILINE)


def iperf3(client, server, offered_mbps, seconds, port=5201):
    """The commands for a UDP transfer in 1500-byte frames: the server, then the client."""
    common = ["iperf3", "--port", str(port), "--json", "--interval", "0.5"]
    sending = [
        "--udp",
        "--length",
        str(_UDP_PAYLOAD_BYTES),
        "--bitrate",
        f"{offered_mbps}M",
        "--time",
        str(seconds),
    ]
    sending += ["--window", "400K"]  # Else iperf3's own sockets lose packets in every hiccup.
    return [
        Command(server, [*common, "--server", "--one-off"]),
        Command(client, [*common, "--client", f"{{{server}}}", *sending], start_s=0.3),
    ]


def arrived_mbps(server_output, filling=1):
    """The rate at an iperf3 server, in whole frames.

    It leaves out the first `filling` intervals, while the path fills, and the last, as it drains.
    """
    report, _ = json.JSONDecoder().raw_decode(server_output)
    return frames_mbps([interval["sum"] for interval in report["intervals"]][filling:-1])


def frames_mbps(sums):
    """The rate in whole frames over some of iperf3's intervals."""
    return (
        sum(s["bytes"] for s in sums)
        * _FRAME_BYTES
        / _UDP_PAYLOAD_BYTES
        * 8e-6
        / sum(s["seconds"] for s in sums)
    )


def outputs(recorder):
    return [command["output"] for command in recorder.outcome.facts["commands"]]


def python(code, *, unprivileged=False, **options):
    """Start Python on `code`. All that it starts can be found by `survivors(process.mark)`."""
    mark = uuid.uuid4().hex
    path = os.pathsep.join([str(ROOT), *filter(os.path.isabs, sys.path)])
    environment = os.environ | {_MARK: mark, "PYTHONPATH": path}
    command = [sys.executable]
    if unprivileged:
        environment |= {"PATH": "/usr/bin:/bin", "HOME": "/nonexistent"}
        command = _unprivileged_python(environment)
    options = {"stdout": subprocess.PIPE, "text": True, "cwd": ROOT} | options
    process = subprocess.Popen([*command, "-c", code], env=environment, **options)
    process.mark = mark
    return process


def _unprivileged_python(environment):
    """The command that starts Python as a user who is not root."""
    if os.geteuid() != 0:
        return [sys.executable]
    as_nobody = [find_program("setpriv"), f"--reuid={_NOBODY}", f"--regid={_NOBODY}"]
    system = shutil.which("python{}.{}".format(*sys.version_info), path="/usr/bin")
    for interpreter in filter(None, (sys.executable, system)):
        command = [*as_nobody, "--clear-groups", "env", interpreter]
        trial = [*command, "-c", "import pydantic, tests.emulation"]
        if subprocess.run(trial, env=environment, capture_output=True).returncode == 0:
            return command
    # Python or the checkout is for root's eyes only: be its owner, with no capability.
    return ["unshare", f"--map-user={_NOBODY}", f"--map-group={_NOBODY}", sys.executable]


def survivors(mark, within_s=0.0):
    """The processes that carry the mark. A run's namespaces last only as long as these."""
    deadline_s = time.monotonic() + within_s
    while True:
        found = []
        for environment in Path("/proc").glob("[0-9]*/environ"):
            try:
                if f"{_MARK}={mark}".encode() in environment.read_bytes():
                    found.append(int(environment.parent.name))
            except OSError:
                continue
        if not found or time.monotonic() >= deadline_s:
            return found
        time.sleep(0.05)


def visible_network():
    """The interfaces and named namespaces that the machine shows."""
    names = [Path("/sys/class/net"), Path("/run/netns")]
    return [sorted(folder.iterdir()) if folder.exists() else [] for folder in names]


LONG_RUN = """
from emulation.engines import mininet as mininet_engine
from tests.emulation.engines.mininet.fixed_rate import *

class Announcer(Recorder):
    def node_sample(self, time_s, node, readings):
        if node == "b" and readings[0].value:
            print("running", flush=True)

deployment = deploy([link("a", "r"), link("r", "b")], [session("a", "b")], duration="60s")
try:
    stubborn = mininet_engine.Command("r", ["setsid", "sleep", "60"])
    mininet_engine.run(deployment, Announcer(), commands=[stubborn])
except KeyboardInterrupt:
    pass
"""

SHORT_RUN = """
import os
from tests.emulation.engines.mininet.fixed_rate import *

links = [link("a", "r", 10), link("r", "b", {capacity}, duplex="shared")]
sessions = [session("a", "b", delivery="multirate")]
run = record_valid(deploy(links, sessions, MULTICAST, rate=6, duration="2s"))
print(os.geteuid(), run.received_mbps("b", 1, 2))
"""
