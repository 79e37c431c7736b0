"""The data path that router-assisted protocols share. See docs/protocols/routers.md.

    Sender --- MulticastRouter --- MulticastRouter -+- Receiver
               (on the source's node)               +- Receiver

    downstream -->  data and control packets, copied to each branch
    <-- upstream    feedback, joins and leaves

All of a session's packets go to its group. A router tells their direction by the port: what arrives
from the session's upstream port goes down the tree, and all else is on its way up. A branch is a
port with members of the session behind it.

A protocol declares its packets in a `Format`, and overrides the hooks of `Sender`, `Receiver` and
`MulticastRouter`. A `MulticastHost` holds a node's senders and receivers.
"""

from hostapps.multicast.format import Format, Refusal
from hostapps.multicast.host import MulticastHost, Receiver, Sender
from hostapps.multicast.link_monitor import LinkMonitor
from hostapps.multicast.membership import HOLD_S
from hostapps.multicast.merge import Merger
from hostapps.multicast.patch import Field, get_ecn, mark, set_ecn
from hostapps.multicast.router import MulticastRouter
from hostapps.multicast.source import PacedSource
from hostapps.multicast.thinning import Thinner, layers_within

__all__ = [
    "HOLD_S",
    "Field",
    "Format",
    "LinkMonitor",
    "Merger",
    "MulticastHost",
    "MulticastRouter",
    "PacedSource",
    "Receiver",
    "Refusal",
    "Sender",
    "Thinner",
    "get_ecn",
    "layers_within",
    "mark",
    "set_ecn",
]
