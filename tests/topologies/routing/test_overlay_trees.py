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
        ("ea", "BCD", {"B": "Aab", "C": "Bbc", "D": "Ccd"}),  # D keeps C without the server.
        ("bc", "BCD", {"B": "Aab", "D": "Aaed"}),  # C needs a new parent, and has no server.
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
    assert parents("bc", receivers, 1, nearest) == {"B": "Aab", "D": "Aaed"}
