"""A link with `capacity: 0` carries nothing, in both engines, until it is mended."""

import pytest

from emulation.engines import sim
from tests.emulation.engines.mininet.fixed_rate import Recorder, deploy, link, record_valid, session


def simulate(deployment):
    recorder = Recorder()
    sim.run(deployment, recorder)
    return recorder


@pytest.mark.parametrize("run", [simulate, pytest.param(record_valid, marks=pytest.mark.mininet)])
def test_a_failed_link_carries_nothing_until_it_is_mended(run):
    links = [link("a", "r"), link("r", "b"), link("r", "c", duplex="shared"), link("r", "d")]
    events = [
        {"at": at, "link": [host, "r"], "capacity": capacity}
        for host in "bc"
        for at, capacity in (("0.5s", 0), ("1.5s", 1))
    ]
    deployment = deploy(links, [session("a", *"bcd")], rate=2, duration="3s", events=events)
    assert [flow.receiver.host for flow in deployment.timeline.snapshot(1.0).flows] == ["d"]
    recorded = run(deployment)
    assert [recorded.received_mbps(host, 0.9, 1.4) for host in "bc"] == [0, 0]
    assert recorded.received_mbps("d", 0.9, 1.4) == pytest.approx(2, rel=0.1)
    assert [recorded.received_mbps(host, 2, 3) for host in "bc"] == pytest.approx([1, 1], rel=0.05)
