"""Two single-rate sessions follow a cut in capacity, behind a queue of 100 frames."""

import numpy as np
import pytest

from tests.support import simulate

CUT_S, SETTLED_S, END_S = 4, 9, 13
CROSS_TRAFFIC = {"source": "s1", "destination": "h1", "rate": 1}
CUT = {"at": f"{CUT_S}s", "link": ["r1", "r2"], "one_way": True}
CASES = {
    "alone": {"events": [CUT | {"capacity": 1}]},
    "beside-cross-traffic": {"events": [CUT | {"capacity": 2}], "cross_traffic": [CROSS_TRAFFIC]},
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("protocol", ["tree-rem", "fair-share"])
def test_5_s_after_a_cut_the_rates_are_right_and_the_queue_is_short(protocol, case):
    settings = {"protocol.name": protocol, "sessions.*.delivery": "single-rate"}
    run = simulate("rfc8867-5.2", {**settings, **CASES[case], "duration": f"{END_S}s"})
    for session in ("flow1", "flow2"):
        requests = run.series["requested_mbps", session, None, None]
        for second in range(SETTLED_S, END_S):
            rates_mbps = np.interp(np.linspace(second, second + 1), *zip(*requests, strict=True))
            assert rates_mbps.mean() == pytest.approx(0.5, rel=0.05)
    late = [counters for at_s, counters in run.links["r1", "r2"] if at_s > SETTLED_S]
    assert max(counters.backlog_bytes for counters in late) < 10 * 1500  # Of 100 frames.
    assert late[-1].dropped_packets == late[0].dropped_packets
    assert run.phases[-1].worst_error < 0.03  # So next to nothing is shed, either.
