import hashlib
import statistics
from collections import Counter

import pytest

from topologies import Link, load, to_yaml
from topologies.errors import InputError
from topologies.generators import KINDS, generate, place_members, random_scenario
from topologies.model.timeline import Timeline

SMALL = {"two-level": {"domains": 3, "routers": 6}}


def flows(scenario):
    return Timeline(scenario).snapshot(scenario.duration_s - 1e-3).flows


@pytest.mark.parametrize("delivery", ["overlay", "multirate", "single-rate"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_member_is_reached(kind, delivery):
    scenario = generate(kind, members=5, sessions=3, delivery=delivery, **SMALL.get(kind, {}))
    assert Counter(flow.session.name for flow in flows(scenario)) == {"s1": 5, "s2": 5, "s3": 5}
    assert {session.delivery for session in scenario.sessions} == {delivery}


@pytest.mark.parametrize("kind", KINDS)
def test_the_smallest_network_is_sound_and_can_be_saved(kind, tmp_path):
    least = {"two-level": {"domains": 1, "routers": 1}, "waxman": {"routers": 1}}
    scenario = generate(kind, members=1, sessions=1, **least.get(kind, {}))
    (tmp_path / "s.yaml").write_text(to_yaml(scenario), encoding="utf-8")
    assert len(flows(scenario)) == 1
    assert load(tmp_path / "s.yaml") == scenario


def test_the_papers_experiment():
    scenario = generate("two-level", seed=1, join_interval="5s")
    receivers = scenario.sessions[0].receivers
    capacities = [link.capacity_mbps for link in scenario.links]
    assert len(scenario.nodes) == 1000 + 11
    assert 10 <= min(capacities) < 11 < 99 < max(capacities) <= 100
    assert statistics.mean(link.delay_s for link in scenario.links) == pytest.approx(0.0012, 0.01)
    assert [(r.join_s, r.min_mbps, r.max_mbps) for r in receivers] == [
        (5 * index, 1, 35) for index in range(10)
    ]
    assert scenario.duration_s == 50
    degrees = Counter(end for flow in flows(scenario) for end in (flow.sender, flow.receiver.host))
    assert max(degrees.values()) <= 4


def test_a_seed_means_the_same_on_every_python():
    def digest(scenario):
        links = [(link.between, link.capacity_mbps, link.delay_s) for link in scenario.links]
        members = [(r.host, r.parent) for s in scenario.sessions for r in s.receivers]
        return hashlib.sha256(repr((links, members)).encode()).hexdigest()[:12]

    assert digest(generate("two-level", seed=1, routers=10)) == "38e5b0d517f3"
    assert digest(random_scenario("overlay", 1)) == "30ad866ca27e"
    assert digest(random_scenario("overlay", 2)) != "30ad866ca27e"


def test_more_members_leave_the_routers_as_they_were():
    few, many = (generate("waxman", seed=4, members=members) for members in (2, 9))
    assert many.links[: len(few.links)] == few.links


def test_a_wide_range_covers_its_decades_evenly_and_drops_the_papers_limits():
    scenario = generate("two-level", capacity="1Mbit..10Gbit", routers=30)
    assert 50 < statistics.median(link.capacity_mbps for link in scenario.links) < 200
    assert {(r.min_mbps, r.max_mbps) for r in scenario.sessions[0].receivers} == {(0, None)}


def test_shapes():
    tree = generate("tree", members=9, arity=3, delivery="multirate")
    assert {len(flow.route) for flow in flows(tree)} == {4}
    assert all({"left", "right"} <= set(f.route) for f in flows(generate("dumbbell", members=1)))
    routers = [flow.route[1:-1] for flow in flows(generate("parking-lot", sessions=3))]
    assert routers == [("r0", "r1", "r2"), ("r0", "r1"), ("r1", "r2")]


def test_frames_grow_with_the_load():
    assert generate("star").frame_bytes == 1500
    assert generate("star", capacity="500Mbit").frame_bytes > 1500
    assert generate("star", capacity="500Mbit", packet_size=1000).frame_bytes == 1000


def test_placing_keeps_to_one_part_and_avoids_taken_names():
    links = [Link(between=ends, capacity=5) for ends in [("x", "y"), ("h0", "a"), ("a", "h2")]]
    scenario = place_members(links, members=4)
    assert scenario.links[:3] == tuple(links)
    assert len(flows(scenario)) == 4
    assert len(scenario.nodes) == 5 + 5

    scenario = place_members(links, members=1, hosts=["h0", "h2", "x"])
    assert set(flows(scenario)[0].route) == {"h0", "a", "h2"}
    with pytest.raises(InputError, match="need 3 connected hosts, and there are 2"):
        place_members(links, members=2, hosts=["h0", "h2", "x"])
    with pytest.raises(InputError, match="unknown node 'h22'; did you mean 'h2'"):
        place_members(links, hosts=["h22"])


@pytest.mark.parametrize("seed", range(1, 6))
def test_random_scenarios_share_links(seed):
    assert 6 <= len(flows(random_scenario("overlay", seed))) <= 10
    scenario = random_scenario("multirate", seed)
    routes = Timeline(scenario).routes
    uses = {(c, f.session.name) for f in flows(scenario) for c in routes.channels(f.route)}
    assert max(Counter(channel for channel, _ in uses).values()) >= 2


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("waxmann", {}, "did you mean 'waxman'"),
        ("star", {"member": 3}, "member: unknown option; did you mean 'members'"),
        ("star", {"arity": 3}, "arity: unknown option"),
        ("star", {"members": 0}, "members: must be greater than or equal to 1"),
        ("star", {"capacity": "9..2"}, "capacity: give a rate above 0"),
        ("star", {"capacity": "fast"}, "capacity: cannot read"),
        ("star", {"join_interval": 5}, "join_interval: .*needs its unit"),
        ("star", {"min": 3, "max": 2}, "is above max"),
        ("star", {"join_interval": "5s", "duration": "9s"}, "before the last member joins"),
        ("two-level", {"domains": 1000, "routers": 1000}, "above 100,000"),
    ],
)
def test_bad_options(kind, options, message):
    with pytest.raises(InputError, match=message):
        generate(kind, **options)
