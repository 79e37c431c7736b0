"""Members on a network's own hosts, and on new ones."""

from dataclasses import replace

import pytest
from mininet.topo import Topo

import faircast
from topologies import InputError, read_network
from topologies.generators import place_members

HOSTS = {"h1", "h2", "h3", "h4"}


class Ring(Topo):
    def build(self, linux_router=False):
        ring = [self.addSwitch(f"s{i}") for i in range(1, 4)]
        ring.append(self.addHost("r") if linux_router else self.addSwitch("s4"))
        for i, switch in enumerate(ring):
            self.addLink(switch, ring[i - 1], bw=5)
            self.addLink(self.addHost(f"h{i + 1}"), switch, bw=10)


RING = read_network(Ring())


def placed(scenario):
    (session,) = scenario.sessions
    return [session.source, *(receiver.host for receiver in session.receivers)]


@pytest.mark.parametrize("settings", [{}, {"members": 3}, {"hosts": "[h1,h2,h3,h4]"}])
def test_members_go_on_the_files_hosts(settings):
    scenario = faircast.new(network=read_network(RING, fastest=20), settings=settings)
    assert sorted(placed(scenario)) == sorted(HOSTS)
    assert len(scenario.links) == len(RING.links)


@pytest.mark.parametrize("hosts", ["[s1, h2]", "s1,h2", " ['s1', \"h2\"]", ("s1", "h2")])
def test_hosts_as_set_gives_them(hosts):
    assert set(placed(faircast.new(network=RING, settings={"hosts": hosts}))) == {"s1", "h2"}


@pytest.mark.parametrize(
    ("hosts", "message"),
    [("[h1, h2", "hosts: cannot read"), ("h1", "need 2 connected hosts"), ("[h1,h9]", "'h9'")],
)
def test_bad_hosts(hosts, message):
    with pytest.raises(InputError, match=message):
        place_members(RING, hosts=hosts)


def test_missing_hosts_are_added_to_switches_with_a_note():
    scenario = faircast.new(network=RING, settings={"members": 5, "uplink": "50%"})
    assert set(placed(scenario)) == HOSTS | {"h0", "h5"}
    assert scenario.links[:8] == RING.links
    assert {link.between[0][0] for link in scenario.links[8:]} == {"s"}
    assert "added 2 hosts on new links, as the network has too few hosts" in scenario.notes[-1]


def test_a_linux_router_is_a_member_only_if_it_must_be():
    network = read_network(Ring(linux_router=True))
    assert set(placed(scenario := place_members(network))) == HOSTS
    assert scenario.notes[0].endswith("so members were not drawn from them: r")
    assert set(placed(scenario := place_members(network, members=4))) == HOSTS | {"r"}
    assert scenario.notes[0].endswith("but members were drawn from them: r")


def test_an_option_for_new_links_is_not_dropped_in_silence():
    assert place_members(RING, uplink="50%").notes[0].startswith("`uplink` changes nothing")


@pytest.mark.parametrize(
    ("network", "options"), [(replace(RING, hosts=()), {}), (RING, {"hosts": "[]"})]
)
def test_new_hosts_are_where_they_are_for_bare_links(network, options):
    scenario = place_members(network, members=3, seed=4, **options)
    before = place_members(RING.links, members=3, seed=4)
    assert (scenario.links, scenario.sessions) == (before.links, before.sessions)
    assert not HOSTS & set(placed(scenario))
    assert scenario.notes[0].startswith("added 4 hosts on new links")
