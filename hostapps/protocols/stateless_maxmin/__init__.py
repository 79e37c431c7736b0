"""`stateless-maxmin`: max-min fair rates, with a session's state only where it starts or forks.

After Sarkar, Ren and Tassiulas, "Achieving fairness in multicasting with almost stateless rate
control"; section and step numbers in this package are that paper's.
See docs/protocols/stateless-maxmin.md.

A session is *unsaturated* on the link that limits it: it would take more there. On all other links
it is *saturated*: it has all that it can use. So the words describe sessions, not links. Each link
offers ψ = (capacity − the saturated sessions' rates) / the number of unsaturated sessions. It keeps
those two totals, but not which session is which: packets tell it, in a *saturation vector* with one
bit for each link. A *junction*, a router where a session starts or forks, stores the vectors. A
*segment* runs from one junction to the next, or to a receiver.

    source            link            junction          link          receiver
      |--- forward rate packet -------->|--- one for each branch ------->|  links lower the rate
      |<-- backward rate packet --------|<-------------------------------|  junctions merge them
      |=== data, with the vector ======>|=== thinned for each branch ===>|  links count it
      |<-- withdrawal ------------------|<-------------------------------|  on a leave

    paper.py      the published algorithm
    auto/         `tuning: auto`, which recovers from lost packets and measures capacity
    segments.py   the link, branch and junction classes that each tuning fills in
    router.py     what both tunings' routers share: making junctions, and forwarding data
    hosts.py      what both tunings' sources and receivers share
    packets.py    the wire formats; `messages.py` is a second import path for their Scapy layers
    options.py    the keys under `protocol` in a scenario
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
from hostapps.protocols.stateless_maxmin.options import MaxMinOptions
from hostapps.protocols.stateless_maxmin.packets import FORMAT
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
