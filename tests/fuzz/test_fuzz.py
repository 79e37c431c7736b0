"""A few seeds of each fuzzer, and the cases that longer searches found."""

from random import Random

import pytest

from hostapps.protocols.congestion_count.packets import FORMAT, RATE, Request
from hostapps.protocols.fair_share.packets import Kind, RateRequest
from tests.fuzz.files import TARGETS
from tests.fuzz.packets import CASES, Fuzzer, NonFiniteFuzzer
from tests.fuzz.standalone import fuzz_host_apps
from topologies import InputError, load, to_yaml


@pytest.mark.parametrize("target", TARGETS)
def test_damaged_input_is_read_or_refused(target, tmp_path):
    for seed in range(10 if target == "run-folder" else 40):
        TARGETS[target](Random(seed), tmp_path)


@pytest.mark.parametrize(("name", "delivery", "tuning"), CASES)
def test_damaged_packets_are_counted_and_dropped(name, delivery, tuning):
    run = Fuzzer(seed=0).run(name, delivery, {"protocol.tuning": tuning})
    assert sum(count for why, count in run.outcome.counts.items() if "dropped" in why) > 20


@pytest.mark.mininet
def test_the_host_app_outlives_damaged_packets():
    damaged, statuses = fuzz_host_apps(seed=0, duration_s=2.1)
    assert damaged > 10
    assert sum(status.refused.get("not_authentic", 0) for status in statuses) > 0


def test_a_request_for_terabits_is_sent_at_the_line_rate():
    class Greedy(Fuzzer):
        def inject(self, deliver, packet):
            if len(packet) < 100 and packet[:1] == bytes([RATE]):
                deliver(FORMAT.pack(RATE, 1, *Request(1e6)))

    run = Greedy(seed=0, duration_s=1.5).run("congestion-count", "multirate")
    assert run.links["s", "r"][-1][1].dropped_packets > 0


@pytest.mark.parametrize(("name", "delivery"), {case[0]: case[:2] for case in CASES}.values())
def test_nan_and_infinity_leave_no_trace(name, delivery):
    run = NonFiniteFuzzer(seed=0, duration_s=16).run(name, delivery)
    assert run.outcome.counts["dropped_out_of_range"] > 0
    assert run.phases[-1].worst_error < 0.1


def test_a_stray_subscription_does_not_stop_a_single_rate_stream():
    class Stray(Fuzzer):
        def mutate(self, agent, packet, start):
            if not (start and packet[start] == Kind.OPEN_REPORT):
                return b""
            return packet[:start] + RateRequest(0, 0, 0).pack(Kind.SUBSCRIPTION, packet[start + 3])

    run = Stray(seed=0, duration_s=10).run("fair-share", "single-rate")
    assert min(run.phases[-1].measured.values()) > 0.1


def test_a_lone_surrogate_is_refused_like_any_wrong_value():
    with pytest.raises(InputError, match=r"reads format 1, not \\udcff"):
        load("five-flows", {"format": "\udcff"})


def test_an_option_named_like_a_merge_is_saved_and_read_back(tmp_path):
    scenario = load("five-flows", {"protocol": {"<<": 1}})
    (path := tmp_path / "saved.yaml").write_text(to_yaml(scenario))
    assert load(path).protocol.options == {"<<": 1}
