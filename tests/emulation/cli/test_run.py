import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import emulation
from tests.emulation.results.scripted import scripted_engine, star, steady
from topologies import to_yaml

COMMAND = str(Path(sys.executable).with_name("faircast"))


@pytest.fixture
def run_scripted(faircast, monkeypatch):
    monkeypatch.setattr("emulation.reporting.writing.draw_run", lambda run, timeline: None)

    def call(scenario, write, *flags):
        Path("s.yaml").write_text(to_yaml(scenario), encoding="utf-8")
        with scripted_engine(write):
            return faircast("run", "s.yaml", "--engine", "sim", "--out", "out", *flags)

    return call


def test_a_run_writes_its_folder_and_prints_its_summary(faircast):
    flags = "--engine sim --duration 1s --seed 3 --set utilization=90% --out here --json"
    document = faircast("run", "forked-max-min", *flags.split()).document
    assert document == json.loads(Path("here/summary.json").read_text())
    assert (document["format"], document["engine"], document["seed"]) == (1, "sim", 3)
    assert document["phases"][0]["receivers"][1]["optimal_mbps"] == pytest.approx(0.9)
    assert Path("here/rates.png").read_bytes().startswith(b"\x89PNG")
    assert "Valid run" in Path("here/report.html").read_text(encoding="utf-8")


def test_json_stays_alone_on_standard_output_whatever_a_protocol_prints(run_scripted):
    def write(script):
        print("from Python")
        os.write(1, b"from a child\n")
        steady(script)

    result = run_scripted(star(), write, "--json")
    assert result.document["valid"]
    assert all(text in result.err for text in ("from Python", "from a child", "Valid run"))


def test_the_verdict_comes_first_and_names_are_not_markup(run_scripted):
    result = run_scripted(star(["[/red]", ":smile:"]), lambda script: steady(script, 1.9))
    assert result.status == 0
    assert result.out.splitlines()[0] == (
        "Valid run. The worst receiver is 5.0% from its optimum. "
        "At worst, p95 delay is 1.0 ms and loss is 0.0%."
    )
    rows = [line.split() for line in result.out.splitlines()]
    assert ["s", "[/red]", "1.900", "2.000", "1.900", "-5.0%"] in rows
    assert ["s", "[/red]", "1.0", "ms", "1.0", "ms", "0.0%", "5.0%"] in rows
    assert ":smile:" in result.out


def test_a_run_that_is_not_valid_exits_with_3(run_scripted):
    result = run_scripted(star(), lambda script: script.outcome.faults.append("timers ran late"))
    assert result.status == 3
    assert result.out.startswith("NOT VALID")
    assert "timers ran late" in result.out


def test_a_run_that_fails_exits_with_1_and_says_where_its_samples_are(run_scripted):
    def write(script):
        steady(script)
        raise emulation.RunError("tc failed")

    status, out, err = run_scripted(star(), write, "--json")
    assert (status, out) == (1, "")
    assert err.startswith("error: tc failed\nThe samples so far are in ")


def test_of_many_receivers_and_phases_the_worst_are_shown(run_scripted):
    def write(script):
        for number in range(60):
            script.received(f"h{number}", {0: 0, 2: 4, 4: 6 if number == 41 else 8})

    scenario = star([{"host": "h0", "join": "2s"}, *(f"h{n}" for n in range(1, 60))])
    lines = run_scripted(scenario, write).out.splitlines()
    start = lines.index("2 to 4 s, never settled; the worst 15 of 60 receivers")
    assert lines[start + 3].split()[1] == "h41"
    assert "Phases" in lines


def test_tcp_flows_stand_beside_the_receivers(run_scripted):
    def write(script):
        phases = [{"start_s": 0, "end_s": 4, "measured_mbps": 1.25}]
        flow = {"source": "source", "destination": "a", "congestion": "bbr", "phases": phases}
        script.outcome.facts["tcp_flows"] = [flow]

    rows = [line.split() for line in run_scripted(star(), write).out.splitlines()]
    assert ["source", "a", "bbr", "1.250"] in rows


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("five-flow", "did you mean 'five-flows'"),
        ("five-flows --engine ns3", "unknown engine 'ns3'"),
        ("five-flows --duration 20", "needs its unit"),
        ("five-flows --seed -1", "at least 0"),
        ("five-flows --set duration", "KEY=VALUE"),
        ("five-flows --set protocol.tunning=paper", "did you mean 'tuning'"),
        ("five-flows --set objective.name=maxmin", "did you mean 'max-min'"),
        ("five-flows --protocol absent.py", "no such protocol file"),
        ("five-flows --protocol tree-rem", "use overlay-price"),
        ("five-flows --pcap r1-r3", "there is no link 'r1-r3'"),
        ("five-flows --pcap r1-r2 --engine sim", "need the mininet engine"),
        ("five-flows --engine sim --set tcp_flows=[{source:_h0,destination:_h1}]", "TCP"),
        ("five-flows --set events=[{at:_9s,link:_[r2,h4],capacity:_0.5}]", "from 9 s on"),
    ],
)
def test_bad_input_is_one_message_and_status_2_before_anything_starts(faircast, arguments, message):
    words = [word.replace(":_", ": ") for word in arguments.split()]
    status, out, err = faircast("run", *words, "--out", "out", "--json")
    assert (status, out) == (2, "")
    assert message in err
    assert len(err.splitlines()) == 1
    assert not Path("out").exists()


@pytest.mark.parametrize(("ending", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_samples_outlive_the_process(tmp_path, ending, status):
    arguments = ["run", "forked-max-min", "--engine", "sim", "--duration", "10min"]
    received = tmp_path / "received.csv"
    with subprocess.Popen(
        [COMMAND, *arguments, "--out", tmp_path],
        stderr=subprocess.PIPE,
        # A background job inherits an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            while process.poll() is None and not (
                received.exists() and received.stat().st_size > 500
            ):
                time.sleep(0.05)
            process.send_signal(ending)
            _, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == status
    assert b"Traceback" not in errors
    run = emulation.load_run(tmp_path)
    assert not run.finished
    assert run.rates["measured_mbps"].max() > 0
