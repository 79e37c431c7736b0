"""Overlay scenarios that tests and benchmarks share."""

from topologies import Scenario, load
from topologies.generators import random_scenario

OVERLAY = {"protocol.name": "overlay-price"}


def random_overlay(seed, owner="receiver", **settings):
    """A small random scenario that runs `overlay-price`, with further settings applied."""
    return load(random_scenario("overlay", seed), {**OVERLAY, "protocol.owner": owner, **settings})


def late_member_without_server():
    """r1-r2 fails, which parts session two from session one. Then c joins that session."""
    ends = [("s1", "r1"), ("a", "r1"), ("r1", "r2"), ("s2", "r2"), ("b", "r2"), ("c", "r2")]
    return Scenario(
        links=[{"between": pair, "capacity": 5, "delay": "2ms"} for pair in ends],
        sessions=[
            {"name": "one", "source": "s1", "receivers": ["a"]},
            {"name": "two", "source": "s2", "receivers": ["b", {"host": "c", "join": "6s"}]},
        ],
        events=[capacity_event("3s", ["r1", "r2"], 0)],
        protocol="overlay-price",
        duration="16s",
    )


def capacity_event(at, link, capacity):
    return {"at": at, "link": link, "capacity": capacity}


def first_probes(run):
    """What a `tests.support` run knew of each channel at its start: (Mbit/s, is exact)."""
    channel = run.deployment.routes.channel
    return {
        channel(*link): (points[0][1], metric == "probed_mbps")
        for (metric, _, _, link), points in run.series.items()
        if metric.startswith("probed") and points[0][0] == 0
    }


def crash(host, at_s=3):
    """Settings for a crash, and a phase of 10 s after it."""
    return {"events": [{"at": f"{at_s}s", "crash": host}], "duration": f"{at_s + 10}s"}


def outage(link, at_s=3, phase_s=10):
    """Settings for a link that fails and is mended, with a phase after each."""
    times = (f"{at_s}s", f"{at_s + phase_s}s")
    changes = zip(times, (0, link.capacity_mbps), strict=True)
    events = [capacity_event(at, list(link.between), capacity) for at, capacity in changes]
    return {"events": events, "duration": f"{at_s + 2 * phase_s}s"}


def dumbbell(capacity_mbps, queue=None):
    """Two receivers of one source behind the link r1-r2."""
    rates = {("s", "r1"): 50, ("r1", "r2"): capacity_mbps, ("r2", "a"): 50, ("r2", "b"): 50}
    return Scenario(
        links=[
            {"between": ends, "capacity": rate, "delay": "10ms", "queue": queue}
            for ends, rate in rates.items()
        ],
        sessions=[{"name": "tv", "source": "s", "receivers": ["a", "b"]}],
        protocol="overlay-price",
    )


def two_branches(delay):
    """Two relays, each with one child."""
    rates = {("s", "r1"): 10, ("r1", "r2"): 6, ("r2", "r3"): 8, ("r1", "a"): 5}
    rates |= {("r2", "b"): 10, ("r3", "c"): 3, ("r3", "d"): 10}
    receivers = ["a", "b", {"host": "c", "parent": "b"}, {"host": "d", "parent": "a"}]
    return Scenario(
        links=[{"between": ends, "capacity": rate, "delay": delay} for ends, rate in rates.items()],
        sessions=[{"name": "tv", "source": "s", "receivers": receivers}],
        protocol="overlay-price",
    )
