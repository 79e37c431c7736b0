"""Scenarios for the tests and benchmarks of `tree-rem`."""

from topologies.model.scenario import Scenario


def link(a, b, capacity, **more):
    return {"between": [a, b], "capacity": capacity, "delay": "1ms", **more}


def session(name, source, hosts, **receiver):
    receivers = [{"host": host, **receiver} for host in hosts]
    return {"name": name, "source": source, "delivery": "single-rate", "receivers": receivers}


def scenario(links, sessions, duration="8s", **more):
    protocol = {"name": "tree-rem"}
    return Scenario(links=links, sessions=sessions, protocol=protocol, duration=duration, **more)


def fork(scale=1.0, **receiver):
    """A tree of two branches, each shared with a unicast session; 100 to 200 packets/s each."""
    links = [link("s", "r", 12 * scale), link("r", "a", 4 * scale), link("r", "b", 3 * scale)]
    sessions = [
        session("tree", "s", "ab", **receiver),
        session("near", "r", "a", **receiver),
        session("far", "s", "b", **receiver),
    ]
    return scenario(links, sessions, packet_size=round(min(9000, max(200, 1500 * scale))))


def beside_tcp(receivers, congestion_control, duration="20s"):
    """A min-delay session and a TCP flow on one link of 6 Mbit/s, with a round trip near 25 ms."""
    hosts = [f"h{index}" for index in range(receivers)]
    links = [link("s", "a", 30), link("client", "a", 30), link("a", "b", 6, delay="10ms")]
    links += [link("b", host, 30) for host in ("server", *hosts)]
    tcp = {"source": "client", "destination": "server", "congestion_control": congestion_control}
    sessions = [session("tree", "s", hosts, utility="min-delay")]
    return scenario(links, sessions, duration, tcp_flows=[tcp])
