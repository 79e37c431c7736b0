"""The server of Sec. V-C, which every source runs for its own sessions. It sets no rates.

coordinator.py   Takes the members' notices, and orders pings and traceroutes
tree.py          Who streams from whom, given the ways that work
links.py         Merges the links that carry the same flows
duties.py        Chooses owners and delegates, alike on every server
"""

from hostapps.protocols.overlay_price.server.coordinator import Server

__all__ = ["Server"]
