"""The parts of a protocol of your own. docs/guides/own-protocol.md builds one from them.

A protocol is a `Protocol` that names a `HostAgent` and, if routers take part, a `RouterAgent`.
For multicast, start from `MulticastHost`, which holds a `Sender` or a `Receiver` for each session,
and `MulticastRouter`. The other names are the settings that agents are given, their `io`, and
helpers such as `Pacer`.
"""

from hostapps.agent import (
    LOCAL,
    Address,
    Datagram,
    HostAgent,
    HostConfig,
    HostIO,
    Options,
    Protocol,
    RouterAgent,
    RouterConfig,
    RouterIO,
    Source,
    Subscription,
)
from hostapps.multicast import (
    Format,
    MulticastHost,
    MulticastRouter,
    Receiver,
    Sender,
    Thinner,
    mark,
)
from hostapps.pacing import Pacer
from hostapps.utility import Utility

__all__ = [
    "LOCAL",
    "Address",
    "Datagram",
    "Format",
    "HostAgent",
    "HostConfig",
    "HostIO",
    "MulticastHost",
    "MulticastRouter",
    "Options",
    "Pacer",
    "Protocol",
    "Receiver",
    "RouterAgent",
    "RouterConfig",
    "RouterIO",
    "Sender",
    "Source",
    "Subscription",
    "Thinner",
    "Utility",
    "mark",
]
