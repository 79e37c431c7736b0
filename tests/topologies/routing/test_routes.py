from itertools import pairwise
from random import Random

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from topologies import Link, load
from topologies.model.timeline import Timeline
from topologies.routing.routes import NoRouteError, Routes


@given(st.integers(0, 10**6), st.integers(2, 12), st.integers(1, 20))
def test_routes_are_shortest_symmetric_consistent_and_blind_to_the_order(seed, nodes, edges):
    graph = nx.relabel_nodes(nx.gnm_random_graph(nodes, edges, seed), str)
    random = Random(seed)
    links = [Link(between=ends, capacity=1, delay=f"{random.random()}ms") for ends in graph.edges]
    routes, shuffled = Routes(links), Routes(random.sample(links, len(links)))
    for a in routes.links:
        hops = nx.shortest_path_length(graph, a)
        assert routes.next_hops_to(a) == {b: routes.route(b, a)[1] for b in hops if b != a}
        for b in routes.links.keys() - hops.keys():
            with pytest.raises(NoRouteError):
                routes.route(a, b)
        for b, delay_s in zip(hops, routes.delays_to_s(a, hops), strict=True):
            route = routes.route(a, b)
            assert (route[0], route[-1], len(route)) == (a, b, hops[b] + 1)
            assert all(graph.has_edge(*hop) for hop in pairwise(route))
            assert route == routes.route(b, a)[::-1] == shuffled.route(a, b)
            assert a == b or route[1:] == routes.route(route[1], b)
            assert delay_s == pytest.approx(routes.delay_s(route))


def test_phases_and_what_holds_in_each():
    settings = {
        "utilization": 0.5,
        "sessions.0.receivers.2.leave": "5s",
        "events": [{"at": "8s", "link": ["r1", "h0"], "capacity": 4}, {"at": "99s", "crash": "h1"}],
        "cross_traffic": [{"source": "h1", "destination": "h0", "rate": 1, "start": "8s"}],
    }
    timeline = Timeline(load("five-flows", settings))
    assert timeline.phases() == [(0, 5), (5, 8), (8, 20)]
    senders = {flow.receiver.host: flow.sender for flow in timeline.snapshot(5).flows}
    assert senders == {"h1": "h0", "h2": "h0", "h4": "h2", "h5": "h2"}
    assert [timeline.snapshot(t).available_mbps["h0", "r1"] for t in (7, 8)] == [3, 1.5]
