import pytest

from hostapps.multicast.membership import HOLD_S
from tests.hostapps.multicast.plain import link, run_plain, session

FORK = [link("s", "r"), link("r", "a"), link("r", "b")]


def sent_between(run, channel, start_s, end_s):
    sent = {time_s: counters.sent_bytes for time_s, counters in run.links[channel]}
    return sent.get(end_s, 0) - sent.get(start_s, 0)


def test_data_follows_joins_and_leaves_and_a_lone_source_stops():
    members = {"host": "a", "leave": "2s"}, {"host": "b", "join": "1s", "leave": "3s"}
    run = run_plain(FORK, [session("s", *members)], duration="4s")
    for phase in run.phases:
        assert list(phase.measured.values()) == pytest.approx([1] * len(phase.measured), abs=0.03)
    assert sent_between(run, ("r", "b"), 0, 1) == 0
    assert sent_between(run, ("r", "a"), 2.1, 4) == 0
    assert sent_between(run, ("s", "r"), 3.1, 4) == 0
    assert not run.nodes["s"].host.senders
    assert not run.nodes["r"].router.table.branches


def test_a_crashed_member_times_out():
    events = [{"at": "1s", "crash": "a"}]
    run = run_plain(FORK, [session("s", "a")], events=events, duration="8s")
    assert sent_between(run, ("s", "r"), 2, 2.5) > 0
    assert sent_between(run, ("s", "r"), round(1.3 + HOLD_S, 1), 8) == 0


@pytest.mark.parametrize("seed", range(3))
def test_membership_survives_lost_reports(seed):
    run = run_plain(FORK, [session("s", "a", "b")], control_loss="10%", duration="30s", seed=seed)
    assert list(run.phases[0].measured.values()) == pytest.approx([1, 1], abs=0.01)


def test_reports_on_a_link_do_not_grow_with_the_members_below():
    def report_bytes(members):
        hosts = [f"h{index}" for index in range(members)]
        links = [link("s", "r"), *(link("r", host) for host in hosts)]
        run = run_plain(links, [session("s", *hosts)], rate=0.05, duration="10s")
        return sent_between(run, ("r", "s"), 0, 10)

    assert report_bytes(40) == pytest.approx(report_bytes(1), abs=2 * 46)


def test_a_node_routes_sends_and_receives_at_once():
    links = [link("a", "b"), link("b", "c")]
    sessions = [session("a", "b", "c"), session("b", "a", "c"), session("c", "a")]
    run = run_plain(links, sessions, duration="2s")
    assert list(run.phases[0].measured.values()) == pytest.approx([1] * 5, abs=0.02)
