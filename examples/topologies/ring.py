"""Routers in a ring, each with one host. faircast routes by IP, so cycles need no spanning tree.

faircast check examples/topologies/ring.py:ring,8
"""

from mininet.topo import Topo


class Ring(Topo):
    def build(self, size=6):
        routers = [self.addSwitch(f"r{number}") for number in range(size)]
        for number, router in enumerate(routers):
            self.addLink(self.addHost(f"h{number}"), router, bw=10, delay="1ms")
            self.addLink(router, routers[(number + 1) % size], bw=5, delay="4ms")


topos = {"ring": Ring}
