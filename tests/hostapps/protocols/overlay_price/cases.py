"""Overlay scenarios that tests and benchmarks share."""

from topologies import load
from topologies.generators import random_scenario

OVERLAY = {"protocol.name": "overlay-price"}


def random_overlay(seed, owner="receiver", **settings):
    return load(random_scenario("overlay", seed), {**OVERLAY, "protocol.owner": owner, **settings})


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
