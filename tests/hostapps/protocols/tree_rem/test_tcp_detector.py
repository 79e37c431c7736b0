from types import SimpleNamespace

from hostapps.protocols.tree_rem.auto.tcp import TcpDetector
from hostapps.protocols.tree_rem.packets import SourceState


def verdicts(seconds):
    """Whether TCP is detected on 10 Mbit/s after each second of (data, other, backlog)."""
    detector = TcpDetector()
    link = SimpleNamespace(capacity_mbps=10, frame_bytes=1500, interval_s=1.0, other_bytes=0)
    for link.data_mbps, other_mbps, link.backlog_bytes in seconds:
        link.other_bytes += other_mbps * 125_000
        detector.observe(link, [SourceState(0, link.data_mbps, 1.0, min_mbps=0.1)])
        yield detector.detected


TAKEOVER = [(8, 2, 60_000), (7, 3, 60_000), (6, 4, 60_000)]


def test_traffic_that_grows_into_the_free_capacity_is_tcp_until_it_stops():
    assert list(verdicts([*TAKEOVER, (5, 5, 9_000), (5, 0, 0)])) == [0, 0, 1, 1, 0]


def test_traffic_that_has_already_taken_everything_is_tcp():
    assert list(verdicts([(0.1, 9.9, 60_000)] * 2)) == [0, 1]


def test_constant_traffic_is_not_tcp_even_while_a_queue_drains():
    assert not any(verdicts([(10, 0, 3_000), (9, 2, 90_000), *[(5.5, 4, 50_000)] * 8]))


def test_detection_ends_if_the_traffic_ignores_loss_or_leaves_its_share_unused():
    for second in ((5, 8, 90_000), (5, 2, 0)):
        assert list(verdicts(TAKEOVER + [second] * 3)) == [0, 0, 1, 1, 1, 0]
