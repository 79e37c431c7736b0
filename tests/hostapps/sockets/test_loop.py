import socket
from functools import partial

import pytest

from hostapps.sockets import Loop
from hostapps.sockets.loop import GRACE_S, Batching, Lag


@pytest.mark.parametrize("batch_s", [0.0, 0.002])
def test_timers_fire_in_order_and_never_early(batch_s):
    loop = Loop(Batching(batch_s, 0.0009))
    fired = []
    times_s = [loop.now() + index // 2 * 0.0003 for index in range(600)]
    for index in sorted(range(600), key=lambda index: -times_s[index]):
        loop.call_at(times_s[index], partial(lambda index, now: fired.append((index, now)), index))
    loop.call_at(times_s[-1], lambda now: loop.stop())
    loop.run()
    assert [index for index, _ in fired] == list(range(600))
    assert all(now >= times_s[index] for index, now in fired)


def test_a_timer_that_keeps_setting_itself_lets_sockets_in():
    loop = Loop()
    near, far = socket.socketpair()
    turns = []

    def again(now):
        turns.append(now)
        assert len(turns) < 100
        far.send(b".")
        loop.call_at(0.0, again)

    with near, far:
        loop.watch(near, lambda now: loop.stop())
        loop.call_at(0.0, again)
        loop.run()
    assert len(turns) == 1
    assert loop.lag.behind_s < 1, "a timer set for the past counted as late"


def test_lag_counts_a_stall_once_however_much_waited():
    lag = Lag()
    for due_s in (1.0, 1.02, 1.05):
        lag.record(due_s, 1.1)
    lag.record(2.0, 2.0 + GRACE_S / 2)
    assert lag.behind_s == pytest.approx(0.1 - GRACE_S)
