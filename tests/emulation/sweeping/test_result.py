import csv
import json
import math
import shutil
from functools import partial
from pathlib import Path

import pytest

import emulation
from emulation import InputError
from emulation.sweeping.intervals import estimate
from emulation.sweeping.result import save_results

SAVED = Path(__file__).with_name("format-1")


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(SAVED, tmp_path / "sweep")


def edit(path, change):
    document = json.loads(path.read_text())
    change(document)
    path.write_text(json.dumps(document))


def test_students_interval():
    # From a table of t: 4.303 for two degrees of freedom, and 2.262 for nine.
    half_width = 4.303 / math.sqrt(3)
    expected = (3, 2, 1, 2 - half_width, 2 + half_width)
    assert estimate([1, 2, math.nan, 3]) == pytest.approx(expected, abs=1e-3)
    assert estimate([-1, 1] * 5).ci_high == pytest.approx(2.262 / 3, abs=1e-3)
    assert estimate([0.1] * 3) == (3, 0.1, 0, 0.1, 0.1)
    assert estimate([5]) == pytest.approx((1, 5, *[math.nan] * 3), nan_ok=True)


def test_a_saved_sweep_opens_and_only_its_valid_runs_count():
    sweep = emulation.load_sweep(SAVED)
    assert sweep.summary["counts"] == {"valid": 2, "not_valid": 1, "failed": 1, "pending": 4}
    assert sweep.runs["message"][2:4].tolist() == ["timers were late", "ValueError: no rate"]
    assert sweep.runs["worst_error"][:3].tolist() == [0.5, 0.2, 0.9]
    table = sweep.table.set_index(["control_loss", "metric"])
    assert table.loc[0, "mean"].dropna().to_dict() == pytest.approx(
        {
            "worst_error": (0.5 + 0.2) / 2,
            # A phase of 1 s with one receiver, and one of 3 s with two.
            "mean_error": (0.5 / 4 + 0.2 / 4) / 2,
            "settle_s": 0.8,
            "throughput_mbps": ((0.5 + 3 * 4) / 4 + (0.8 + 3 * 4) / 4) / 2,
            "jain_index": (1 + 3 * 0.8) / 4,
            "utility": (math.log(0.5 * 0.8) / 2 + 3 * math.log(3)) / 4,
            "control_mbps": 0.01,
        },
        abs=1e-4,
    )
    assert table.loc[0, "n"].tolist() == [2, 2, 1, 2, 2, 2, 2] + [0] * 8
    assert table.loc[0.1, "mean"].isna().all()
    first = sweep.receivers.iloc[0]
    assert first[["host", "optimal_mbps", "n", "mean"]].tolist() == ["=a", 1, 2, 0.65]
    assert first["ci_high"] == pytest.approx(0.65 + 12.706 * 0.15, abs=1e-3)


def test_delay_loss_and_queues_are_tabled_and_drawn(folder):
    def measure(summary, scale):
        link = {"link_from": "a", "link_to": "b", "queue_p95_ms": 8 * scale, "dropped_share": 0.25}
        summary["phases"][0]["links"] = [link]
        rows = [row for phase in summary["phases"] for row in phase["receivers"]]
        for number, row in enumerate(rows, start=1):
            row |= {"delay_p50_ms": number * scale, "delay_p95_ms": 10 * number * scale}
            row |= {"loss": 0.1 / number, "tracking_error": 0.2, "layer_switches": 1}

    for seed in (1, 2):
        edit(folder / f"runs/001-seed-{seed}/summary.json", partial(measure, scale=seed))
    sweep = emulation.load_sweep(folder)
    means = sweep.table.set_index(["control_loss", "metric"]).loc[0, "mean"]
    assert means["worst_delay_p50_ms":].tolist() == pytest.approx([4.5, 45, 0.1, 0.2, 2, 12, 0.25])
    assert "worst p95 delay (ms)" in sweep._repr_html_()
    (spread,) = sweep.plot().axes[-1].collections[0].get_segments()
    assert spread.tolist() == [[4.5, means["throughput_mbps"]], [45, means["throughput_mbps"]]]


def test_users_text_stays_text_in_every_file_and_view(folder):
    def rename(plan):
        for point, name in zip(plan["points"], ("=1+1", '<b>,"$x^$'), strict=True):
            point["settings"] = {"name": name}

    edit(folder / "sweep.json", rename)
    sweep = emulation.load_sweep(folder)
    save_results(sweep, plot=False)
    with (folder / "table.csv").open(newline="") as file:
        assert {row["name"] for row in csv.DictReader(file)} == {"'=1+1", '<b>,"$x^$'}
    assert "\n'=1+1,0,video,'=a,1,2,0.65," in (folder / "receivers.csv").read_text()
    page = sweep._repr_html_()
    assert "<b>" not in page
    assert all(text in page for text in ("&lt;b&gt;", "0.800 (1 never)", "2 of 4", "<img"))


def test_a_plot_of_many_keys_shows_every_combination(folder):
    def widen(plan):
        settings = [{"a": a, "b": b, "c": c} for a in "xy" for b in "pqrst" for c in "uv"]
        plan["points"] = [{"number": 1, "settings": s, "fingerprint": ""} for s in settings]

    edit(folder / "sweep.json", widen)
    figure = emulation.load_sweep(folder).plot()
    marks = [point for series in figure.axes[0].collections[1::2] for point in series.get_offsets()]
    assert len({place for place, _ in marks}) == 20
    assert {mean for _, mean in marks} == {0.35}
    assert figure.axes[3].get_xlabel() == "a, b"


@pytest.mark.parametrize("content", ["", "{}", '{"format": 1, "valid": true, "faults": 3}'])
def test_a_damaged_run_counts_as_failed(folder, content):
    (folder / "runs" / "001-seed-1" / "summary.json").write_text(content)
    first = emulation.load_sweep(folder).runs.iloc[0]
    assert (first["status"], first["message"][:21]) == ("failed", "its folder is damaged")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda plan: plan.update(format=2), "format 2.*upgrade"),
        (lambda plan: plan.pop("seeds"), "sweep.json: seeds: "),
        (lambda plan: plan["points"][1].update(settings={}), "same keys"),
    ],
)
def test_a_plan_that_cannot_be_read_is_bad_input(folder, change, message):
    edit(folder / "sweep.json", change)
    with pytest.raises(InputError, match=message):
        emulation.load_sweep(folder)
    with pytest.raises(InputError, match="not a sweep folder"):
        emulation.load_sweep(folder / "runs")
