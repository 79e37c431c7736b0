import resource
from ipaddress import IPv4Address, IPv4Network
from itertools import permutations

import pytest

from emulation.engines.mininet.network import builder, tc_commands
from emulation.engines.mininet.network.layout import Layout, safe_labels
from emulation.errors import RunError
from emulation.planning.deployment import Deployment
from hostapps.agent import Options
from hostapps.wire import dotted
from tests.emulation.engines.mininet.fixed_rate import MULTICAST, UNICAST, deploy, link, session
from topologies.generators import generate

RING = [link(a, b) for a, b in ("ab", "bc", "cd", "de", "ea", "cx")]


def follow(layout, sender, address):
    """The way that a packet takes by the `ip route` lines, longest prefix first."""
    tables = layout.next_hops()
    way = [sender]
    while way[-1] != layout.deployment.names[address]:
        lines = [line.split() for line in tc_commands.node_ip(layout, way[-1], tables[way[-1]])]
        routes = {
            IPv4Network(words[3] if words[2] == "unreachable" else words[2]): words
            for words in lines
            if words[0] == "route"
        }
        best = max((p for p in routes if IPv4Address(address) in p), key=lambda p: p.prefixlen)
        if "via" not in routes[best]:
            return None
        way.append(layout.deployment.names[int(IPv4Address(routes[best][4]))])
        assert len(way) <= len(layout.nodes), "a loop"
    return tuple(way)


def test_only_what_traffic_can_use_is_built():
    deployment = deploy(RING, [session("a", "c")])
    assert sorted(Layout(deployment).nodes) == ["a", "b", "c"]
    assert sorted(Layout(deployment, ["x"]).nodes) == ["a", "b", "c", "x"]
    assert ("d", "e") in Layout(deployment, captured_links=[("e", "d")]).queues
    assert len(Layout(deployment, deployment.scenario.nodes).links) == len(RING)


def test_a_pinned_address_takes_its_own_way():
    deployment = deploy(RING, [session("a", {"host": "c", "via": ["e", "d"]})])
    layout = Layout(deployment)
    assert follow(layout, "a", deployment.pins[0].address) == ("a", "e", "d", "c")
    assert follow(layout, "a", deployment.addresses["c"]) == ("a", "b", "c")
    assert follow(layout, "d", deployment.addresses["a"]) == ("d", "e", "a")


def test_a_multicast_leaf_sends_to_its_group_by_its_upstream_link():
    sessions = [session("a", {"host": "c", "via": ["e", "d"]}, delivery="multirate")]
    layout = Layout(deploy(RING, sessions, MULTICAST))
    lines = tc_commands.node_ip(layout, "c", layout.next_hops()["c"])
    assert f"route replace 239.77.0.1 dev {layout.interfaces['c']['d']} src 10.0.0.2" in lines


@pytest.mark.parametrize("seed", [1, 2])
def test_routes_are_the_deployments_and_never_loop(seed):
    deployment = Deployment(
        generate("waxman", routers=25, members=4, seed=seed), UNICAST, Options()
    )
    layout = Layout(deployment)
    assert len(layout.nodes) < len(deployment.addresses)
    for sender, target in permutations(layout.nodes, 2):
        address = deployment.addresses[target]
        way = follow(layout, sender, address)
        if way or {sender, target} <= set(deployment.plans):
            assert way == deployment.route(sender, address)


def test_no_route_covers_an_address_that_is_nobodys():
    layout = Layout(deploy(RING, [session("a", "c")]))
    covered = {str(address) for prefix in layout.prefixes for address in IPv4Network(prefix)}
    assert covered == {"10.0.0.0", *map(dotted, layout.deployment.names)}


def test_shaper_of_a_link():
    layout = Layout(deploy([link("a", "b", 12, queue=7)], [session("a", "b")]))
    assert tc_commands.node_tc(layout, "a") == [
        "qdisc add dev eth0 root handle 1: htb default 1",
        "class add dev eth0 parent 1: classid 1:1 htb rate 12000000bit ceil 12000000bit "
        "burst 6000 cburst 6000 quantum 1500",
        "qdisc add dev eth0 parent 1:1 handle 10: pfifo limit 7",
    ]


def test_netem_follows_the_shaper_and_has_a_seed_for_each_direction():
    links = [link("a", "b", delay="2.5ms", loss="2%", duplex="shared")]
    layout = Layout(deploy(links, [session("a", "b")], seed=1))
    lines = tc_commands.middle_tc(layout, "seeded netem")
    netem = "root netem limit 10000000 delay 2500us loss random 2.0000000%"
    assert lines[-2:] == [
        f"qdisc add dev link0a {netem} seed 4294967296",
        f"qdisc add dev link0b {netem} seed 4294967297",
    ]
    assert tc_commands.middle_tc(layout, "netem")[-1] == f"qdisc add dev link0b {netem}"
    assert not any("netem" in line for line in tc_commands.middle_tc(layout, "delay line"))
    assert tc_commands.node_tc(layout, "a") == []


@pytest.mark.parametrize(("frame_bytes", "mtu"), [(128, 1500), (1514, 1500), (9014, 9000)])
def test_mtu_fits_the_frames(frame_bytes, mtu):
    assert Layout(deploy(RING, [session("a", "c")], packet_size=frame_bytes)).mtu == mtu


def test_names_never_reach_a_command():
    names = ["São Paulo; reboot", "$(true)", "plainname"]
    layout = Layout(deploy([link(*names[:2]), link(*names[1:])], [session(names[0], names[2])]))
    lines = tc_commands.middle_ip(layout, dict.fromkeys(names, "/ns"))
    lines += tc_commands.middle_tc(layout, "netem")
    for node, next_hops in layout.next_hops().items():
        lines += tc_commands.node_ip(layout, node, next_hops) + tc_commands.node_tc(layout, node)
    assert not any(name in line for name in names for line in lines)


def test_labels_keep_safe_names_and_stay_distinct():
    labels = safe_labels(["h1", "New York", "n2", "exit", "H1", "010", "edge-1"])
    assert list(labels.values()) == ["h1", "n2x", "n2", "n4", "n5", "n6", "edge-1"]


def test_the_limit_on_open_files_is_raised_or_the_number_needed_is_named(monkeypatch):
    hosts = [f"h{number}" for number in range(600)]
    layout = Layout(deploy([link("s", host) for host in hosts], [session("s", *hosts)]))
    needed, limits = layout.open_files(), []
    assert 2 * len(hosts) < needed < 3 * len(hosts)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (256, 1024))
    monkeypatch.setattr(resource, "setrlimit", lambda _, both: limits.append(both))
    with pytest.raises(RunError, match=f"needs {needed} open files, and the hard limit is 1024"):
        builder.Network(layout)
    builder._allow_open_files(1000)
    assert limits == [(1000, 1024)]
