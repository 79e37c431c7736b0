"""Flow owners and link delegates in synchronous rounds, without packets."""

import math
import struct
from dataclasses import replace
from itertools import islice
from random import Random

import pytest

from emulation.api.lockstep import Lockstep, Overlay, settle
from emulation.optimum import solve_snapshot
from hostapps.protocols.overlay_price.pricing import (
    FlowReport,
    LinkPrice,
    flow_owner,
    link_delegate,
    role_makers,
)
from hostapps.protocols.overlay_price.pricing.auto.damper import OscillationDamper
from hostapps.utility import AlphaFair
from topologies import load
from topologies.generators import generate, random_scenario
from topologies.model.scenario import Choice
from topologies.model.timeline import Timeline

FIVE_FLOWS = [2, 4, 4, 2, 2]


def case(scenario):
    """The scenario's overlay at time 0, and its optimal rates."""
    snapshot = Timeline(scenario).snapshot(0)
    rates = solve_snapshot(snapshot, Choice()).rates_mbps
    return Overlay.of(snapshot), [rates[f.session.name, f.receiver.host] for f in snapshot.flows]


def five_flows():
    return Overlay.of(Timeline(load("five-flows")).snapshot(0))


def after(lockstep, rounds):
    """Run this many rounds, and return the last one's rates."""
    return list(islice(lockstep, rounds))[-1]


def on_the_wire(message):
    """Check that a message fits its float32 fields, and round it as sending it would."""
    assert min(message) >= 0
    assert sum(message) < 3e38
    layout = f"{len(message)}f"
    return type(message)(*struct.unpack(layout, struct.pack(layout, *message)))


def test_the_papers_equations():
    link = link_delegate(0.1)
    assert link.update(6, {1: FlowReport(5), 2: FlowReport(4)}).price == pytest.approx(0.3)
    assert link.update(6, {1: FlowReport(1)}).price == 0

    owner = flow_owner(AlphaFair(), 3, 35, 0.1)
    report = owner.update({1: LinkPrice(0.3)}, FlowReport(2), {7: FlowReport(4, 0.1)}, 100)
    assert owner.relay_price == pytest.approx(0.1)
    assert report.rate_mbps == pytest.approx(1 / (0.3 + 0.1 - 0.2))
    assert owner.update({}, None, {7: FlowReport(9, 1)}, 100).rate_mbps == 35
    assert flow_owner(AlphaFair(), 0, math.inf, 0.1).update({}, None, {}, 100).rate_mbps == 100


@pytest.mark.parametrize("step", [None, 0.02])
def test_prices_end_at_the_papers(step):
    lockstep = Lockstep(five_flows(), role_makers(step))
    assert after(lockstep, 600) == pytest.approx(FIVE_FLOWS, rel=1e-3)
    prices = zip(lockstep.overlay.capacities_mbps, lockstep.prices[0], strict=True)
    assert [link.price for mbps, link in prices if mbps == 2] == pytest.approx([0.5] * 2, rel=0.01)
    assert lockstep.prices[0][0].price == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize(("delay", "loss"), [(0, 0), (1, 0.2), (2, 0)])
@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize(
    "preference",
    [
        lambda random: {"utility": "alpha-fair", "alpha": 0.5},
        lambda random: {"utility": "alpha-fair", "alpha": 8},
        lambda random: {"utility": "log1p", "weight": random.choice([1, 2, 5])},
        lambda random: {
            "utility": random.choice(["log", "min-delay"]),
            "min_mbps": random.choice([0, 0.3]),
            "max_mbps": random.choice([None, 1, 2]),
        },
    ],
    ids=["alpha-0.5", "alpha-8", "log1p", "limits"],
)
def test_auto_settles_for_any_utility(preference, seed, delay, loss):
    scenario, random = random_scenario("overlay", seed), Random(seed)
    session = scenario.sessions[0]
    receivers = tuple(r.model_copy(update=preference(random)) for r in session.receivers)
    sessions = (session.model_copy(update={"receivers": receivers}),)
    overlay, optimal = case(scenario.model_copy(update={"sessions": sessions}))
    assert settle(Lockstep(overlay, role_makers(None), delay, loss), optimal, 300)[0]


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("waxman", {"members": 60, "capacity": (1, 10_000)}),
        ("star", {"members": 30, "max_degree": None}),
        ("parking-lot", {"members": 3}),
    ],
)
def test_auto_settles_without_overloading_a_link(kind, options):
    overlay, optimal = case(generate(kind, seed=1, **options))
    settled, history = settle(Lockstep(overlay, role_makers(None)), optimal, 200)
    assert settled
    for flows, capacity in zip(overlay.link_flows, overlay.capacities_mbps, strict=True):
        assert max(sum(rates[f] for f in flows) for rates in history) <= capacity * 1.001


@pytest.mark.parametrize(("scale", "weight"), [(1e-3, 1e6), (1e5, 1e-6)])
def test_auto_takes_the_same_path_at_any_scale(scale, weight):
    def path(scale, weight):
        plain = five_flows()
        preference = {"utility": AlphaFair(8, weight), "min_mbps": scale, "max_mbps": 35 * scale}
        flows = tuple(flow._replace(**preference) for flow in plain.flows)
        overlay = Overlay(flows, plain.link_flows, tuple(c * scale for c in plain.capacities_mbps))
        lockstep, rates = Lockstep(overlay, role_makers(None)), []
        for _ in range(60):
            rates += [rate / scale for rate in lockstep.step()]
            for owner in lockstep.owners:
                owner.report = on_the_wire(owner.report)
            lockstep.prices[0][:] = map(on_the_wire, lockstep.prices[0])
        return rates

    assert path(scale, weight) == pytest.approx(path(1, 1), rel=2e-3)


@pytest.mark.parametrize("factor", [0, 0.1, 0.7, 20])
def test_auto_recovers_from_other_capacities_even_below_the_minimums(factor):
    overlay = five_flows()
    other = replace(overlay, capacities_mbps=tuple(c * factor for c in overlay.capacities_mbps))
    lockstep = Lockstep(other, role_makers(None))
    after(lockstep, 500)
    lockstep.overlay = overlay
    assert settle(lockstep, FIVE_FLOWS, limit=100)[0]


def test_a_new_delegate_carries_on_from_the_last_price():
    lockstep = Lockstep(five_flows(), role_makers(None))
    after(lockstep, 150)
    lockstep.delegates = [link_delegate(None, last) for last in lockstep.prices[0]]
    assert lockstep.delegates[0].update(6, {}) == lockstep.prices[0][0]
    for rates in islice(lockstep, 20):
        assert rates == pytest.approx(FIVE_FLOWS, rel=0.005)


def test_auto_comes_to_rest():
    lockstep = Lockstep(five_flows(), role_makers(None))

    def messages():
        reports = [owner.report for owner in lockstep.owners]
        return [value for message in (*reports, *lockstep.prices[0]) for value in message]

    after(lockstep, 300)
    before = messages()
    after(lockstep, 50)
    assert messages() == pytest.approx(before, rel=3e-4)


def test_the_damper_cuts_the_gain_for_an_oscillation_but_not_for_separate_events():
    swinging, disturbed = OscillationDamper(), OscillationDamper()
    for time in range(200):
        swinging.observe(0.1 * math.sin(time / 3))
        disturbed.observe(0.1 * math.sin(time % 40 / 2) if time % 40 < 12 else 0)
    assert swinging.gain < 0.2
    assert disturbed.gain == 1
    for _ in range(200):
        swinging.observe(0.1)
    assert swinging.gain == 1


@pytest.mark.parametrize("step", [None, 1e6])
@pytest.mark.parametrize("alpha", [0.01, 1, 8, 100])
def test_any_messages_in_give_messages_that_fit_a_float32(step, alpha):
    random = Random(1)

    def value():
        return random.choice([0, 1e-44, 1e-9, 0.5, 1, 3, 1e5, 1e20, 2.9e38])

    def garbled(kind, max_count):
        return {
            n: kind(*(value() for _ in kind._fields)) for n in range(random.randint(0, max_count))
        }

    for _ in range(30):
        owner = flow_owner(AlphaFair(alpha), 0, random.choice([5, math.inf]), step)
        link = link_delegate(step, garbled(LinkPrice, 1).get(0))
        for _ in range(30):
            parent, children = garbled(FlowReport, 1).get(0), garbled(FlowReport, 3)
            on_the_wire(owner.update(garbled(LinkPrice, 3), parent, children, value()))
            on_the_wire(link.update(value(), garbled(FlowReport, 3)))
