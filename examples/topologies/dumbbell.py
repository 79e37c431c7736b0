"""Senders on the left, receivers on the right, and one narrow link between them.

faircast check examples/topologies/dumbbell.py
faircast new --network examples/topologies/dumbbell.py:dumbbell,pairs=5,bottleneck_mbps=4
"""

from mininet.topo import Topo


class Dumbbell(Topo):
    def build(self, pairs=3, bottleneck_mbps=6):
        left, right = self.addSwitch("s1"), self.addSwitch("s2")
        self.addLink(left, right, bw=bottleneck_mbps, delay="10ms")
        for number in range(1, pairs + 1):
            self.addLink(self.addHost(f"a{number}"), left, bw=10, delay="1ms")
            self.addLink(right, self.addHost(f"b{number}"), bw=10, delay="1ms")


topos = {"dumbbell": Dumbbell}
