"""`overlay-price`: Cui, Xue and Nahrstedt, Optimal Resource Allocation in Overlay Multicast.

The paper's arithmetic is in `pricing/paper.py`. `host.py` says how the other parts fit together.
"""

from hostapps.agent import Protocol
from hostapps.protocols.overlay_price.host import OverlayHost
from hostapps.protocols.overlay_price.options import OverlayOptions
from hostapps.protocols.overlay_price.pricing import role_makers

PROTOCOL = Protocol(
    name="overlay-price",
    summary="End hosts relay the stream, probe the links and price them (Cui, Xue and Nahrstedt)",
    deliveries=("overlay",),
    host=OverlayHost,
    options=OverlayOptions,
    supports_fluid=True,
    rounds=lambda options: role_makers(options.fixed_step),
)
