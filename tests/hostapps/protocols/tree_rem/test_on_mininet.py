import numpy as np
import pytest
from scapy.layers.inet import IP

from hostapps.protocols.tree_rem import FORMAT, RemData
from hostapps.wire import CE, ECT
from tests.hostapps.protocols.tree_rem import cases

pytestmark = pytest.mark.mininet


@pytest.mark.parametrize("marks", ["sum", "or"])
def test_real_marks_carry_the_link_price_and_bring_the_optimum(emulate, marks):
    run = emulate(cases.fork(), settings={"protocol.marks": marks}, duration="7s", pcap=["r-a"])
    assert run.summary["worst_error"] < 0.1
    frames = FORMAT.read_capture(run.folder / run.summary["captures"][0]["file"])
    data = [frame for frame in frames[len(frames) // 2 :] if RemData in frame]
    assert {frame[IP].tos for frame in data} == {ECT, CE}
    prices = run.reports.query("metric == 'link_price' and link_to == 'a' and time_s > 3.5")
    meant = [1 - np.exp(-prices.value.mean() / frame[RemData].price_unit) for frame in data]
    seen = [frame[IP].tos == CE for frame in data]
    assert np.mean(seen) == pytest.approx(np.mean(meant), abs=0.03)


def test_a_min_delay_session_shares_evenly_with_tcp(emulate):
    (phase,) = emulate(cases.beside_tcp(1, "cubic", "14s")).summary["phases"]
    rates_mbps = phase["receivers"][0]["measured_mbps"], phase["tcp_flows"][0]["measured_mbps"]
    assert rates_mbps == pytest.approx((3, 3), rel=0.2)
