"""Merging and delegation on the paper's Fig. 3."""

from itertools import pairwise

import pytest

from hostapps.protocols.overlay_price.notices import Duplex, Join, Preference
from hostapps.protocols.overlay_price.server.duties import Duties
from hostapps.protocols.overlay_price.server.links import LinkMap, merge
from hostapps.protocols.overlay_price.server.tree import Flow, Tree

H0, H1, H2, H3, H4, H5, R1, R2 = 10, 11, 12, 13, 14, 15, 21, 22
ROUTES = [(H0, R1, H1), (H0, R1, H2), (H2, R1, R2, H3), (H3, R2, H4), (H3, R2, H5)]


def member(receiver, *parents):
    return Flow(receiver, receiver, Join(1, H0, parents, None, None, Preference(None, (), 0, None)))


def figure_3():
    tree, links = Tree(H0), LinkMap()
    tree.flows = {route[-1]: member(route[-1], route[0]) for route in ROUTES}
    assert not list(tree.attach())
    for route in ROUTES:
        tree.flows[route[-1]].hops = tuple(pairwise(route))
        for hop in pairwise(route):
            links.learn_duplex(hop, Duplex.SHARED)
    return list(tree.flows.values()), links


def test_links_with_the_same_flows_merge():
    flows, _ = figure_3()
    merged = merge(flows, lambda hop: hop)
    assert [link.channels for link in merged if len(link.channels) > 1] == [
        [(H2, R1), (R1, R2), (R2, H3)]
    ]


@pytest.mark.parametrize(
    ("sender_owns", "expected"),
    [
        (False, {H1: H1, H2: H2, H3: H3, H4: H4, H5: H5, R1: H3}),
        (True, {H0: H0, H1: H0, H2: H2, H3: H3, H4: H3, H5: H3, R1: H2}),
    ],
)
def test_delegates_follow_the_two_rules(sender_owns, expected):
    """A link is named here by its lower address: its host, or R1 for the one between routers."""
    flows, links = figure_3()
    assignments = Duties(links, sender_owns).assign(flows)
    delegates = {
        hop[0]: host
        for host, assignment in assignments.items()
        for duty in assignment.delegations
        for hop, _, _ in duty.channels
    }
    assert expected.items() <= delegates.items()
    assert delegates[H0] in ((H0,) if sender_owns else (H1, H2))


def test_hosts_that_name_each_other_as_parents_still_hang_from_the_source():
    tree = Tree(H0)
    tree.flows = {H1: member(H1, H2), H2: member(H2, H1)}
    list(tree.attach())
    assert {host: flow.sender for host, flow in tree.flows.items()} == {H1: H2, H2: H0}
