"""What was released keeps working. Each folder here is one release, as record.py saw it."""

import enum
import importlib
import json
import shutil
from collections import defaultdict
from pathlib import Path

import pandas as pd
import pytest

import faircast
from tests.released import record

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
EXAMPLES = [example for release in RELEASES for example in sorted(release.glob("examples/*"))]
NEED_REAL_PACKETS = {"emulation-1", "python-3", "routers-1"}  # None of them checks a figure.

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def recorded(release, part):
    return json.loads((release / "interface.json").read_text())[part]


def accepts(now, then):
    """Whether every call that fitted the parameters `then` fits those of `now`."""
    by_position = [p.rstrip("=") for p in then if p[0] != "*"]
    required_then, required_now = ({p.strip("*") for p in ps if p[-1] != "="} for ps in (then, now))
    return (
        [p.rstrip("=") for p in now[: len(by_position)]] == by_position
        and {p.strip("*=") for p in then} <= {p.strip("*=") for p in now}
        and required_now <= required_then
    )


def test_a_renamed_reordered_or_newly_required_parameter_is_noticed():
    then = ["a", "b=", "*c="]
    assert accepts(["a", "b=", "new=", "*c="], then)
    for now in (["b", "a", "*c="], ["a", "b=", "*d="], ["a", "*b=", "*c="], [*then, "*new"]):
        assert not accepts(now, then)


@each_release
def test_every_name_is_at_its_path_and_takes_its_arguments(release):
    broken = []
    for name, then in recorded(release, "names").items():
        path, _, attribute = name.partition(":")
        attribute, _, member = attribute.partition(".")
        thing = getattr(importlib.import_module(path), attribute)
        if isinstance(thing, enum.EnumType) and not member:
            continue  # The parameters are Python's own, and differ between its versions.
        now = record.members(thing).get(member) if member else record.parameters(thing)
        if now is None or not accepts(now, then):
            broken.append((name, then, now))
    assert not broken


@each_release
def test_every_command_has_its_flags(release):
    now = record.flags()
    for command, flags in recorded(release, "flags").items():
        assert set(flags) <= set(now[command]), command


def test_every_json_document_has_its_fields():
    promised = defaultdict(set)
    for release in RELEASES:
        for command, fields in recorded(release, "json").items():
            promised[command].update(fields)
    for command, fields in promised.items():
        assert fields <= record.fields(record.faircast(command)), command


@pytest.mark.parametrize(
    "example",
    [
        pytest.param(
            e, marks=[pytest.mark.mininet, pytest.mark.untimed] * (e.stem in NEED_REAL_PACKETS)
        )
        for e in EXAMPLES
    ],
    ids=lambda path: f"{path.parents[1].name}-{path.stem}",
)
def test_every_example_of_the_manual_runs(example):
    code, names = example.read_text(), {}
    if "PROTOCOL =" in code:
        Path("own.py").write_text(code)
        run = faircast.run("binary-tree-0", protocol="own.py", engine="sim", duration=1, plot=False)
        assert run.receivers["measured_mbps"].min() > 0
    elif "read_capture" in code:
        settings = {"protocol.feedback": "ecn"}
        faircast.run("two-groups", settings=settings, pcap=["b-d"], out="marked", duration=2)
        exec(code, names)
        assert names["marked"]
        assert names["rates_mbps"]
    else:
        exec(code, names)


@each_release
def test_a_run_folder_opens_whole_is_drawn_and_runs_again(release):
    folder = Path(shutil.copytree(release / "run", "run"))
    run = faircast.load_run(folder)
    assert run.summary == json.loads((folder / "summary.json").read_text())
    saved = pd.read_csv(folder / "rates.csv")
    pd.testing.assert_frame_equal(run.rates[saved.columns], saved, check_dtype=False, atol=1e-6)
    for frame, file in (run.links, "links.csv"), (run.reports, "reports.csv"):
        assert len(frame) == len(pd.read_csv(folder / file))
    again = faircast.run(folder / "scenario.yaml", engine="sim", plot=False)
    assert again.scenario == run.scenario
    optima_mbps = run.receivers["optimal_mbps"].tolist()
    assert again.receivers["optimal_mbps"].tolist() == pytest.approx(optima_mbps)
    for runs in ([run], [run, again]):
        assert "five-flows" in faircast.report(runs).page.read_text(encoding="utf-8")


@each_release
def test_a_sweep_folder_opens_whole_and_its_command_resumes_it(release):
    folder = Path(shutil.copytree(release / "sweep", "sweep"))
    table, saved = faircast.load_sweep(folder).table, pd.read_csv(folder / "table.csv")
    table = table.loc[table["metric"].isin(saved["metric"]), saved.columns].reset_index(drop=True)
    pd.testing.assert_frame_equal(table, saved, check_dtype=False, atol=1e-5)
    old_runs = {path: path.read_bytes() for path in folder.glob("runs/*/summary.json")}
    seeds = 2 if release == RELEASES[0] else 1  # New runs take seconds, so only one sweep grows.
    resumed = record.faircast(record.SWEEP.replace("--seeds 1", f"--seeds {seeds}"))
    assert resumed["counts"]["valid"] == seeds * len(old_runs)
    assert all(path.read_bytes() == content for path, content in old_runs.items())
