import pytest

from emulation.engines.links.shaping import TokenBucket


def frames_sent_at_once(bucket, now):
    sent = 0
    while bucket.ready_s <= now:
        bucket.consume(900, now)
        sent += 1
    return sent


@pytest.mark.parametrize(("min_burst_s", "frames"), [(0.0, 5), (0.01, 12)])
def test_a_bucket_saves_no_more_than_its_burst_however_long_it_is_idle(min_burst_s, frames):
    """The burst is 4,000 or 10,000 bytes, and the last frame takes the balance below zero."""
    bucket = TokenBucket(900, min_burst_s)
    bucket.set_rate(8)
    assert [frames_sent_at_once(bucket, now) for now in (0.0, 60.0)] == [frames, frames]


def test_frames_that_wait_leave_at_the_rate():
    bucket = TokenBucket(900)
    bucket.set_rate(8)
    frames_sent_at_once(bucket, 0.0)
    first_s = bucket.ready_s
    for _ in range(1000):
        bucket.consume(900, bucket.ready_s)
    assert bucket.ready_s - first_s == pytest.approx(0.9)
