"""Merging and delegation on the paper's Fig. 3, several servers, and the time to set up."""

import math
from itertools import pairwise
from random import Random

import pytest

from hostapps.protocols.overlay_price.notices import Flow, Join, Preference
from hostapps.protocols.overlay_price.server.duties import Duties
from hostapps.protocols.overlay_price.server.links import merge
from hostapps.protocols.overlay_price.server.tree import Member, Tree
from tests.hostapps.protocols.overlay_price.cases import OVERLAY
from tests.support import simulate
from topologies import Scenario
from topologies.generators import generate

H0, H1, H2, H3, H4, H5, R1, R2 = 10, 11, 12, 13, 14, 15, 21, 22
ROUTES = [(H0, R1, H1), (H0, R1, H2), (H2, R1, R2, H3), (H3, R2, H4), (H3, R2, H5)]


def flow(route, generation=0):
    return Flow(generation, route[-1], route[0], route[-1], tuple(pairwise(route)))


def delegates(flows, sender_owns=False):
    """By link, which is named by its lower address: its host, or R1 for the one between routers."""
    links, duties = merge(flows, lambda hop: True), Duties(sender_owns)
    return {channel.hop[0]: duties.delegate(link) for link in links for channel in link.channels}


def test_links_with_the_same_flows_merge():
    merged = merge([*map(flow, ROUTES)], lambda hop: False)
    hops = [[channel.hop for channel in link.channels] for link in merged]
    assert [(H2, R1), (R1, R2), (R2, H3)] in hops


@pytest.mark.parametrize(
    ("sender_owns", "expected"),
    [
        (False, {H1: H1, H2: H2, H3: H3, H4: H4, H5: H5, R1: H3}),
        (True, {H0: H0, H1: H0, H2: H2, H3: H3, H4: H3, H5: H3, R1: H2}),
    ],
)
def test_delegates_follow_the_two_rules(sender_owns, expected):
    chosen = delegates([*map(flow, ROUTES)], sender_owns)
    assert expected.items() <= chosen.items()
    assert chosen[H0] in ((H0,) if sender_owns else (H1, H2))


def test_the_three_channels_of_a_link_have_one_delegate():
    links, duties = merge([*map(flow, ROUTES)], None), Duties(False)
    at_h2 = [link for link in links for c in link.channels if set(c.hop) == {R1, H2}]
    assert len(at_h2) == 3
    assert {duties.delegate(link) for link in at_h2} == {H2}


def test_members_of_a_large_session_find_the_nearest_with_few_pings():
    random = Random(1)
    places = {host: (random.random(), random.random()) for host in range(1, 402)}
    tree, pings = Tree(1), 0
    for host in list(places)[1:]:
        join = Join(1, (), None, None, Preference((1, 1, 0), (), 0, None))
        tree.members[host] = Member(host, host, join)

    def ranked(host, candidates):
        return tuple(sorted(candidates, key=lambda other: math.dist(places[host], places[other])))

    for _ in range(3):
        for member, candidates in tree.attach():
            member.ranking = ranked(member.address, candidates)[:12]
            pings += len(candidates)
    exact = [m.way.sender == ranked(host, range(1, host))[0] for host, m in tree.members.items()]
    assert sum(exact) > 0.9 * len(exact)
    assert pings <= 80 * len(exact)


def test_a_join_moves_no_delegate():
    old = [*map(flow, ROUTES)]
    for newcomer in range(30, 50):
        joined = delegates([*old, flow((H0, R1, R2, newcomer), generation=1)])
        assert delegates(old).items() <= joined.items()


def test_hosts_that_name_each_other_as_parents_still_hang_from_the_source():
    tree = Tree(H0)
    for host, parent in ((H1, H2), (H2, H1)):
        join = Join(1, (parent,), None, None, Preference((1, 1, 0), (), 0, None))
        tree.members[host] = Member(host, host, join)
    tree.attach()
    assert {host: member.way.sender for host, member in tree.members.items()} == {H1: H2, H2: H0}


@pytest.mark.parametrize("owner", ["receiver", "sender"])
def test_sessions_with_their_own_servers_have_one_delegate_for_a_link(owner):
    ends = [(f"s{n}", "left") for n in (1, 2, 3)] + [("right", f"h{n}") for n in (1, 2, 3)]
    scenario = Scenario(
        defaults={"link": {"capacity": 10, "delay": "5ms"}},
        links=[{"between": ["left", "right"], "capacity": 3}, *({"between": e} for e in ends)],
        sessions=[
            {"name": f"s{n}", "source": f"s{n}", "receivers": [{"host": f"h{n}", "weight": n}]}
            for n in (1, 2, 3)
        ],
        protocol={"name": "overlay-price", "owner": owner},
        duration="12s",
    )
    run = simulate(scenario)
    hop = tuple(run.deployment.addresses[name] for name in ("left", "right"))
    duties = [duty for node in run.nodes.values() for duty in node.host._duties.delegations]
    (shared,) = (duty for duty in duties if hop in (channel.hop for channel in duty.channels))
    assert len(shared.flows) == 3
    assert run.phases[0].worst_error < 0.05


def test_a_hundred_members_on_slow_links_set_up_within_ten_seconds():
    scenario = generate("waxman", members=100, routers=100, seed=1, capacity="0.3..1")
    assert scenario.sessions[0].tree == "nearest"
    assert simulate(scenario, {**OVERLAY, "duration": "0.2s"}).outcome.set_up_s < 10
