"""Routers that answer traceroute slowly, partly or never."""

from collections import defaultdict
from dataclasses import replace

import pytest

from hostapps.protocols.overlay_price import PROTOCOL
from tests.support import simulate
from topologies import Scenario

MEMBERS = [f"h{n}" for n in range(8)]
SCENARIO = Scenario(
    defaults={"link": {"capacity": 10, "delay": "2ms"}},
    links=[
        {"between": ["s", "r1"]},
        {"between": ["r1", "r2"], "capacity": 4},
        {"between": ["r2", "r3"]},
        *({"between": ["r3", host]} for host in MEMBERS),
    ],
    sessions=[{"name": "tv", "source": "s", "receivers": MEMBERS}],
    protocol="overlay-price",
    duration="24s",
)


def rate_limited():
    """As Linux: a token bucket of 6 answers, and one more each second."""
    full_at_s = defaultdict(float)

    def answer(quoted, router, now):
        if full_at_s[router] > now + 5:
            return None
        full_at_s[router] = max(full_at_s[router], now) + 1
        return quoted

    return answer


CASES = {
    "rate limit": (rate_limited, ["r1", "r2", "r3"]),
    "8 bytes": (lambda: lambda quoted, *_: quoted._replace(payload=b""), ["r1", "r2", "r3"]),
    "one silent": (lambda: lambda quoted, router, _: router != "r2" and quoted, ["r1", "r3"]),
    "all silent": (lambda: lambda *_: None, []),
}


def run_with(answer, settings=None):
    """`answer(quoted, router, now)` gives what a host gets of a router's answer, if anything."""
    names = simulate(SCENARIO, {"duration": "0.1s"}).deployment.names

    def make_host(config, options, io):
        host = PROTOCOL.host(config, options, io)
        expired = host.expired

        def filtered(quoted, now):
            if quoted := answer(quoted, names[quoted.source], now):
                expired(quoted, now)

        host.expired = filtered
        return host

    return simulate(SCENARIO, settings, replace(PROTOCOL, host=make_host))


@pytest.mark.parametrize("case", CASES)
def test_routes_hold_the_routers_that_can_be_found_and_the_link_is_filled(case):
    make_answer, routers = CASES[case]
    run = run_with(make_answer())
    assert run.outcome.set_up_s < 10
    for flow in run.nodes["s"].host._server._own:
        assert [run.deployment.names[far] for _, far in flow.hops[:-1]] == routers
    assert sum(run.phases[0].measured.values()) == pytest.approx(4, rel=0.1)
