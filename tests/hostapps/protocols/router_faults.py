"""Faults to inflict on the router-assisted protocols, for the tests and the benchmark."""

from dataclasses import replace
from functools import partial

from tests.hostapps.multicast.plain import link, session
from topologies.model.scenario import Scenario

VARIANTS = {
    "congestion-count": ("multirate", {"name": "congestion-count"}),
    "congestion-count ecn": ("multirate", {"name": "congestion-count", "feedback": "ecn"}),
    "congestion-count reported": ("multirate", {"name": "congestion-count", "load": "reported"}),
    "tree-rem": ("single-rate", {"name": "tree-rem"}),
    "tree-rem or": ("single-rate", {"name": "tree-rem", "marks": "or"}),
    "stateless-maxmin": ("multirate", {"name": "stateless-maxmin"}),
    "stateless-maxmin single-rate": ("single-rate", {"name": "stateless-maxmin"}),
    "fair-share": ("single-rate", {"name": "fair-share"}),
    "fair-share designated": ("single-rate", {"name": "fair-share", "feedback": "designated"}),
    "fair-share multirate": ("multirate", {"name": "fair-share"}),
}
"""The delivery and the `protocol` entry of each protocol, and of its main options."""
PROTOCOLS = [name for name, (_, protocol) in VARIANTS.items() if name == protocol["name"]]
IMPAIRED = {"control_loss": "5%", "control_duplication": "5%", "control_jitter": "50ms"}


def rivals(variant, duration_s, **keys):
    """Two sessions share r-m. The receiver `relay` routes for `slow`, the slowest one."""
    delivery, protocol = VARIANTS[variant]
    links = [link(source, "r", 3) for source in "st"]
    links += [link("r", "m", 2), link("relay", "slow", 0.6)]
    links += [link("m", host, 3) for host in ("relay", "fast", "other")]
    sessions = [
        session("s", "relay", "slow", "fast", delivery=delivery),
        session("t", "other", delivery=delivery),
    ]
    return Scenario(
        links=links, sessions=sessions, protocol=protocol, duration=f"{duration_s}s", **keys
    )


def crash(host, at_s):
    return [{"at": f"{at_s}s", "crash": host}]


def outage(ends, capacity_mbps, from_s, until_s):
    changes = (from_s, 0), (until_s, capacity_mbps)
    return [{"at": f"{at_s}s", "link": list(ends), "capacity": to} for at_s, to in changes]


def stalling(protocol, stalls, address=None):
    """The protocol, with agents that stand still for each (time, length) of `stalls`.

    With an address, that node alone does, and then works off what has waited. Without, the whole
    machine does, links included, which to an agent is a leap of its clock.
    """

    def stalled(make, config, options, io):
        if address not in (None, config.address):
            return make(config, options, io)
        gate = (_Pause if address else _Leap)(io, stalls)
        agent = make(config, options, gate)
        receive = agent.receive
        agent.receive = lambda *packet: gate.enter(partial(receive, *packet[:-1]), packet[-1])
        return agent

    host, router = (partial(stalled, make) for make in (protocol.host, protocol.router))
    return replace(protocol, host=host, router=router)


class _Gate:
    """An agent's `io`, whose timers go through `enter`."""

    def __init__(self, io, stalls):
        self._io, self._stalls = io, stalls
        self._lost_s = 0.0
        self._waiting = []

    def __getattr__(self, name):
        return getattr(self._io, name)

    def call_at(self, time_s, timer):
        self._io.call_at(time_s - self._lost_s, partial(self.enter, timer))


class _Leap(_Gate):
    def enter(self, call, now):
        self._lost_s = sum(length_s for at_s, length_s in self._stalls if at_s <= now)
        call(now + self._lost_s)


class _Pause(_Gate):
    def enter(self, call, now):
        ends_s = [at_s + length_s for at_s, length_s in self._stalls if 0 <= now - at_s < length_s]
        if not (ends_s or self._waiting):
            return call(now)
        if not self._waiting:
            self._io.call_at(ends_s[0], self._resume)
        return self._waiting.append(call)

    def _resume(self, now):
        waiting, self._waiting = self._waiting, []
        for call in waiting:
            call(now)
