"""An overlay's tree after links fail: a ring of routers a to e, with one host at each."""

from itertools import pairwise

import pytest

from topologies import Scenario
from topologies.model.timeline import Timeline

RING = ["ab", "bc", "cd", "de", "ea"]


def parents(failed, receivers, at_s=1, session=(), mended=False):
    """The source is A. A failed link is named by its ends, and may be mended at 2 s."""
    ends = [*RING, *(router + router.upper() for router in "abcde")]
    events = [{"at": "1s", "link": list(failed), "capacity": 0}]
    events += [{"at": "2s", "link": list(failed), "capacity": 1}] * mended
    stream = {"name": "s", "source": "A", "delivery": "overlay", "receivers": receivers}
    document = {
        "links": [{"between": list(pair), "capacity": 1, "delay": "1ms"} for pair in ends],
        "sessions": [stream | dict(session)],
        "events": events,
    }
    flows = Timeline(Scenario(**document)).snapshot(at_s).flows
    return {flow.receiver.host: "".join(flow.route[:-1]) for flow in flows}


def chain(hosts):
    return [{"host": host, "parent": parent} for parent, host in pairwise("A" + hosts)]


@pytest.mark.parametrize(
    ("failed", "hosts", "expected"),
    [
        ("cd", "BCD", {"B": "Aab", "C": "Bbc", "D": "Aaed"}),  # B's route to D has failed too.
        ("ea", "BCD", {"B": "Aab", "C": "Bbc", "D": "Ccd"}),
        ("bc", "BCD", {"B": "Aab", "C": "Ddc", "D": "Aaed"}),  # Only C's own child can reach it.
        ("bB", "BCD", {"C": "Aabc", "D": "Ccd"}),
        ("aA", "BCD", {}),
    ],
)
def test_given_trees(failed, hosts, expected):
    assert parents(failed, chain(hosts)) == expected


def test_a_repair_brings_back_the_given_tree():
    assert parents("bc", chain("BCD"), 2, mended=True) == parents("bc", chain("BCD"), 0)


def test_a_failed_via_gives_way_to_the_usual_route():
    receivers = [{"host": "B", "via": list("aedcb")}]
    assert parents("cd", receivers, 0) == {"B": "Aaedcb"}
    assert parents("cd", receivers) == {"B": "Aab"}


def test_the_nearest_member_must_have_a_working_route_and_stays_after_a_repair():
    receivers, nearest = [{"host": host} for host in "BCD"], {"tree": "nearest"}
    assert parents("cd", receivers, 0, nearest)["D"] == "Ccd"
    assert parents("cd", receivers, 1, nearest)["D"] == "Aaed"
    assert parents("cd", receivers, 2, nearest, mended=True)["D"] == "Aaed"
    assert parents("bc", receivers, 1, nearest) == {"B": "Aab", "C": "Ddc", "D": "Aaed"}


def test_a_member_is_owed_a_rate_wherever_the_first_sessions_source_is():
    links = [("s1", "r1"), ("a", "r1"), ("r1", "r2"), ("s2", "r2"), ("b", "r2"), ("c", "r2")]
    scenario = Scenario(
        links=[{"between": ends, "capacity": 5} for ends in links],
        sessions=[
            {"name": "one", "source": "s1", "receivers": ["a", "b"]},
            {"name": "two", "source": "s2", "receivers": ["b", {"host": "c", "join": "2s"}]},
        ],
        events=[{"at": "1s", "link": ["r1", "r2"], "capacity": 0}],
    )
    snapshot = Timeline(scenario).snapshot(2)
    assert [(flow.sender, flow.receiver.host) for flow in snapshot.flows] == [
        ("s1", "a"),
        ("s2", "b"),
        ("s2", "c"),
    ]
    reason = "the link from 'r1' to 'r2' has failed, and no other member has a working route to it"
    assert snapshot.unserved == (("one", "b", reason),)


@pytest.mark.parametrize("failed", [*RING, "aA", "cC"])
@pytest.mark.parametrize("session", [{}, {"tree": "nearest", "max_degree": 2}])
def test_every_member_with_a_way_is_in_the_tree(failed, session):
    cut_off = {"aA": "BCDE", "cC": "C"}.get(failed, "")
    assert set(parents(failed, list("BCDE"), session=session)) == set("BCDE") - set(cut_off)
