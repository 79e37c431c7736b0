"""What runs on a node: agents, wire formats and protocols.

A node is one machine of the network, and an agent is a protocol's code on it. docs/glossary.md
defines the other terms. This package's public names, the parts of a protocol of your own, are also
in `faircast.protocol`.
"""

from typing import TYPE_CHECKING

from hostapps.imports import lazy_exports

if TYPE_CHECKING:
    from hostapps.agent import HostAgent as HostAgent
    from hostapps.agent import Options as Options
    from hostapps.agent import Protocol as Protocol
    from hostapps.multicast import Format as Format
    from hostapps.multicast import MulticastHost as MulticastHost
    from hostapps.multicast import MulticastRouter as MulticastRouter
    from hostapps.multicast import Receiver as Receiver
    from hostapps.multicast import Sender as Sender
    from hostapps.multicast import Thinner as Thinner
    from hostapps.multicast import mark as mark
    from hostapps.pacing import Pacer as Pacer
    from hostapps.utility import Utility as Utility
else:
    __getattr__, __dir__, __all__ = lazy_exports(globals())
