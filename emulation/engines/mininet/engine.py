"""The caller's side of a run: checks the input, launches the supervisor, and takes its messages.

The *caller* is the user's own process. The *supervisor* is the main process inside the namespaces.
"""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from emulation.engines.interface import LinkSample, Outcome, Sink
from emulation.engines.links.shaping import add_counters
from emulation.engines.mininet.extras import Capture, Command
from emulation.engines.mininet.machine import require_linux, require_program
from emulation.engines.mininet.namespaces.launch import JobByName, launch
from emulation.engines.mininet.network.layout import Layout
from emulation.engines.mininet.verdict import ProcessStats, ValidityMonitor
from emulation.planning.deployment import Deployment
from hostapps.agent import HostAgent, LinkCounters, Options, Protocol
from hostapps.node import Reading
from hostapps.stamps import Transit
from hostapps.units import mbps
from topologies.model.scenario import Scenario
from topologies.routing.routes import Channel

NO_PROTOCOL = Protocol("none", "Sends nothing", ("overlay", "multirate", "single-rate"), HostAgent)
"""For building a network on which no agent sends anything."""
PROCESS_PACKAGE = "emulation.engines.mininet.process"
"""The code that runs inside the namespaces. The caller only names it, since it loads Mininet."""
_STALE_BACKLOG_S = 1.0
"""A router that is silent for this long, two samples or more, is taken to have crashed, so its
shapers' backlog is no longer counted."""


def run(
    deployment: Deployment,
    sink: Sink,
    *,
    commands: Sequence[Command] = (),
    captures: Sequence[Capture] = (),
    slowdown: float = 1,
) -> Outcome:
    """Run a deployment with real packets. The sink is called in this thread, as samples come.

    `slowdown` is a factor that `check_slowdown` allows.
    """
    flows = deployment.scenario.tcp_flows
    captures = checked_extras(deployment, commands, captures)
    extra_nodes = [node for flow in flows for node in (flow.source, flow.destination)]
    extra_nodes += [node for command in commands for node in command.nodes(deployment)]
    layout = Layout(deployment, extra_nodes, [capture.link for capture in captures], slowdown)
    listener = Listener(layout, sink)
    job = JobByName(f"{PROCESS_PACKAGE}.supervisor", "supervise", layout, tuple(commands), captures)
    outcome: Outcome = launch(job, listener.receive)
    listener.complete(outcome)
    return outcome


def shell(scenario: Scenario) -> None:
    """Open Mininet's command line on the scenario's whole network, with no protocol running."""
    require_programs("ip", "tc", "bash")
    layout = Layout(Deployment(scenario, NO_PROTOCOL, Options()), scenario.nodes)
    launch(JobByName(f"{PROCESS_PACKAGE}.console", "open_console", layout), interactive=True)


def checked_extras(
    deployment: Deployment, commands: Sequence[Command], captures: Sequence[Capture]
) -> list[Capture]:
    """Check a run's commands, captures and programs. Returns the captures with plain values."""
    extras: list[Command | Capture] = [*commands, *captures]
    for extra in extras:
        extra.check(deployment)
    require_programs("ip", "tc", *(["iperf3"] if deployment.scenario.tcp_flows else []))
    return [dataclasses.replace(c, link=(*c.link,), path=Path(c.path)) for c in captures]


def require_programs(*names: str) -> None:
    require_linux()
    for name in names:
        require_program(name)


class Listener:
    """Turns the supervisor's messages into samples for the sink and the `ValidityMonitor`."""

    def __init__(self, layout: Layout, sink: Sink) -> None:
        self._layout = layout
        self._sink = sink
        self._zero_s = 0.0
        self._monitor: ValidityMonitor | None = None
        self._shaper_counters: dict[Channel, tuple[float, tuple[int, ...]]] = {}
        """The latest counters of each user-space shaper, and when they were read."""
        self._early_reports: list[tuple[Any, ...]] = []
        self._tcp_samples: list[tuple[float, list[int]]] = []

    def receive(self, kind: str, *content: Any) -> None:
        """Take one message. `process.supervisor` lists their kinds and contents."""
        monitor = self._monitor
        if kind == "stage":
            self._sink.stage(*content)
        elif kind == "zero":
            self._zero_s, set_up_s = content
            layout = self._layout
            self._monitor = ValidityMonitor(
                layout.deployment,
                set_up_s,
                layout.largest_frame_bytes,
                layout.workload.batching.grace_s,
                layout.slowdown,
            )
            for report in self._early_reports:
                self.receive("delay_line", *report)
        elif monitor is None:
            # Only the delay line reports before time 0 is known.
            self._early_reports.append(content)
        elif kind == "delay_line":
            monitor.process_stats(content[0] - self._zero_s, content[2], ProcessStats(*content[1]))
        elif kind == "nodes":
            process, now, node_samples, stats = content
            monitor.process_stats(now - self._zero_s, process, ProcessStats(*stats))
            for node, readings, transits, in_shaper in node_samples:
                self._shaper_counters.update(
                    (channel, (now, counters)) for channel, counters in in_shaper.items()
                )
                self._sink.node_sample(now - self._zero_s, node, [Reading(*r) for r in readings])
                self._sink.transits(node, [Transit(*transit) for transit in transits])
        elif kind == "links":
            now, group = content
            samples = [
                LinkSample(channel, LinkCounters(*counters), packets)
                for channel, counters, packets in group
            ]
            # The delay line computes when its queues' frames leave, so those links need no check of
            # their rate.
            in_kernel = [sample for sample in samples if sample.channel in self._layout.queues]
            monitor.link_samples(now - self._zero_s, in_kernel)
            self._sink.link_samples(
                now - self._zero_s, [self._with_shaper(s, now) for s in samples]
            )
        elif kind == "steal":
            monitor.steal_time(content[0] - self._zero_s, content[1])
        elif kind == "tcp":
            self._tcp_samples.append((content[0] - self._zero_s, content[1]))

    def _with_shaper(self, sample: LinkSample, now: float) -> LinkSample:
        """Add to the kernel's counters those of the link's user-space shaper, if it has one."""
        if sample.channel not in self._shaper_counters:
            return sample
        reported_s, (sent, backlog, dropped) = self._shaper_counters[sample.channel]
        in_shaper = (sent, backlog if now - reported_s < _STALE_BACKLOG_S else 0, dropped)
        return sample._replace(counters=add_counters(in_shaper, sample.counters))

    def complete(self, outcome: Outcome) -> None:
        """Add the verdict and the TCP flows' rates to the supervisor's outcome."""
        assert self._monitor
        outcome.faults += self._monitor.faults()
        outcome.set_up_stall = self._monitor.set_up_stall()
        outcome.facts["allowance_used"] = self._monitor.allowance_used()
        outcome.facts["mean_hop_lateness_s"] = round(self._monitor.mean_lateness_s(), 6)
        outcome.warnings += self._monitor.warnings()
        outcome.facts["processor_s"] = round(self._monitor.processor_s(), 3)
        if self._tcp_samples:
            outcome.facts["tcp_flows"] = self._tcp_results()

    def _tcp_results(self) -> list[dict[str, object]]:
        """Each TCP flow's rate over the second half of each phase in which it runs."""
        import numpy as np  # Slow to load, and needed only for TCP flows.

        deployment = self._layout.deployment
        times_s = [time_s for time_s, _ in self._tcp_samples]
        results: list[dict[str, object]] = []
        for number, flow in enumerate(deployment.scenario.tcp_flows):
            totals = [received[number] for _, received in self._tcp_samples]
            phases = []
            for start_s, end_s in deployment.timeline.phases():
                if flow.start_s < end_s and (flow.stop_s is None or start_s < flow.stop_s):
                    middle_s = (start_s + end_s) / 2
                    before, after = np.interp([middle_s, end_s], times_s, totals)
                    rate_mbps = mbps(float(after - before), end_s - middle_s)
                    phases.append({"start_s": start_s, "end_s": end_s, "measured_mbps": rate_mbps})
            ends = {"source": flow.source, "destination": flow.destination}
            results.append({**ends, "congestion": flow.congestion_control, "phases": phases})
        return results
