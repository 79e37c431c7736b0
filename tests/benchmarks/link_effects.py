"""Directions, jitter, bursts of loss, events, traces and AQM, by iperf3, ping and real TCP.

    python -m tests.benchmarks.link_effects [PART...]

It fails if a figure is off. `make vm-check` runs the same parts on a kernel with netem.
"""

import json
import re
import sys
import tempfile
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from statistics import mean, median

import numpy as np
from scapy.utils import RawPcapReader

import faircast
from emulation.engines import sim
from emulation.engines.mininet import Capture, Command
from tests.benchmarks.link_checks import Figure, rate_figure, require_valid, run_parts, star
from tests.emulation.engines.mininet import fixed_rate as fixed
from tests.emulation.engines.mininet import tools
from topologies.generators import random_scenario

ASYMMETRIC = {"capacity": 12, "reverse": {"capacity": 3}}
JITTERY = {"delay": "20ms", "jitter": "5ms", "reverse": {"jitter": "0s"}}
BURSTY = {"loss": "30%", "loss_burst": 3, "reverse": {"loss": 0}}
TRACE_MBPS = [6, 2, 9, 3]
TRACED = {"trace": {"period": "8s", "steps": [[f"{2 * n}s", r] for n, r in enumerate(TRACE_MBPS)]}}
TOS_OFFSET = 15  # In an Ethernet frame.


def spread_figure(how, delays_ms):
    low, high = np.percentile(delays_ms, [5, 95])
    return Figure(f"Jitter of 5 ms, 5th to 95th percentile, {how}, ms", 9, high - low, 1)


def burst_figures(how, numbers):
    gaps = [later - earlier - 1 for earlier, later in pairwise(numbers) if later != earlier + 1]
    yield Figure(f"Mean burst of loss, {how}, packets", 3, mean(gaps), 0.45)
    yield Figure(f"Loss in bursts, {how}, %", 30, 100 * sum(gaps) / (numbers[-1] - numbers[0]), 5)


def trace_figure(how, run, host):
    errors = [run.received_mbps(host, s, s + 1) / TRACE_MBPS[s // 2 % 4] - 1 for s in range(10)]
    return Figure(f"Trace, worst of ten seconds, {how}, %", 0, 100 * max(errors, key=abs), 3)


def ping_numbers(output):
    return [int(number) for number in re.findall(r"icmp_seq=(\d+) ttl", output)]


def directions():
    commands = tools.iperf3("a", "down", 14, seconds=4)
    commands += tools.iperf3("up", "a", 3.6, seconds=4, port=5202)
    run = star({"down": ASYMMETRIC, "up": ASYMMETRIC}, "5.5s", commands=commands)
    down, up = map(tools.arrived_mbps, tools.outputs(run)[::2])
    yield rate_figure("Forward direction by iperf3", 12, down, 0.02)
    yield rate_figure("Reverse direction by iperf3", 3, up, 0.02)


def jitter_and_bursts():
    def ping(target, count, interval_s):
        return Command("a", ["ping", "-c", str(count), "-i", str(interval_s), f"{{{target}}}"])

    commands = [ping("spaced", 400, 0.02), ping("close", 1000, 0.002), ping("bursty", 4000, 0.002)]
    run = star({"spaced": JITTERY, "close": JITTERY, "bursty": BURSTY}, "12s", commands=commands)
    spaced, close, bursty = tools.outputs(run)
    yield spread_figure("by ping", [1e3 * rtt_s for rtt_s in tools.round_trips_s(spaced)])
    overtaken = sum(later < earlier for earlier, later in pairwise(ping_numbers(close)))
    yield Figure(f"Overtaken, of {len(ping_numbers(close))} close pings", 0, overtaken, 0)
    yield from burst_figures("by ping", ping_numbers(bursty))


def events():
    changes = [
        {"at": "1s", "link": ["a", "b"], "delay": "30ms", "one_way": True},
        {"at": "3s", "link": ["b", "a"], "loss": "40%", "one_way": True},
    ]
    commands = [tools.ping("a", "b", count, at_s) for count, at_s in ((50, 1.3), (300, 3.3))]
    slower, lossy = tools.outputs(star({"b": {}}, "11s", 0, {"events": changes}, commands=commands))
    yield Figure(
        "RTT after one way's delay rose, ms", 31, 1e3 * median(tools.round_trips_s(slower)), 0.5
    )
    yield Figure("Loss after one way's rose, %", 40, 100 - len(ping_numbers(lossy)) / 3, 12)


def trace():
    server, client = tools.iperf3("a", "iperf", 11, seconds=8)
    commands = [server, replace(client, start_s=0.5)]
    links = [fixed.link("a", leaf, **TRACED) for leaf in ("iperf", "stream")]
    deployment = fixed.deploy(links, [fixed.session("a", "stream")], rate=11, duration="10.5s")
    run = fixed.record(deployment, commands=commands)
    require_valid(run.outcome.faults)
    report, _ = json.JSONDecoder().raw_decode(tools.outputs(run)[0])
    sums = [interval["sum"] for interval in report["intervals"]]
    # iperf3's clock is not the run's, so take the second in the middle of each step.
    for step, rate_mbps in enumerate(TRACE_MBPS):
        measured_mbps = tools.frames_mbps(sums[4 * step : 4 * step + 2])
        yield rate_figure(f"Trace, step {step + 1}, by iperf3", rate_mbps, measured_mbps, 0.03)
    yield trace_figure("at a receiver", run, "stream")


def aqm():
    queues = {
        "drop-tail": {},
        "codel": {"aqm": "codel"},
        "codel-ecn": {"aqm": "codel", "ecn": True},
        "red": {"aqm": "red"},
    }
    links = [fixed.link("a", "r", 100)]
    links += [fixed.link("r", b, 10, delay="10ms", queue="500ms", **k) for b, k in queues.items()]
    flows = [{"source": "a", "destination": leaf} for leaf in queues]
    sessions = [fixed.session("a", "r")]
    deployment = fixed.deploy(links, sessions, rate=0, duration="24s", tcp_flows=flows)
    commands = [Command("a", ["ping", "-c", "110", "-i", "0.1", f"{{{b}}}"], 12) for b in queues]
    with tempfile.TemporaryDirectory() as folder:
        capture = Capture(("r", "codel-ecn"), Path(folder, "link.pcap"))
        run = fixed.record(deployment, commands=commands, captures=[capture])
        with RawPcapReader(str(capture.path)) as frames:
            marks = sum(frame[TOS_OFFSET] & 3 == 3 for frame, _ in frames)
    require_valid(run.outcome.faults)
    results = zip(queues, tools.outputs(run), run.outcome.facts["tcp_flows"], strict=True)
    for leaf, output, flow in results:
        wait_ms = 1e3 * median(tools.round_trips_s(output)) - 22
        low, high = {"drop-tail": (200, 510), "red": (0, 125)}.get(leaf, (0, 20))
        yield Figure(
            f"CUBIC's median queueing delay, {leaf}, ms",
            (low + high) / 2,
            wait_ms,
            (high - low) / 2,
        )
        yield rate_figure(f"CUBIC's rate, {leaf}", 10, flow["phases"][0]["measured_mbps"], 0.1)
    yield Figure(
        f"Drops beside {marks} CE marks in a capture",
        0,
        run.links["r", "codel-ecn"][-1][1].dropped_packets if marks else np.nan,
        0,
    )


class NumberingHost(fixed.FixedHost):
    """Sends each frame's number and time, and keeps those that arrive."""

    sent, arrivals = 0, []

    def emit(self, session, payload, now):
        self.sent += 1
        super().emit(
            session, (payload[:4] + f"{self.sent} {now}".encode()).ljust(len(payload)), now
        )

    def receive(self, datagram, now):
        super().receive(datagram, now)
        if len(datagram.payload) > 100:
            number, sent_s = datagram.payload[4:].split()
            self.arrivals.append((int(number), 1e3 * (now - float(sent_s))))


def in_sim():
    def simulate(keys, rate, duration, way="ab"):
        NumberingHost.arrivals.clear()
        protocol, recorder = replace(fixed.UNICAST, host=NumberingHost), fixed.Recorder()
        links = [fixed.link("a", "b", **keys)]
        sim.run(fixed.deploy(links, [fixed.session(*way)], protocol, rate, duration), recorder)
        return recorder

    for way, rate_mbps in ("ab", 12), ("ba", 3):
        measured_mbps = simulate(ASYMMETRIC, 14, "4s", way).received_mbps(way[1], 1, 4)
        yield rate_figure(f"Direction {way}, in sim", rate_mbps, measured_mbps, 0.02)
    simulate(JITTERY, 0.6, "8s")
    yield spread_figure("in sim", [delay_ms for _, delay_ms in NumberingHost.arrivals])
    simulate(BURSTY, 6, "8s")
    yield from burst_figures("in sim", [number for number, _ in NumberingHost.arrivals])
    yield trace_figure("in sim", simulate(TRACED, 11, "10s"), "b")


def slow_uplinks():
    for seed in range(21, 26):
        scenario = random_scenario("overlay", seed, uplink=1 / 3, duration="16s")
        with tempfile.TemporaryDirectory() as folder:
            summary = faircast.run(scenario, out=Path(folder, "run"), plot=False).summary
        require_valid(summary["faults"])
        yield Figure(f"Worst receiver of overlay {seed}, %", 0, 100 * summary["worst_error"], 5)


PARTS = (directions, jitter_and_bursts, events, trace, aqm)

if __name__ == "__main__":
    run_parts((*PARTS, in_sim, slow_uplinks), sys.argv[1:])
