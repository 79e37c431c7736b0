"""The scorecard does not flatter."""

import math

import pytest

from emulation.evaluation.scorecard import entry_row
from emulation.evaluation.scores import tcp_share
from emulation.evaluation.suite import Entry
from emulation.evaluation.text import format_score, show_protocol, show_tcp_shares, show_totals
from emulation.results.folder import json_ready
from emulation.screen import Screen

GOOD = {"error": 0.01, "settle_s": 2.0, "delay_p95_ms": 60.0, "loss": 0.0, "overhead": 0.02}


def row_of(*runs, case="case", has_tcp=False):
    entry = Entry(case, "mine", "", "multirate", "utility", has_tcp, None)
    rows = [{"status": "valid", "folder": f"runs/{n}"} | run for n, run in enumerate(runs)]
    return json_ready(entry_row(entry, rows))


def shown(show, rows, capsys):
    show(rows, Screen())
    return capsys.readouterr().out.splitlines()


def test_a_seed_that_never_settles_is_the_worst_and_moves_the_median():
    never = GOOD | {"settle_s": math.inf, "error": 0.3}
    row = row_of(GOOD, never, GOOD | {"settle_s": 14.0})
    assert format_score(row, "settle_s") == "14/never"
    assert format_score(row, "error") == "1.0/30"
    assert (row["never_settled"], row["worst_run"]) == (1, "runs/1")
    assert format_score(row_of(GOOD, never, never), "settle_s") == "never"


def test_neither_an_unknown_nor_a_small_loss_reads_as_none():
    assert format_score(row_of(GOOD, GOOD, GOOD | {"loss": math.inf}), "loss") == "0/unknown"
    assert format_score(row_of(GOOD | {"loss": 1e-5}), "loss") == "<0.1"


def test_a_case_went_well_only_if_every_seed_did(capsys):
    rows = [
        row_of(GOOD, GOOD),
        row_of(GOOD, GOOD | {"error": 0.051}),
        row_of(GOOD, GOOD | {"error": math.inf, "settle_s": math.inf}),
        row_of(GOOD, {"status": "not_valid"}),
        row_of({"status": "failed"}, {"status": "failed"}),
    ]
    assert " ".join(shown(show_totals, rows, capsys)[-1].split()) == "mine 1 of 5 2 of 5"
    *_, partly, failed = shown(show_protocol, rows, capsys)
    assert partly.rstrip().endswith("1 of 2")
    assert " ".join(failed.split()) == "case failed 0 of 2"
    assert rows[3]["worst_run"] == "runs/1"


def test_beside_tcp_its_share_replaces_the_error(capsys):
    phase = {"receivers": [{"measured_mbps": 1.5}], "tcp_flows": [{"measured_mbps": 0.5}]}
    assert tcp_share(phase) == pytest.approx(0.25)
    assert tcp_share(phase | {"tcp_flows": [{"measured_mbps": None}]}) is None
    row = row_of(*({"tcp_share": share} for share in (0.6, 0.25, 0.5)), has_tcp=True)
    assert format_score(row, "error") == format_score(row, "settle_s") == "n/a"
    assert shown(show_tcp_shares, [row], capsys)[-1].split() == ["mine", "case", "50/25"]


def test_bad_scores_still_fit_in_80_columns(capsys):
    bad = {"error": 0.09, "settle_s": 12.0, "delay_p95_ms": 1200.0, "loss": 0.09, "overhead": 0.09}
    worse = {name: 2 * score for name, score in bad.items()} | {"settle_s": math.inf}
    runs = (run | {"set_up_s": n + 8.0} for n, run in enumerate((bad, bad, worse)))
    row = row_of(*runs, case="rfc8867-5.1-100ms")
    assert max(map(len, shown(show_protocol, [row], capsys))) <= 80
