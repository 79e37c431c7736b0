import json
import subprocess
from pathlib import Path

import pytest

from emulation.engines.mininet import Finding
from tests.emulation.cli.test_run import COMMAND
from topologies import load, read_network

LINKS_CSV = "from,to,capacity\na,b,10Gbit\nb,c,5Gbit\nc,a,\n"


def rates(document):
    return [receiver["optimal_mbps"] for receiver in document["receivers"]]


def test_solve_gives_the_papers_rates_prices_and_binding_links(faircast):
    document = faircast("solve", "five-flows", "--json").document
    assert (document["objective"], round(document["value"], 3)) == ("utility", 4.852)
    assert rates(document) == pytest.approx([2, 4, 4, 2, 2])
    assert document["receivers"][2]["relay_price"] == pytest.approx(0.25, abs=1e-4)
    rows = [line.split() for line in faircast("solve", "five-flows").out.splitlines()]
    assert ["h0", "<->", "r1", "6.000", "0.500"] in rows


def test_solve_takes_an_objective_and_a_time(faircast):
    clipped = faircast("solve", "five-flows", "--objective", "unicast-then-clip", "--json")
    assert rates(clipped.document) == pytest.approx([3, 3, 3, 2, 2])
    later = faircast("solve", "two-groups-layered", "--at", "70s", "--json")
    assert len(rates(later.document)) == 7
    assert "a -> c" not in faircast("solve", "forked-max-min").out
    assert "c -> h4" in faircast("solve", "forked-max-min").out


def test_solve_compares_objectives(faircast):
    document = faircast("solve", "five-flows", "--compare", "--json").document
    by_name = {entry["objective"]: entry for entry in document["comparison"]}
    assert by_name["utility"]["throughput_mbps"] == pytest.approx(14)
    assert by_name["unicast-then-clip"]["utility"] == pytest.approx(4.682, abs=1e-3)
    assert "Jain's index" in faircast("solve", "five-flows", "--compare").out


def test_solve_shows_how_single_rate_sessions_fare(faircast):
    (bounds,) = faircast("solve", "binary-tree-1", "--json").document["unicast_bounds"]
    assert (bounds["rate_mbps"], bounds["unicast_mbps"]) == pytest.approx((4, 1), rel=1e-3)
    shown = faircast("solve", "nineteen-links", "--objective", "utility").out
    assert "Splitting x4 raises its utility" in shown


def test_solve_says_when_nobody_is_a_member(faircast):
    late = "sessions.*.receivers.*.join=5s"
    assert "no receiver is a member" in faircast("solve", "two-groups", "--set", late).out
    assert rates(faircast("solve", "two-groups", "--set", late, "--json").document) == []


def test_rounds_says_when_the_rates_settled_or_that_they_did_not(faircast):
    document = faircast("rounds", "five-flows", "--json").document
    assert f"from round {document['settled_round']}\n" in faircast("rounds", "five-flows").out
    slow = faircast("rounds", "five-flows", "--set", "protocol.tuning=paper", "--limit", 3)
    assert (slow.status, "did not settle" in slow.out) == (0, True)


def test_check_counts_a_scenario_and_a_network(faircast):
    document = faircast("check", "five-flows", "--json").document
    assert (document["nodes"], document["links"], document["receivers"]) == (8, 7, 5)
    Path("net.csv").write_text(LINKS_CSV)
    document = faircast("check", "net.csv", "--json").document
    assert (document["kind"], document["nodes"], document["links"]) == ("network", 3, 3)
    assert "note: no capacity" in faircast("check", "net.csv").out


def test_list_names_what_other_commands_take(faircast):
    document = faircast("list", "--json").document
    assert "five-flows" in [entry["name"] for entry in document["scenarios"]]
    shown = faircast("list").out
    assert all(entry["name"] in shown for entries in document.values() for entry in entries)


def test_new_writes_a_scenario_and_overwrites_nothing(faircast):
    flags = "--members 3 --seed 4 --set delivery=multirate --set protocol.tuning=paper --out s.yaml"
    assert faircast("new", "star", *flags.split()).status == 0
    assert faircast("new", "--out", "s.yaml").status == 2
    document = faircast("check", "s.yaml", "--json").document
    assert (document["receivers"], document["protocol"]) == (3, "congestion-count")
    assert load("s.yaml").protocol.options == {"tuning": "paper"}
    Path("copy.yaml").write_text(faircast("new", "five-flows").out)
    assert load("copy.yaml") == load("five-flows")


def test_new_places_members_on_a_scaled_network_and_reports_its_guesses(faircast):
    Path("net.csv").write_text(LINKS_CSV)
    flags = "--fastest 20Mbit --default-capacity 2Mbit --members 2 --out s.yaml"
    result = faircast("new", "--network", "net.csv", *flags.split())
    scenario = load("s.yaml")
    assert [link.capacity_mbps for link in scenario.links[:3]] == [20, 10, 2]
    assert scenario.notes
    assert all(note in result.err for note in scenario.notes)


def test_new_exports_a_topo_script_and_the_schema(faircast):
    faircast("new", "five-flows", "--topo", "--out", "topo.py")
    assert set(read_network("topo.py").links) == set(load("five-flows").links)
    assert "sessions" in json.loads(faircast("new", "--schema").out)["properties"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve five-flows --at 40", "needs its unit"),
        ("solve five-flows --at=-1s", "before the start"),
        ("solve five-flows --objective maxmin", "did you mean 'max-min'"),
        ("solve five-flows --set defaults.receiver.min=3", "h4"),
        ("check five-flows --set defaults.receiver.min=3", "h4"),
        ("check two-groups --set protocol.name=tree-rem", "use congestion-count"),
        ("rounds two-groups", "no mode that is counted in rounds"),
        ("check absent.graphml", "no such file"),
        ("new waxmann", "did you mean 'waxman'"),
        ("new mine.yaml", "--out names the file"),
        ("new star --set member=3", "did you mean 'members'"),
        ("new five-flows --members 3", "members"),
        ("new star --scale 0.1", "only with --network"),
        ("shell absent", "no such file"),
    ],
)
def test_bad_input_is_status_2(faircast, arguments, message):
    status, out, err = faircast(*arguments.split())
    assert (status, out) == (2, "")
    assert message in err


def test_doctor_fails_with_the_remedy_where_mininet_cannot_run(faircast, monkeypatch):
    findings = [Finding("tc", "fail", "missing", "Install iproute2.")]
    monkeypatch.setattr("emulation.engines.mininet.doctor", lambda: findings)
    status, out, _ = faircast("doctor")
    assert status == 1
    assert "Install iproute2." in out
    assert json.loads(faircast("doctor", "--json").out)["ok"] is False


@pytest.mark.mininet
@pytest.mark.untimed
def test_shell_takes_mininets_commands(tmp_path):
    shell = [COMMAND, "shell", "five-flows"]
    ended = subprocess.run(
        shell, input="h0 ping -c 1 h4\nexit\n", capture_output=True, text=True, timeout=120
    )
    assert ended.returncode == 0
    assert "1 received" in ended.stdout + ended.stderr
