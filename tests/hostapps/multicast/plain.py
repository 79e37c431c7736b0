"""The simplest protocol on the shared data path: a fixed rate, and routers that only measure."""

from hostapps.agent import Options, Protocol
from hostapps.multicast import MulticastHost, MulticastRouter, Sender
from tests.support import simulate
from topologies.model.scenario import Scenario


class PlainOptions(Options):
    rate: float = 1.0


class FixedSender(Sender):
    def start(self, now):
        self.stream.set_rate(self.options.rate, now)


class PlainHost(MulticastHost):
    sender_class = FixedSender


class WatchingRouter(MulticastRouter):
    def start(self, now):
        super().start(now)
        self.watch(now)

    def watch(self, now):
        for port, link in self.links.items():
            link.sample(now)
            for metric in ("capacity_mbps", "cross_mbps", "data_mbps", "available_mbps"):
                self.io.report(metric, getattr(link, metric), link=(self.config.address, port))
        self.io.call_at(now + 0.1, self.watch)


PLAIN = Protocol("plain", "", ("multirate",), PlainHost, WatchingRouter, PlainOptions)


def link(a, b, capacity=10, **keys):
    return {"between": [a, b], "capacity": capacity, "delay": "1ms", **keys}


def session(source, *receivers, **keys):
    entries = [{"host": r} if isinstance(r, str) else r for r in receivers]
    return {"name": source, "source": source, "delivery": "multirate", "receivers": entries, **keys}


def run_plain(links, sessions, rate=1.0, **keys):
    scenario = Scenario(links=links, sessions=sessions, protocol={"rate": rate}, **keys)
    return simulate(scenario, protocol=PLAIN)
