"""What a protocol of your own is made of. docs/own-protocol.md describes each name."""

import importlib
from typing import TYPE_CHECKING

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

# Imported on first use, as most bring in Scapy.
_HOMES = {
    "Format": "multicast",
    "HostAgent": "agent",
    "MulticastHost": "multicast",
    "MulticastRouter": "multicast",
    "Options": "agent",
    "Pacer": "pacing",
    "Protocol": "agent",
    "Receiver": "multicast",
    "Sender": "multicast",
    "Thinner": "multicast",
    "Utility": "utility",
    "mark": "multicast",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
