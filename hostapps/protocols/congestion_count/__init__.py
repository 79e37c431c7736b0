"""`congestion-count`: multirate multicast that maximizes the receivers' total utility.

After Kar, Sarkar and Tassiulas, "A Scalable Low-Overhead Rate Control Algorithm for Multirate
Multicast Sessions". Sections and equations cited in this package are that paper's.

Each data packet carries a penalty, which the congested links on its way raise. A receiver weighs
the penalty against its marginal utility, and asks for a rate in a rate packet. A router where the
tree forks is a junction. The links above it carry only what its fastest child takes, so it passes
their penalty to that child alone, and sends that child's rate upstream. It thins the stream for
each of the others.

    source ── link 1 ──► junction ─┬─ link 2 ──► fast receiver
                                   └─ link 3 ──► slow receiver

    down  data, with a penalty     links 1 and 2 charge the fast receiver, link 3 the slow one
          congestion packet        the penalty alone, on a branch that gets too little data
    up    rate packet              a receiver's rate; above a junction, its children's maximum

paper.py     `tuning: paper`, the published algorithm. Start here.
auto/        `tuning: auto`, which needs no constants from the user
hosts.py     what the source and the receivers do under both tunings
router.py    what routers do under both tunings
packets.py   the wire format
options.py   the keys under `protocol` in a scenario
"""

from hostapps.agent import (
    HostAgent,
    HostConfig,
    HostIO,
    Protocol,
    RouterAgent,
    RouterConfig,
    RouterIO,
)
from hostapps.protocols.congestion_count.auto.hosts import AutoHost
from hostapps.protocols.congestion_count.auto.router import AutoRouter
from hostapps.protocols.congestion_count.options import CountOptions
from hostapps.protocols.congestion_count.packets import FORMAT
from hostapps.protocols.congestion_count.paper import PaperHost, PaperRouter

__all__ = ["FORMAT", "PROTOCOL"]


def _host(config: HostConfig, options: CountOptions, io: HostIO) -> HostAgent[CountOptions]:
    return (PaperHost if options.tuning == "paper" else AutoHost)(config, options, io)


def _router(config: RouterConfig, options: CountOptions, io: RouterIO) -> RouterAgent[CountOptions]:
    return (PaperRouter if options.tuning == "paper" else AutoRouter)(config, options, io)


PROTOCOL = Protocol(
    name="congestion-count",
    summary="Multirate multicast: congested links penalize the fastest receivers (Kar et al.)",
    deliveries=("multirate",),
    host=_host,
    router=_router,
    options=CountOptions,
)
