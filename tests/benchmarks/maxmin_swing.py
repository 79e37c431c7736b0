"""Why the published `stateless-maxmin` swings: each suspected cause, taken away by itself.

    python -m tests.benchmarks.maxmin_swing PART...

cycle    one link's estimates through a cycle of the swing, in the model
model    the error with and without each cause, in the model
packets  the error with and without each cause, in `sim`

The model runs the product's own `PaperLink` for unicast sessions, with no queues and no loss. A
rate packet crosses its whole path at once, and the data shows the new rate and vector `lag_s`
later. Data is a fluid, so nu has no counting noise, unless `frame_bytes` is given.
"""

import heapq
import math
import sys
from dataclasses import replace
from itertools import count, pairwise
from random import Random

import networkx as nx
import numpy as np

from emulation.reproduction.measures import optimum, rates_mbps
from emulation.reproduction.networks import link, network, session, ten_nodes
from emulation.reproduction.papers.sarkar import UNICAST_PATHS
from emulation.reproduction.values import format_values
from hostapps.protocols.stateless_maxmin import PROTOCOL
from hostapps.protocols.stateless_maxmin.options import MaxMinOptions
from hostapps.protocols.stateless_maxmin.packets import CONGESTED, Rate, is_saturated
from hostapps.protocols.stateless_maxmin.paper import PaperLink, PaperRouter
from hostapps.units import bytes_per_s
from tests.support import simulate

DURATION_S = 8
SEEDS = range(1, 6)
OPTIONS = MaxMinOptions(tuning="paper")


def one_link(greedy):
    """Link a-b has 1 Mbit/s for each greedy session, and for one that link b-c holds to 0.5."""
    links = [link("s", "a", 100), link("a", "b", (greedy + 0.5) / 0.9), link("b", "c", 0.5 / 0.9)]
    sessions = [session(f"x{n}", "s", "b" if n else "c") for n in range(greedy + 1)]
    links = [each | {"queue": 2000} for each in links]  # So that no rate packet is lost.
    return network(links, sessions, utilization=0.9, packet_size=800, duration=f"{DURATION_S}s")


class DeadBand(PaperLink):
    """Without the strict test: an unsaturated session stays so unless ψ exceeds its rate by 2%."""

    def on_forward(self, packet, now):
        is_near = 0.98 * self.control_mbps <= packet.rate_mbps < self.control_mbps
        if is_near and not is_saturated(packet.vector, packet.pointer):
            return packet._replace(pointer=packet.pointer + 1, flags=CONGESTED)
        return super().on_forward(packet, now)


class TimerOnly(PaperLink):
    """Without step 1(a), and so without short intervals: only the timer estimates ψ."""

    in_step_1 = False

    def on_forward(self, packet, now):
        self.in_step_1 = True
        packet = super().on_forward(packet, now)
        self.in_step_1 = False
        return packet

    def estimate_control_parameter(self, now):
        if not self.in_step_1:
            super().estimate_control_parameter(now)


class ToldRates(PaperLink):
    """Without lag or noise: nu comes from each session's last rate packet, and not from data.

    That is per-session state, which the router of `rates_in_sim` fills in.
    """

    def __init__(self, capacity_mbps):
        super().__init__(capacity_mbps)
        self.told_mbps = {}

    def estimate_control_parameter(self, now):
        self.saturated_bytes = bytes_per_s(sum(self.told_mbps.values())) * (now - self.estimated_s)
        super().estimate_control_parameter(now)


class Model:
    """One run of the model. `rates` has the sources' rates, every 0.1 s of the second half."""

    def __init__(self, scenario, seed, link_class=PaperLink, lag_s=0.01, frame_bytes=0):
        graph = nx.Graph((*each.between, {"mbps": each.capacity_mbps}) for each in scenario.links)
        self.paths = [
            list(pairwise(nx.shortest_path(graph, each.source, each.receivers[0].host)))
            for each in scenario.sessions
        ]
        self.links = {
            hop: link_class(scenario.utilization * graph.edges[hop]["mbps"])
            for path in self.paths
            for hop in path
        }
        self.lag_s, self.frame_bytes = lag_s, frame_bytes
        random = Random(seed).random
        self.labels = [Rate() for _ in self.paths]
        self.counted_s = [0.0 for _ in self.paths]
        self.unsent_frames = [random() for _ in self.paths]
        self.rates, self.events, self.order = [], [], count()
        for number, path in enumerate(self.paths):
            for hop in path:
                self.links[hop].add_session(0.0)
            self.at(random() * OPTIONS.period_s, self.send_forward, number, Rate())
        for each in self.links.values():
            self.at(0.0, self.estimate_if_idle, each, 0.0)
        self.at(0.0, self.update_maxima)
        self.at(DURATION_S / 2, self.sample)
        while self.events[0][0] < DURATION_S:
            now, _, action, arguments = heapq.heappop(self.events)
            self.count_data(now)
            action(now, *arguments)

    def at(self, time_s, action, *arguments):
        heapq.heappush(self.events, (time_s, next(self.order), action, arguments))

    def count_data(self, now):
        for number, label in enumerate(self.labels):
            sent_bytes = bytes_per_s(label.rate_mbps) * (now - self.counted_s[number])
            self.counted_s[number] = now
            if self.frame_bytes:
                frames = self.unsent_frames[number] + sent_bytes / self.frame_bytes
                whole, self.unsent_frames[number] = divmod(frames, 1)
                sent_bytes = whole * self.frame_bytes
            for index, hop in enumerate(self.paths[number]):
                self.links[hop].saturated_bytes += sent_bytes * is_saturated(label.vector, index)

    def send_forward(self, now, number, backward):
        rate_mbps = backward.rate_mbps if backward.flags & CONGESTED else math.inf
        packet = Rate(0, 0, backward.vector, rate_mbps)
        for hop in self.paths[number]:
            packet = self.links[hop].on_forward(packet, now)
        self.at(now + self.lag_s, self.relabel, number, packet)
        self.at(now + OPTIONS.period_s, self.send_forward, number, packet)

    def relabel(self, now, number, backward):
        self.labels[number] = backward

    def estimate_if_idle(self, now, record, estimated_s):
        if record.estimated_s == estimated_s:
            record.estimate_control_parameter(now)
        due_s = record.estimated_s + OPTIONS.interval_s
        self.at(due_s, self.estimate_if_idle, record, record.estimated_s)

    def update_maxima(self, now):
        for each in self.links.values():
            each.update_maximum_saturated_rate()
        self.at(now + OPTIONS.interval_s, self.update_maxima)

    def sample(self, now):
        self.rates.append([label.rate_mbps for label in self.labels])
        self.at(now + 0.1, self.sample)


def swing(rates, optimal):
    """The worst session's error at each moment, averaged over time."""
    return np.abs(np.array(rates) / optimal - 1).max(axis=1).mean()


def rates_in_sim(scenario, seed, link_class=PaperLink):
    """The rates that the receivers were granted, every 0.1 s of the second half."""

    class Router(PaperRouter):
        def make_link(self, port):
            return link_class(super().make_link(port).capacity_mbps)

        def send_forward(self, session, port, forward, now):
            sent = super().send_forward(session, port, forward, now)
            # A segment's first link has the rate from its junction already.
            if link_class is ToldRates and port in self.records and forward.pointer:
                saturated = is_saturated(sent.vector, forward.pointer)
                self.records[port].told_mbps[session] = sent.rate_mbps if saturated else 0.0
            return sent

    settings = {"protocol": {"name": PROTOCOL.name, "tuning": "paper"}, "seed": seed}
    series = simulate(scenario, settings, replace(PROTOCOL, router=Router)).series
    times_s = np.arange(DURATION_S / 2, DURATION_S, 0.1)
    columns = []
    for each in scenario.sessions:
        at_s, rates = np.array(series["requested_mbps", each.name, each.receivers[0].host, None]).T
        columns.append(rates[np.searchsorted(at_s, times_s, "right") - 1])
    return np.transpose(columns)


def print_table(find_rates, variants):
    scenarios = [one_link(1), one_link(5), ten_nodes(DURATION_S, UNICAST_PATHS)]
    optima = [rates_mbps(optimum(scenario, "max-min")) for scenario in scenarios]
    for name, keys in variants.items():
        cells = [
            format_values([[swing(find_rates(s, n, **keys), best)] for n in SEEDS], "{:.0%}")
            for s, best in zip(scenarios, optima, strict=True)
        ]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def cycle():
    class Traced(PaperLink):
        def estimate_control_parameter(self, now):
            span_s = now - self.estimated_s
            super().estimate_control_parameter(now)
            if math.isclose(self.capacity_mbps, 1.5) and 5 < now < 6.5:
                print(
                    f"{now:.2f} s: over {span_s:.2f} s the saturated rate is "
                    f"{self._saturated_mbps:.3f}; γ = {self.unsaturated}, "
                    f"ψ = {self.control_mbps:.3f}"
                )

    Model(one_link(1), 1, Traced)


def model():
    variants = {
        "Lag 10 ms": {},
        "Lag 1 ms": {"lag_s": 0.001},
        "No lag": {"lag_s": 0},
        "No lag, whole packets": {"lag_s": 0, "frame_bytes": 800},
        "Lag 10 ms, dead band": {"link_class": DeadBand},
        "Lag 10 ms, timer only": {"link_class": TimerOnly},
    }
    print_table(lambda *given, **keys: Model(*given, **keys).rates, variants)


def packets():
    variants = {
        "As published": {},
        "Links are told the rates": {"link_class": ToldRates},
        "Dead band": {"link_class": DeadBand},
        "Timer only": {"link_class": TimerOnly},
    }
    print_table(rates_in_sim, variants)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cycle, model, packets)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
