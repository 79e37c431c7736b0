"""Links on a kernel that has netem. It fails if a figure is off; `make vm-check` runs it in QEMU.

Arguments choose among the parts, by the names of their functions.
"""

import json
import math
import re
import socket
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from scapy.utils import RawPcapReader

from emulation.engines.mininet import Capture, Command
from emulation.engines.mininet.namespaces.launch import launch
from emulation.engines.mininet.network.builder import best_impairment
from tests.benchmarks import link_effects
from tests.benchmarks.link_checks import Figure, rate_figure, require_valid, run_parts, star
from tests.emulation.engines.mininet import tools

DELAY_TOLERANCE_MS = 0.2
LOSS_DEVIATIONS = 4  # The tolerance for loss, in standard deviations of its estimate.
PINGERS = 5  # Side by side on each link, to get many samples in a short run.
PINGS = 1000
IP_PROTOCOL_OFFSET = 23  # In an Ethernet frame.


def delay():
    cases = [(0.5, "full"), (5, "full"), (40, "full"), (10, "shared")]
    leaves = {duplex + str(ms): {"delay": f"{ms}ms", "duplex": duplex} for ms, duplex in cases}
    with tempfile.TemporaryDirectory() as folder:
        capture = Capture(("a", "full5"), Path(folder, "link.pcap"))
        commands = [tools.ping("a", leaf, count=100, start_s=0.5) for leaf in leaves]
        run = star(leaves, "5s", commands=commands, captures=[capture])
        with RawPcapReader(str(capture.path)) as frames:
            icmp_ms = [
                at.sec * 1e3 + at.usec / 1e3
                for frame, at in frames
                if frame[IP_PROTOCOL_OFFSET] == socket.IPPROTO_ICMP
            ]
    for (ms, duplex), output in zip(cases, tools.outputs(run), strict=True):
        one_way_ms = median(tools.round_trips_s(output)) / 2 * 1e3
        yield Figure(f"Delay by ping, {duplex} duplex, ms", ms, one_way_ms, DELAY_TOLERANCE_MS)
    back_ms = median(b - a for a, b in zip(icmp_ms[::2], icmp_ms[1::2], strict=True))
    yield Figure("Delay by a capture's time stamps, ms", 5, back_ms, DELAY_TOLERANCE_MS)


def loss():
    cases = [(0, "full"), (2, "full"), (10, "full"), (5, "shared")]
    leaves = {duplex + str(lost): {"loss": f"{lost}%", "duplex": duplex} for lost, duplex in cases}
    ping = ["ping", "-q", "-c", str(PINGS), "-i", "0.02", "-W", "1"]
    commands = [Command("a", [*ping, f"{{{leaf}}}"]) for leaf in leaves for _ in range(PINGERS)]
    outputs = iter(tools.outputs(star(leaves, "28s", commands=commands)))
    for percent, duplex in cases:
        totals = [re.search(r"(\d+) packets \w+, (\d+)", next(outputs)) for _ in range(PINGERS)]
        sent, answered = (sum(int(total[group]) for total in totals) for group in (1, 2))
        # An answered ping crossed the link twice.
        crossing = 1 - percent / 100
        deviation = math.sqrt((1 - crossing**2) / sent) / 2
        measured = 100 * (1 - math.sqrt(answered / sent))
        yield Figure(
            f"Loss by {sent} pings, {duplex} duplex, %",
            percent,
            measured,
            100 * LOSS_DEVIATIONS * deviation,
        )


def rate():
    # The long link holds 1,333 frames, more than netem would unless told.
    leaves = {"long": {"capacity": 40, "delay": "400ms"}, "both": {"duplex": "shared"}}
    commands = tools.iperf3("a", "long", 48, seconds=4)
    commands += tools.iperf3("a", "both", 6, seconds=4, port=5202)
    commands += tools.iperf3("both", "a", 6, seconds=4, port=5203)
    long, there, back = tools.outputs(star(leaves, "12s", commands=commands))[::2]
    # The server starts counting a round trip before the first frame can reach it.
    yield rate_figure("UDP by iperf3, 400 ms delay", 40, tools.arrived_mbps(long, filling=2))
    both_mbps = tools.arrived_mbps(there) + tools.arrived_mbps(back)
    yield rate_figure("UDP by iperf3, both ways on a shared link", 10, both_mbps)


def tcp():
    leaves = {control: {"capacity": 5, "delay": "10ms"} for control in ("cubic", "bbr")}
    flows = [{"source": "a", "destination": c, "congestion_control": c} for c in leaves]
    for flow in star(leaves, "6s", scenario={"tcp_flows": flows}).outcome.facts["tcp_flows"]:
        yield rate_figure(f"TCP {flow['congestion']}", 5, flow["phases"][0]["measured_mbps"], 0.05)


def failure():
    leaves = {duplex: {"capacity": 2, "duplex": duplex} for duplex in ("full", "shared")}
    changes = [(1, 0), (2, 1)]
    events = [{"at": f"{s}s", "link": ["a", b], "capacity": c} for s, c in changes for b in leaves]
    run = star(leaves, "6s", rate=1.5, scenario={"events": events})
    for duplex in leaves:
        yield rate_figure(f"Failed link, {duplex} duplex", 0, run.received_mbps(duplex, 1.5, 1.9))
        yield rate_figure(f"Mended link, {duplex} duplex", 1, run.received_mbps(duplex, 3, 6))


def protocols():
    for arguments in (["five-flows"], ["forked-max-min", "--duration", "6s"]):
        command = ["faircast", "run", *arguments, "--json"]
        ended = subprocess.run(command, capture_output=True, text=True)
        if not ended.stdout:
            sys.exit(ended.stderr)
        summary = json.loads(ended.stdout)
        require_valid(summary["faults"])
        yield Figure(f"Worst receiver of {arguments[0]}, %", 0, 100 * summary["worst_error"], 5)


if __name__ == "__main__":
    if launch(lambda caller: best_impairment()) == "delay line":
        sys.exit("This kernel has no netem, so the links would use the delay line.")
    run_parts((delay, loss, rate, tcp, failure, *link_effects.PARTS, protocols), sys.argv[1:])
