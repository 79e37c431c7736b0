"""`congestion-count` with real packets."""

import pytest

from tests.hostapps.protocols.congestion_count import cases

pytestmark = pytest.mark.mininet


def test_real_packets_reach_the_optimum(emulate):
    run = emulate(cases.fork(utilization=0.95, duration_s=7))
    assert run.summary["worst_error"] < 0.05


def test_a_capture_has_valid_checksums_and_the_marks_that_the_router_meant(emulate):
    run = emulate(cases.marked_link("auto"), pcap=["r-h"])
    packets, right_sums, complaints = cases.checksum_verdicts(cases.capture_path(run))
    assert (right_sums, complaints) == (packets, 0)
    assert packets > 1000
    seen, meant = cases.marks(run)
    assert seen == pytest.approx(meant, abs=0.02)
    assert 0.2 < seen < 0.8
