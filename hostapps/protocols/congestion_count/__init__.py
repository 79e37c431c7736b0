"""Kar, Sarkar and Tassiulas: utility-optimal multirate multicast from congestion penalties.

`paper.py` holds the published algorithm, and `auto/` the one that needs no constants.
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
from hostapps.protocols.congestion_count.auto.ends import AutoHost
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
