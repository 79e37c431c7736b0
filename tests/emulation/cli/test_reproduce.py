"""`faircast reproduce`, on a few short claims in place of the papers' own."""

import json
from dataclasses import replace
from functools import partial

import pandas as pd
import pytest

import emulation
from emulation.engines import sim
from emulation.reproduction import networks, reproducing, runner
from emulation.reproduction.claims import Claim, Experiment, Measured, at_most, differs
from emulation.reproduction.drawing import PaperFigure, received_rates
from emulation.reproduction.measures import worst_error
from emulation.reproduction.papers import sarkar
from hostapps.protocols.stateless_maxmin.paper import PaperLink
from tests import machine
from tests.benchmarks.reproduce_page import PAGE, with_table

FORK = Experiment("fork", networks.bundled("forked-max-min", utilization=0.9), 2, 1.5)
CLOSE = at_most(0.05, "close")
REACHES = Claim("Fig. 9", "It | converges", CLOSE, Measured(worst_error, FORK), "{:.1%}")
IS_EXACT = replace(REACHES, paper=at_most(0, "0"), expected=CLOSE, otherwise=differs("Packets."))
WITH_AUTO = replace(REACHES, expected_of_auto=CLOSE)


@pytest.fixture
def declare(monkeypatch):
    """Make Sarkar's the only paper, with these claims."""
    monkeypatch.setattr(runner, "_PAUSE_S", 0)

    def paper(*claims, figures=()):
        short = replace(sarkar.PAPER, claims=claims, figures=figures)
        monkeypatch.setattr(reproducing, "PAPERS", [short])

    return paper


def disturb(monkeypatch, runs, fault=None):
    """The first runs mark themselves not valid, and the next one ends in `fault`."""
    real, left = sim.run, iter(range(runs))

    def run(deployment, sink):
        outcome = real(deployment, sink)
        if next(left, None) is not None:
            outcome.faults.append("timers ran late")
        elif fault:
            raise fault
        return outcome

    monkeypatch.setattr(sim, "run", run)


def test_findings_end_with_status_0_and_are_saved(faircast, declare, tmp_path):
    figure = PaperFigure("fig-9", "Rates", received_rates(FORK, "group/h1"))
    declare(sarkar.CLAIMS[0], WITH_AUTO, IS_EXACT, figures=[figure])
    result = faircast("reproduce", "Sarkar", "--engine", "sim", "--out", "here", "--json")
    folder = tmp_path / "here"

    assert result.status == 0
    assert result.document == json.loads((folder / "claims.json").read_text())
    table = pd.read_csv(folder / "claims.csv")
    assert table["verdict"].tolist() == ["does not hold", "holds", "differs here"]
    assert table["basis"].tolist() == ["computed", "sim", "sim"]
    assert "differs here [2]" in result.err
    assert "[2] Packets." in result.err
    assert r"| Fig. 9: It \| converges | close |" in (folder / "claims.md").read_text("utf-8")
    (paper,) = result.document["papers"]
    assert [(folder / name).read_bytes()[1:4] for name in paper["figures"]] == [b"PNG", b"PDF"]

    runs = sorted((folder / "runs" / "sarkar").iterdir())
    assert [run.name for run in runs] == ["fork-auto", "fork-paper"]
    for run, tuning in zip(map(emulation.load_run, runs), ("auto", "paper"), strict=True):
        assert run.summary["protocol_options"]["tuning"] == tuning
        assert paper["claims"][1]["numbers"][tuning] == [run.summary["worst_error"]]

    page = with_table(PAGE.read_text(encoding="utf-8"), result.document)
    assert "3 claims with --engine sim" in page
    assert "Table IX: Optimal" not in page


def test_a_broken_protocol_gives_status_1_and_no_verdict_on_the_paper(
    faircast, declare, monkeypatch
):
    declare(IS_EXACT)
    monkeypatch.setattr(PaperLink, "count_status", lambda *_: None)  # No share is ever handed on.
    result = faircast("reproduce", "stateless-maxmin", "--engine", "sim")
    assert result.status == 1
    assert "UNEXPECTED" in result.out
    assert "expected at most 5.0%" in result.out
    assert "Packets." not in result.out


@pytest.mark.parametrize(("runs", "status", "verdict"), [(2, 0, "holds"), (3, 3, "not valid")])
def test_a_disturbed_run_is_tried_three_times(
    faircast, declare, monkeypatch, runs, status, verdict
):
    declare(REACHES, REACHES)
    disturb(monkeypatch, runs)
    result = faircast("reproduce", "--engine", "sim", "--json")
    assert result.status == status
    assert [claim["verdict"] for claim in result.document["papers"][0]["claims"]] == [verdict] * 2
    assert result.err.count("2 s on sim") == 3


def test_a_run_that_is_too_large_for_mininet_says_so(declare):
    large = replace(FORK, only_in_sim="it is large.", scaled="by half.")
    declare(replace(REACHES, ours=Measured(worst_error, large)))
    result = emulation.reproduce()
    assert result.summary["engine"] == "mininet"
    notes = "Scaled down: by half. Always in sim: it is large."
    assert result.claims[["basis", "notes"]].to_numpy().tolist() == [["sim", notes]]
    assert notes[-12:] in result._repr_html_()


def test_a_stop_says_where_the_runs_are(faircast, declare, monkeypatch, tmp_path):
    declare(REACHES)
    disturb(monkeypatch, 0, KeyboardInterrupt())
    result = faircast("reproduce", "--engine", "sim", "--out", "here")
    assert result.status == 130
    assert f"whole paper, are in {tmp_path / 'here'}" in result.err


def test_an_engine_that_cannot_start_leaves_the_folder_free(faircast, declare, monkeypatch):
    def refuse(*_):
        raise emulation.RunError("no namespaces")

    declare(REACHES)
    monkeypatch.setattr(sim, "run", refuse)
    again = partial(faircast, "reproduce", "--engine", "sim", "--out", "here")
    assert [(result.status, "no namespaces" in result.err) for result in (again(), again())] == [
        (1, True)
    ] * 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["shapito"], "did you mean 'shapiro'?"),
        ([""], "choose from cui, overlay-price"),
        (["--engine", "simm"], "did you mean 'sim'?"),
        (["Yousefi'zadeh", "--out", "."], "exists already"),
    ],
)
def test_bad_input(faircast, tmp_path, arguments, message):
    (tmp_path / "notes.txt").write_text("mine")
    result = faircast("reproduce", *arguments)
    assert (result.status, result.out) == (2, "")
    assert message in result.err
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


@pytest.mark.mininet
def test_on_mininet_an_experiment_takes_its_short_form(declare):
    short = replace(FORK, phase_s=3, scaled="to 3 s.")
    declare(
        replace(REACHES, ours=Measured(worst_error, replace(short, phase_s=99, on_mininet=short)))
    )
    for _ in machine.attempts():
        if (result := emulation.reproduce("sarkar")).valid:
            break
    assert result.claims[["basis", "verdict"]].to_numpy().tolist() == [["mininet", "holds"]]
    run = emulation.load_run(result.folder / "runs" / "sarkar" / "fork-paper")
    assert (run.summary["engine"], run.summary["duration_s"]) == ("mininet", 3)
