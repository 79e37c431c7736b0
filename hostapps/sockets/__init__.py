"""Real sockets and a real clock for a `hostapps.node.Node`. Linux only.

A `Loop` serves timers and sockets for one or more nodes, each with its own `SocketBackend`:

    loop = Loop()
    backend = SocketBackend(loop, address=address, on_ready=lambda: node.start(loop.now()))
    node = Node(plan, protocol, options, backend)
    backend.attach(node)
    loop.call_at(loop.now(), node.set_up)
    loop.run()
"""

from hostapps.sockets.backend import SocketBackend
from hostapps.sockets.loop import Loop

__all__ = ["Loop", "SocketBackend"]
