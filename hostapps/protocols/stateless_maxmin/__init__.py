"""Max-min fair rates with per-session state only at sources and junctions.

After Sarkar, Ren and Tassiulas, "Achieving fairness in multicasting with almost stateless rate
control". `paper.py` is the published algorithm. See docs/stateless-maxmin.md.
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
from hostapps.protocols.stateless_maxmin.auto import AutoHost, AutoRouter
from hostapps.protocols.stateless_maxmin.messages import FORMAT
from hostapps.protocols.stateless_maxmin.options import MaxMinOptions
from hostapps.protocols.stateless_maxmin.paper import PaperHost, PaperRouter

__all__ = ["FORMAT", "PROTOCOL"]


def _host(config: HostConfig, options: MaxMinOptions, io: HostIO) -> HostAgent[MaxMinOptions]:
    return (PaperHost if options.tuning == "paper" else AutoHost)(config, options, io)


def _router(
    config: RouterConfig, options: MaxMinOptions, io: RouterIO
) -> RouterAgent[MaxMinOptions]:
    return (PaperRouter if options.tuning == "paper" else AutoRouter)(config, options, io)


PROTOCOL = Protocol(
    name="stateless-maxmin",
    summary="Max-min fair rates, with per-session state only where a tree forks (Sarkar)",
    deliveries=("multirate", "single-rate"),
    host=_host,
    router=_router,
    options=MaxMinOptions,
    objective=lambda options: {"name": "max-min"},
)
