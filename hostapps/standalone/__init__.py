"""The overlay host app on its own, outside the harness. Linux only."""

from hostapps.standalone.app import Settings, Status, serve

__all__ = ["Settings", "Status", "serve"]
