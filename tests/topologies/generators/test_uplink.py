"""The option that makes members' access links slower upwards."""

import pytest

from topologies import InputError, Link, to_yaml
from topologies.generators import KINDS, generate, place_members, random_scenario

LINKS = [Link(between=("a", "b"), capacity=8)]
MAKERS = {
    **{kind: lambda kind=kind, **o: generate(kind, **o) for kind in KINDS},
    "two-level": lambda **o: generate("two-level", domains=2, routers=5, **o),
    "overlay": lambda **o: random_scenario("overlay", 1, **o),
    "multirate": lambda **o: random_scenario("multirate", 1, **o),
    "placed": lambda **o: place_members(LINKS, **o),
}


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_only_the_way_up_from_each_member_is_slower(make):
    plain, slow = make(), make(uplink="25%")
    assert "reverse" not in to_yaml(plain)
    assert slow.sessions == plain.sessions
    members = {receiver.host for session in plain.sessions for receiver in session.receivers}
    for before, link in zip(plain.links, slow.links, strict=True):
        if (host := link.between[1]) not in members:
            assert link == before
            continue
        assert (link.capacity_mbps, link.duplex) == (before.capacity_mbps, "full")
        assert link.seen_from(host).capacity_mbps == pytest.approx(
            link.capacity_mbps / 4, rel=0.005
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"uplink": 0}, "uplink: must be greater than 0"),
        ({"uplink": 33}, "uplink: .* write 33%"),
        ({"uplink": "33%", "duplex": "shared"}, "uplink needs duplex full"),
        ({"uplink": "33%", "hosts": ["a", "b"]}, "uplink: with hosts, no access links"),
    ],
)
def test_an_uplink_that_cannot_be_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        place_members(LINKS, members=1, **options)
