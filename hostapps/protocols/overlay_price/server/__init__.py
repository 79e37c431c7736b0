"""The server of Sec. V-C: it knows every flow's route, and gives the hosts their duties."""

from hostapps.protocols.overlay_price.server.coordinator import Server

__all__ = ["Server"]
