import math
import re
from pathlib import Path

import pytest

import emulation
from tests.emulation.api.virtual_shell import VirtualShell
from tests.labs.student import LABS, Student
from topologies import load


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def optimal(solution):
    return solution.receivers["optimal_mbps"].tolist()


def measured(run):
    return [receiver["measured_mbps"] for receiver in run.summary["phases"][-1]["receivers"]]


def link(solution, a, b):
    (found,) = (e for e in solution.summary["links"] if {e["link_from"], e["link_to"]} == {a, b})
    return found


def counts(printed):
    return [int(line.split()[1]) for line in printed.splitlines()]


def test_notions_of_fairness():
    lab = Student("fairness.md")
    max_min, proportional = lab.step(1)
    equal, unequal = optimal(max_min), optimal(proportional)
    lab.check(1, *equal[:2], sum(equal), *unequal[:2], sum(unequal))
    lab.check(2, link(proportional, "a", "b")["price"])
    wider = emulation.solve("row.yaml", settings={"links.a-b.capacity": 6.1})
    gain = 0.1 * link(proportional, "a", "b")["price"]
    assert wider.value - proportional.value == pytest.approx(gain, rel=0.02)
    dial = [optimal(solution) for solution in lab.step(2)]
    lab.check(3, *(x for rates in dial for x in (rates[0], sum(rates))))
    formula = [6 / (1 + 3 ** (1 / alpha)) for alpha in (0.5, 2, 8)]
    assert [rates[0] for rates in dial] == pytest.approx(formula)
    lab.check(4, *(optimal(solution)[0] for solution in lab.step(3)))
    single, multi = lab.step(4)
    rates = optimal(single)[0], optimal(single)[-1], *optimal(multi)[2:5]
    lab.check(5, *rates, single.value, multi.value)
    rem, stateless = lab.step(5)
    lab.check(6, measured(rem)[0], measured(stateless)[0], 100 * stateless.summary["worst_error"])
    assert measured(rem) + measured(stateless) == pytest.approx(unequal + equal, rel=0.05)
    assert (rem.folder / "report.html").is_file()
    lab.finish()


def test_overlay_prices():
    lab = Student("overlay-prices.md")
    (clipped,), (best,) = lab.step(1), lab.step(2)
    lab.check(1, *optimal(clipped), 8 - sum(optimal(clipped)[1:3]))
    lab.check(2, *optimal(best), clipped.value, best.value)
    prices = link(best, "h0", "r1")["price"], link(best, "r1", "h2")["price"]
    lab.check(3, *prices, best.receivers["relay_price"][2])
    assert best.receivers["relay_price"].fillna(0).tolist() == pytest.approx([0, 0, 0.25, 0, 0])
    lab.check(4, *(wider.value - best.value for wider in lab.step(3)))
    trees = lab.step(4)
    lab.check(5, *(x for tree in trees for x in (optimal(tree)[0], tree.value)))
    assert all(optimal(tree)[:3] == pytest.approx(optimal(tree)[:1] * 3) for tree in trees)
    small, middle, large, auto = (counted.settled_round for counted in lab.step(5))
    lab.check(6, small, middle, auto)
    assert large is None
    # A hundred times the rates need a step 10,000 times as small.
    faster = {
        f"links.{'-'.join(x.between)}.capacity": 100 * x.capacity_mbps
        for x in load("five-flows").links
    }
    faster |= {"defaults.receiver.min": 100, "defaults.receiver.max": 3500}
    faster |= {"protocol.tuning": "paper", "protocol.step": 0.01 / 10_000}
    assert emulation.count_rounds("five-flows", settings=faster).settled_round == middle
    lab.check(7, *measured(*lab.step(6))[:3])
    lab.finish()


@pytest.mark.mininet
def test_ecn_on_the_wire():
    lab = Student("ecn.md")
    (run,) = lab.step(1)
    lab.check(1, measured(run)[0])
    packets = lab.step(2)
    fields = [re.search(r"length (\d+): \(tos 0x(\d)", packet) for packet in packets]
    lab.check(2, int(fields[0][2]), int(fields[1][2]), int(fields[1][1]))
    assert all("> 239.77.0.1.7400: [udp sum ok]" in p and "bad cksum" not in p for p in packets)
    before, after, *branches = counts(*lab.step(3))
    lab.check(3, before, after, -math.log2(1 - after / 2000))
    lab.check(4, max(branches), min(branches))
    sent, arrived = counts(*lab.step(4))
    lab.check(5, arrived)
    slow = run.links.query("link_from == 'a' and link_to == 'b' and time_s > 4")
    assert sent == arrived
    assert slow["dropped_packets"].min() == slow["dropped_packets"].max() > 0
    assert slow["backlog_bytes"].median() <= 500
    lab.check(6, *counts(lab.step(5)[1]))
    lab.finish()


def test_write_a_controller():
    lab = Student("controller.md")
    (constant,) = lab.step(1)
    lab.check(1, max(measured(constant)), constant.receivers["optimal_mbps"].iloc[-1])
    skeleton = Path("mine.py").read_text()
    for step in (2, 3):
        Path("mine.py").write_text(re.sub(r"def next_rate.*\n.*\n", lab.code(step), skeleton))
        rates = measured(*lab.step(step))
        lab.check(step, *rates)
    lab.check(4, sum(rates))
    table = lab.step(4)[0].table.set_index("metric")
    throughput, fairness = table.loc["throughput_mbps"], table.loc["jain_index"]
    lab.check(5, *throughput["mean"])
    assert throughput["ci_high"].min() < throughput["ci_low"].max()
    assert fairness["ci_high"].min() > fairness["ci_low"].max()
    (group,) = lab.step(5)
    lab.check(6, *measured(group)[1:], group.receivers["optimal_mbps"].iloc[-2])
    swings = group.rates.query("time_s > 20").groupby("session")["requested_mbps"].std()
    assert swings["early"] > swings["late"]
    lab.finish()


def test_break_a_running_network(capsys):
    with VirtualShell(capsys) as shell:
        lab = Student("live.md", shell.type)
        for step in range(1, 6):
            *_, rates, prices = lab.step(step)
            measured_mbps = re.findall(r"(?m)^\w+ / h\d +\S+ +(\S+)", rates)
            positive = [p for p in re.findall(r"(?m)^link .* (\S+)$", prices) if float(p) > 0.01]
            lab.check(step, *map(float, measured_mbps + positive))
        lab.step(6)
        again = lab.step(7)[-1]
    by_hand = emulation.load_run("broken")
    lab.check(7, len(by_hand.summary["phases"]), len(by_hand.scenario.events))
    assert again.receivers["optimal_mbps"].equals(by_hand.receivers["optimal_mbps"])
    lab.finish()


def test_the_labs_links_lead_somewhere():
    links = [
        page.parent / target
        for page in LABS.rglob("*.md")
        for target in re.findall(r"\]\(([\w./-]+)", page.read_text(encoding="utf-8"))
    ]
    assert links
    assert [path for path in links if not path.is_file()] == []
