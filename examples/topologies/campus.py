"""A lecture hall streams to three buildings with unequal uplinks.

A script with one Topo class needs no `topos` dict for faircast, though `mn --custom` wants one.
"""

from mininet.topo import Topo

UPLINKS_MBPS = {"lab": 12, "library": 6, "dorm": 3}


class Campus(Topo):
    def build(self, hosts_per_building=2):
        core = self.addSwitch("s1")
        self.addLink(self.addHost("hall"), core, bw=15, delay="0.5ms")
        for number, (building, uplink_mbps) in enumerate(UPLINKS_MBPS.items(), 2):
            switch = self.addSwitch(f"s{number}")
            self.addLink(core, switch, bw=uplink_mbps, delay="2ms")
            for desk in range(1, hosts_per_building + 1):
                self.addLink(switch, self.addHost(f"{building}{desk}"), bw=10, delay="0.5ms")
