"""`faircast reproduce`, on a few short claims in place of the papers' own."""

import json
import time
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import pandas as pd
import pytest

import emulation
from emulation.engines import sim
from emulation.reproduction import networks, reproducing, runner
from emulation.reproduction.claims import Claim, Experiment, Measured, at_most, differs
from emulation.reproduction.drawing import PaperFigure, received_rates
from emulation.reproduction.judging import Judge
from emulation.reproduction.measures import worst_error
from emulation.reproduction.papers import cui, cui_rounds, sarkar
from emulation.reproduction.tables import Markdown, show_reproduction
from emulation.sweeping import processes
from hostapps.protocols.overlay_price.pricing.paper import Owner
from tests import machine
from tests.benchmarks.reproduce_page import PAGE, with_table
from topologies import load

FORK = Experiment("fork", networks.bundled("forked-max-min", utilization=0.9), 2, 1.5)
CLOSE = at_most(0.05, "close")
REACHES = Claim("Fig. 9", "It | converges", CLOSE, Measured(worst_error, FORK), "{:.1%}")
IS_EXACT = replace(REACHES, paper=at_most(0, "0"), expected=CLOSE, otherwise=differs("Packets."))
WITH_AUTO = replace(REACHES, expected_of_auto=CLOSE)


@pytest.fixture
def declare(monkeypatch):
    """Make Sarkar's the only paper, with these claims.

    Runs are made in this process, where a test's patches reach them, unless they are `pooled`.
    """
    monkeypatch.setattr(runner, "_PAUSE_S", 0)

    def paper(*claims, figures=(), of=sarkar, pooled=False):
        short = replace(of.PAPER, claims=claims, figures=figures)
        monkeypatch.setattr(reproducing, "PAPERS", [short])
        if not pooled:
            monkeypatch.setattr(Judge, "start_in_sim", lambda *_: None)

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
    declare(sarkar.CLAIMS[0], WITH_AUTO, IS_EXACT, figures=[figure], pooled=True)
    result = faircast("reproduce", "Sarkar", "--engine", "sim", "--out", "here", "--json")
    folder = tmp_path / "here"

    assert result.status == 0
    assert result.document == json.loads((folder / "claims.json").read_text())
    table = pd.read_csv(folder / "claims.csv")
    assert table["verdict"].tolist() == ["does not hold", "holds", "differs here"]
    assert table["basis"].tolist() == ["computed", "sim", "sim"]
    assert table[["seeds", "seeds_held"]].to_numpy().tolist() == [[1, 0], [5, 5], [5, 0]]
    assert "| sim | 5 of 5 | holds |" in (folder / "claims.md").read_text("utf-8")
    assert "differs here [2]" in result.err
    assert "[2] Packets." in result.err
    assert r"| Fig. 9: It \| converges | close |" in (folder / "claims.md").read_text("utf-8")
    (paper,) = result.document["papers"]
    assert [(folder / name).read_bytes()[1:4] for name in paper["figures"]] == [b"PNG", b"PDF"]

    runs = {run.name: emulation.load_run(run) for run in (folder / "runs" / "sarkar").iterdir()}
    assert len(runs) == 10
    for tuning, by_seed in paper["claims"][1]["numbers_by_seed"].items():
        assert list(by_seed) == ["1", "2", "3", "4", "5"]
        assert paper["claims"][1]["numbers"][tuning] == sorted(by_seed.values())[2]
        for seed, value in by_seed.items():
            run = runs[f"fork-{tuning}-seed-{seed}"]
            assert run.summary["protocol_options"]["tuning"] == tuning
            assert (run.scenario.seed, [run.summary["worst_error"]]) == (int(seed), value)

    page = with_table(PAGE.read_text(encoding="utf-8"), result.document)
    assert "3 claims with --engine sim" in page
    assert "Table IX: Optimal" not in page


@pytest.mark.parametrize(
    ("claim", "why"),
    [
        (cui_rounds.FIG_2_CLAIMS[0], "expected 97 to 101"),
        (
            replace(IS_EXACT, ours=Measured(worst_error, cui.EXAMPLE)),
            "most 5.0%",
        ),
    ],
    ids=["in rounds", "with packets"],
)
def test_a_broken_algorithm_gives_status_1_and_no_verdict_on_the_paper(
    faircast, declare, monkeypatch, claim, why
):
    declare(claim, of=cui)
    again = partial(faircast, "reproduce", "overlay-price", "--engine", "sim", "--seeds", "1")
    assert again().status == 0
    monkeypatch.setattr(Owner, "_next_relay_price", lambda *_: 0.0)
    result = again()
    assert result.status == 1
    assert "UNEXPECTED" in result.out
    assert why in result.out
    assert "Packets." not in result.out


def test_a_random_network_is_drawn_for_each_seed(declare):
    def fork(phase_s, seed):
        return load("forked-max-min", {"name": f"net-{seed}", "duration": f"{phase_s}s"})

    drawn = Experiment("drawn", fork, 0.5, seeded=True)
    declare(replace(REACHES, ours=Measured(lambda run: int(run.scenario.name[4:]), drawn)))
    (claim,) = emulation.reproduce(engine="sim", seeds=[7, 9]).summary["papers"][0]["claims"]
    assert claim["numbers_by_seed"] == {"paper": {"7": [7], "9": [9]}}


@pytest.fixture
def asked(monkeypatch):
    """The engine and slowdown of each run that is asked for. All are made in `sim`."""
    calls = []

    def run_in_sim(scenario, *, engine, slowdown, **keys):
        calls.append((engine, slowdown))
        run = emulation.run(scenario, engine="sim", **keys)
        run.summary["slowdown"] = 1 if slowdown == "auto" else slowdown
        return run

    monkeypatch.setattr(runner, "run", run_in_sim)
    monkeypatch.setattr(runner, "mininet_lock", nullcontext)
    return calls


@pytest.mark.parametrize(("seeds", "count"), [(None, 1), (2, 2)])
def test_mininet_gets_one_run_unless_more_are_asked_for(declare, asked, seeds, count):
    declare(replace(REACHES, ours=Measured(worst_error, replace(FORK, scaled="by half."))))
    result = emulation.reproduce(seeds=seeds)

    assert asked == [("mininet", "auto")] * count
    once = "" if seeds else " One run only, so the verdict rests on one seed."
    rows = result.claims[["basis", "seeds", "notes"]].to_numpy().tolist()
    assert rows == [["mininet", count, f"Scaled down: by half.{once}"]]
    assert "by half." in result._repr_html_()


@pytest.mark.parametrize(("given", "factors"), [("auto", ["auto", 4, 10]), ("3", [3, 3, 3])])
def test_a_disturbed_run_is_repeated_more_slowly_unless_the_factor_was_given(
    faircast, declare, asked, monkeypatch, given, factors
):
    declare(replace(REACHES, ours=Measured(worst_error, replace(FORK, phase_s=0.2))))
    disturb(monkeypatch, 3)
    assert faircast("reproduce", "--slowdown", given).status == 3
    assert [slowdown for _, slowdown in asked] == factors


def test_a_table_without_seeds_is_still_shown(declare):
    declare(cui.CLAIMS[0])
    summary, markdown = emulation.reproduce().summary, Markdown()
    for field in ("seeded", "seeds", "seeds_held", "numbers_by_seed"):
        del summary["papers"][0]["claims"][0][field]
    show_reproduction(summary, markdown)
    assert "| computed | holds |" in markdown.text()


@pytest.mark.parametrize(("runs", "status", "verdict"), [(2, 0, "holds"), (3, 3, "not valid")])
def test_a_disturbed_run_is_tried_three_times(
    faircast, declare, monkeypatch, runs, status, verdict
):
    declare(REACHES, REACHES)
    disturb(monkeypatch, runs)
    result = faircast("reproduce", "--engine", "sim", "--seeds", "1", "--json")
    assert result.status == status
    assert [claim["verdict"] for claim in result.document["papers"][0]["claims"]] == [verdict] * 2
    assert result.err.count("2 s on sim") == 3


def test_a_stop_says_where_the_runs_are(faircast, declare, monkeypatch, tmp_path):
    declare(REACHES)
    disturb(monkeypatch, 0, KeyboardInterrupt())
    result = faircast("reproduce", "--engine", "sim", "--out", "here")
    assert result.status == 130
    assert f"whole paper, are in {tmp_path / 'here'}" in result.err


def test_a_stop_ends_the_runs_under_way(faircast, declare, monkeypatch, tmp_path):
    children, start = [], processes.subprocess.Popen

    def start_child(*arguments, **keys):
        children.append(start(*arguments, **keys))
        return children[-1]

    def interrupt(*_):
        for _ in range(600):
            if any(tmp_path.rglob("scenario.yaml")):
                break
            time.sleep(0.1)
        raise KeyboardInterrupt

    declare(replace(REACHES, ours=Measured(worst_error, replace(FORK, phase_s=600))), pooled=True)
    monkeypatch.setattr(processes.subprocess, "Popen", start_child)
    monkeypatch.setattr(Judge, "row", interrupt)
    assert faircast("reproduce", "--engine", "sim", "--out", "here").status == 130
    assert children
    assert all(child.returncode is not None for child in children)
    assert list((tmp_path / "here").iterdir()) == []


def test_a_run_that_fails_in_the_pool_is_named(faircast, declare):
    greedy = networks.bundled("forked-max-min", **{"sessions.*.receivers.*.min": "1Gbit"})
    declare(replace(REACHES, ours=Measured(worst_error, Experiment("no", greedy, 1))), pooled=True)
    result = faircast("reproduce", "--engine", "sim", "--seeds", "1")
    assert result.status == 1
    assert "the run sarkar/no-paper-seed-1 failed: " in result.err
    assert "Traceback" not in result.err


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
        (["--seeds", "0"], "expected a count such as 10"),
        (["--seeds", "many"], "expected a count such as 10"),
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
    run = emulation.load_run(result.folder / "runs" / "sarkar" / "fork-paper-seed-1")
    assert (run.summary["engine"], run.summary["duration_s"]) == ("mininet", 3)
