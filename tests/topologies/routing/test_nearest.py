from random import Random

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from topologies import Link
from topologies.routing.nearest import NearestMemberIndex
from topologies.routing.routes import Routes


@given(st.integers(0, 10**6), st.integers(2, 25), st.integers(0, 12))
def test_the_index_agrees_with_a_linear_search_and_prefers_the_first_added(
    seed, nodes, extra_links
):
    random = Random(seed)
    graph = nx.gnm_random_graph(nodes, extra_links, seed)
    graph.add_edges_from((node, random.randrange(node)) for node in range(1, nodes))
    delays = random.choice([["0ms"], ["0ms", "1ms"], ["0.1ms", "0.2ms", "0.3ms", "7ms"]])
    routes = Routes(
        Link(between=(str(a), str(b)), capacity=1, delay=random.choice(delays))
        for a, b in graph.edges
    )
    first, *others = random.sample(list(routes.links), nodes)
    members = [first]
    index = NearestMemberIndex(routes, members.__contains__)
    index.add(members)
    for host in others:
        delays_s = routes.delays_to_s(host, members)
        assert index.nearest_to(host) == members[delays_s.index(min(delays_s))]
        if random.random() < 0.4:
            members.remove(random.choice(members))
        members.append(host)
        index.add([host])


def test_no_member_in_reach_is_an_error():
    links = [Link(between=ends, capacity=1) for ends in (("a", "b"), ("c", "d"))]
    index = NearestMemberIndex(Routes(links), lambda member: True)
    index.add(["a"])
    with pytest.raises(LookupError, match="in reach of 'c'"):
        index.nearest_to("c")
