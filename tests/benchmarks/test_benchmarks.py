"""The benchmarks in miniature. Each checks its baseline's result against ours; no time counts."""

import pytest

import emulation
from tests.benchmarks import scaling
from tests.benchmarks.speed.compare import Row, medians


def test_contenders_take_turns_and_the_median_counts():
    figures = iter([1, 50, 9, 10, 2, 30])
    assert medians({"a": figures.__next__, "b": figures.__next__}, 3) == {"a": 2, "b": 30}


def test_a_row_says_when_it_misses_its_goal():
    assert str(Row("a", 3.04, 3, ())) == "a: 3.0 times as fast (goal: at least 3)"
    assert str(Row("b", 0.5, 1 / 1.5, ())) == "b: 2.00 times its time (goal: at most 1.5), MISSED"


def test_cvxpy_finds_the_same_rates():
    from tests.benchmarks.speed import solve

    assert "100 overlay flows" in solve.measure(flows=100, repeats=1).title


def test_ns_py_delivers_the_same_packets():
    from tests.benchmarks.speed import sim

    assert "ns.py" in sim.measure(duration_s=0.5, repeats=1).title


@pytest.mark.mininet
@pytest.mark.untimed
def test_scapy_forwards_the_same_bytes():
    from tests.benchmarks.speed import router

    assert "Scapy" in router.measure(repeats=1, span_s=0.001).title


@pytest.mark.mininet
def test_both_delay_lines_pass_every_frame_once():
    from tests.benchmarks.speed import line

    if not line.has_release():
        pytest.skip("this is no git clone with the whole history")
    assert line.RELEASE in line.measure(repeats=2).title


def test_runs_in_a_row_leave_nothing_in_their_process(tmp_path):
    def holdings_after(*seeds):
        for seed in seeds:
            out = tmp_path / str(seed)
            emulation.run("two-groups", engine="sim", duration=0.2, seed=seed, out=out, plot=False)
        return scaling.own_holdings()

    before, after = holdings_after(1, 2), holdings_after(3, 4, 5)
    for name in ("descriptors", "threads", "child processes", "modules", "parts of runs"):
        assert after[name] <= before[name], name
