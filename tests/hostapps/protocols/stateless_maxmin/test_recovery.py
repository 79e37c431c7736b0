"""The published counters are hard state. Those of `auto` mend."""

import pytest

from hostapps.node import Node
from hostapps.protocols.stateless_maxmin.auto.audit import AuditedSum
from hostapps.protocols.stateless_maxmin.auto.junction import answers_owed
from hostapps.protocols.stateless_maxmin.auto.slope import SlopeEstimator
from hostapps.protocols.stateless_maxmin.packets import ANSWER, WITHDRAW, Query
from tests.hostapps.protocols.stateless_maxmin.networks import line, link, scenario, session
from tests.support import simulate


def one_of_two_goes(tuning, leave=None, **keys):
    """The rate of the session that stays on a 2 Mbit/s link below which the other one ends."""
    # The queue is long so that no rate packet is lost but those that a test loses.
    links = [*line(9, 2, queue=1000), link("n2", "stays", 9), link("n2", "goes", 9)]
    sessions = [session("x", "n0", "stays"), session("y", "n0", {"host": "goes", "leave": leave})]
    run = scenario(links, sessions, tuning, utilization=0.9, **{"duration": "8s"} | keys)
    return simulate(run).phases[-1].measured["x", "stays"]


@pytest.mark.parametrize("tuning", ["auto", "paper"])
def test_a_leave_frees_its_share(tuning):
    assert one_of_two_goes(tuning, leave="2s") == pytest.approx(1.8, rel=0.03)


@pytest.mark.parametrize(("tuning", "rate"), [("auto", 1.8), ("paper", 0.9)])
def test_only_auto_recovers_from_one_lost_leave_message(tuning, rate, monkeypatch):
    monkeypatch.setattr(
        Node, "_send_overhead", lambda _, kind, size, send: kind == WITHDRAW or send()
    )
    assert one_of_two_goes(tuning, leave="2s") == pytest.approx(rate, rel=0.03)


@pytest.mark.parametrize(("tuning", "duration", "rate"), [("auto", 8, 1.8), ("paper", 18, 0.9)])
def test_only_auto_recovers_from_a_vanished_receiver(tuning, duration, rate):
    events = [{"at": "2s", "crash": "goes"}]
    measured = one_of_two_goes(tuning, events=events, duration=f"{duration}s")
    assert measured == pytest.approx(rate, rel=0.03)


def test_a_vanished_source_frees_the_links_below_a_junction():
    links = [link("gone", "n0", 9), *line(9, 2), link("n1", "side", 9)]
    sessions = [session("x", "gone", "n2", "side"), session("y", "n0", "n2")]
    run = scenario(links, sessions, events=[{"at": "2s", "crash": "gone"}], duration="10s")
    assert simulate(run).phases[-1].measured["y", "n2"] == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize(("loss", "seed"), [("2%", 1), ("10%", 2), ("10%", 3), ("30%", 3)])
def test_auto_holds_its_rates_while_control_packets_are_lost(loss, seed):
    settings = {"control_loss": loss, "seed": seed, "duration": "8s"}
    assert simulate("forked-max-min", settings).phases[0].worst_error < 0.05


def test_a_live_receiver_keeps_its_rate_while_no_answer_gets_through(monkeypatch):
    def send_overhead(node, kind, size, send):
        if kind != ANSWER or node._backend.now() < 1:
            send()

    monkeypatch.setattr(Node, "_send_overhead", send_overhead)
    run = simulate(scenario(line(9, 1), [session("x", "n0", "n2")]))
    assert run.phases[0].measured["x", "n2"] == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize(
    ("previous", "retries", "copies"),
    [(0, 0, 1), (0, 1, 1), (3, 4, 1), (4, 4, 1), (3, 8, 5), (9, 0, 1), (9, 3, 3), (0, 255, 16)],
)
def test_answers_make_up_for_lost_retries_and_no_more(previous, retries, copies):
    assert answers_owed(Query(retries=retries), Query(retries=previous)) == copies


def audited_after(seconds, declared, sent):
    """Sessions send 50 packets a second at the rates `sent`, whatever was declared."""
    total = AuditedSum()
    total.declare(declared, 0.0)
    for tick in range(1, seconds * 100):
        for index, rate in enumerate(sent):
            if (tick + index) % 2:
                total.observe(rate, 0.02)
        if tick % 5 == 0:
            total.audit(tick / 100)
    return total.value


def test_a_right_sum_is_left_exact():
    assert audited_after(5, declared=3.5, sent=[1, 2, 0.5]) == 3.5


@pytest.mark.parametrize("declared", [-1, 0, 3.3, 9])
def test_a_wrong_sum_is_mended(declared):
    assert audited_after(3, declared, sent=[1, 2, 0.5]) == pytest.approx(3.5, rel=0.005)


def test_a_slope_follows_a_bend_but_not_a_jump():
    jump, bend = SlopeEstimator(), SlopeEstimator()
    for tick in range(60):
        now = tick / 20
        jump.sample(0 if now < 2 else 50, ripple=1, now=now)
        bend.sample(30 * max(0, now - 2), ripple=1, now=now)
        assert jump.slope == 0
    assert bend.slope == pytest.approx(30)
