import csv
import json
from pathlib import Path

import pandas as pd
import pytest

import emulation
from tests.docs import python_blocks

QUICK = ("--engine", "sim", "--set", "duration=6s", "--jobs", 1, "--out", "card")
NAME = "=1+1,<b>$x"


def test_it_scores_a_users_file_and_resumes_with_another_protocol(faircast):
    example = python_blocks("guides/own-protocol.md")[0]
    Path("mine.py").write_text(example.replace('"offers"', repr(NAME)))
    cases = ("--case", "hard-layers", "--case", "*5.6-1s", "--case", "*5.1-50ms", "--seeds", 2)
    first = faircast("evaluate", "mine.py", *cases, *QUICK)
    assert first.status == 0, first.err
    assert f"{NAME}: single-rate delivery, against max-min" in first.out
    assert "Skipped rfc8867-5.6-1s: TCP needs the mininet engine." in first.out
    assert "Changed in every case: duration=6s" in first.out

    second = faircast("evaluate", "mine.py", "stateless-maxmin", *cases, *QUICK, "--json")
    assert "8 runs in card, of which 4 ended earlier" in second.err
    document = second.document
    assert document == json.loads(Path("card/scorecard.json").read_text())
    assert (document["format"], document["counts"]["valid"]) == (1, 8)
    assert emulation.load_sweep("card").summary["keys"] == ["case", "protocol"]

    row = document["scorecard"][-1]
    assert (row["case"], row["protocol"]) == ("hard-layers", "stateless-maxmin")
    run = emulation.load_run(Path("card", row["worst_run"]))
    receivers = run.summary["phases"][0]["receivers"]
    assert row["error_worst"] == max(abs(r["error_beyond_rounding"]) for r in receivers)
    assert row["error_worst"] < run.summary["worst_error"]
    received = pd.read_csv(run.folder / "received.csv").groupby("host")["received_bytes"]
    counts = run.summary["counts"]
    overhead = (counts["control_bytes"] + counts["probe_bytes"]) / (
        received.last() - received.first()
    ).sum()
    (scored,) = (r for r in document["runs"] if r["folder"] == row["worst_run"])
    assert scored["overhead"] == pytest.approx(overhead)

    page = Path("card/scorecard.html").read_text()
    assert "=1+1,&lt;b&gt;$x" in page
    assert "<b>" not in page
    with Path("card/scorecard.csv").open() as file:
        assert [row["protocol"] for row in csv.DictReader(file)][:3] == [f"'{NAME}"] * 3


def test_a_failed_run_is_shown_and_ends_with_status_1(faircast):
    ended = faircast("evaluate", "tree-rem", "--case", "hard-crowd", "--timeout", "1ms", *QUICK)
    assert ended.status == 1
    assert "hard-crowd failed 0 of 3" in " ".join(ended.out.split())
    assert "3 runs: 3 failed" in Path("card/scorecard.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tree-ram"], "did you mean 'tree-rem'"),
        (["absent.py"], "absent.py: no such protocol file"),
        (["tree-rem", "Tree-REM"], "two of the protocols are named 'tree-rem'"),
        (["--case", "five-flows"], "there is no case 'five-flows'"),
        (["--case", "*5.6*"], "TCP needs the mininet engine"),
        (["--set", "seed=4"], "give seeds with --seeds"),
        (["--set", "protocol=tree-rem"], "name the protocols as arguments"),
        (["tree-rem", "--set", "links.r1-r2.loss=1%"], "hard-round-trips"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(faircast, arguments, message):
    ended = faircast("evaluate", *arguments, *QUICK)
    assert ended.status == 2
    assert message in ended.err
    assert not Path("card").exists()
