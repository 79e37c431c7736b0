import csv
import shutil
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import emulation
from emulation import InputError, RunError
from emulation.results.folder import run_folder
from tests.emulation.results.scripted import run_script, star, steady

SAVED = Path(__file__).parent / "format-1"
NAMES = ["=1+1", "+a", "-2", "@x", "'=q", "NA", "nan", "010", "1e3", 'a,"b"', "x;=1", "Zürich 東京"]


def test_names_stay_text_in_a_spreadsheet_and_read_back_exactly():
    run = run_script(star(NAMES, session={"name": "=cmd|x"}), steady)
    saved = emulation.load_run(run.folder)
    assert saved.rates["host"].unique().tolist() == NAMES
    assert saved.receivers["host"].tolist() == NAMES
    assert saved.reports["session"].tolist() == ["=cmd|x"]
    assert saved.rates["measured_mbps"].dropna().tolist() == [2] * len(NAMES)
    for file in run.folder.glob("*.csv"):
        with file.open(encoding="utf-8", newline="") as stream:
            cells = [cell for row in csv.reader(stream) for cell in row]
        assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]


def test_an_existing_folder_is_never_overwritten(tmp_path):
    run_script(star(), steady, out=tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    for taken in (tmp_path, tmp_path / "summary.json"):
        with pytest.raises(InputError, match="overwrites nothing"):
            run_script(star(), steady, out=taken)
    with pytest.raises(InputError, match="cannot write a run folder"):
        run_script(star(), steady, out=tmp_path / "summary.json" / "below")
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_runs_at_once_get_folders_of_their_own_whatever_their_name():
    def claim(_):
        with run_folder(None, "../a b", "") as folder:
            return folder

    with ThreadPoolExecutor(4) as pool:
        folders = set(pool.map(claim, range(4)))
    assert len(folders) == 4
    assert all(folder.name.startswith("a-b-") for folder in folders)


def test_a_run_that_could_not_start_leaves_no_folder(tmp_path):
    def refuse(script):
        raise RunError("no namespaces")

    with pytest.raises(RunError):
        run_script(star(), refuse, out=tmp_path / "new")
    assert list(tmp_path.iterdir()) == []


def test_a_stopped_run_keeps_its_whole_rows(tmp_path):
    def stop(script):
        steady(script)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt, match="samples so far"):
        run_script(star(), stop, out=tmp_path)
    with (tmp_path / "received.csv").open("a") as file:
        file.write("5.000000,s,a,12")
    run = emulation.load_run(tmp_path)
    assert not run.finished
    assert not run.valid
    assert run.rates["measured_mbps"].dropna().tolist() == [2, 2]
    assert run.links.empty
    with pytest.raises(RunError, match="did not finish"):
        _ = run.summary


def test_the_collector_keeps_no_samples(monkeypatch):
    monkeypatch.setattr("emulation.results.collector._FLUSH_EVERY_S", 0.0)
    held_bytes = []

    def write(script):
        tracemalloc.start()
        for start in (0, 2000):  # The first batch fills Python's own free lists.
            script.received("a", {step / 1000: step for step in range(start, start + 2000)})
            held_bytes.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()

    assert len(run_script(star(), write).rates) == 4000
    assert held_bytes[1] - held_bytes[0] < 10_000


def test_the_saved_scenario_runs_again_to_the_same_samples():
    settings = {"control_loss": "5%"}
    arguments = {"engine": "sim", "plot": False}
    first = emulation.run("forked-max-min", duration=1, seed=7, settings=settings, **arguments)
    again = emulation.run(first.folder / "scenario.yaml", **arguments)
    assert again.summary == first.summary
    assert again.scenario.seed == 7
    assert again.rates.equals(first.rates)
    assert first.rates["measured_mbps"].max() > 0
    assert {"mininet", "scapy", "faircast"} <= set(first.versions["packages"])


def test_a_saved_folder_of_format_1_opens():
    run = emulation.load_run(SAVED)
    assert run.valid
    assert run.scenario.name == "saved"
    assert run.receivers["optimal_mbps"].tolist() == pytest.approx([1, 0.5, 0.5])
    assert len(run.rates) == 42
    assert set(run.prices["metric"]) >= {"link_price"}
    assert run.links["load_mbps"].max() > 0.5
    assert run.versions["system"] == "Linux"
    assert len(run.plot().axes) == 2


def test_what_is_no_run_of_ours_is_refused(tmp_path):
    with pytest.raises(InputError, match="not a run folder"):
        emulation.load_run(tmp_path)
    shutil.copytree(SAVED, tmp_path, dirs_exist_ok=True)
    for text, cause in {'{"format": 2}': "format 2", "{": "cannot read", "[]": "object"}.items():
        (tmp_path / "summary.json").write_text(text)
        with pytest.raises(InputError, match=cause):
            emulation.load_run(tmp_path)


def test_a_folder_without_results_says_what_it_is(tmp_path):
    shutil.copytree(SAVED, tmp_path / "one", ignore=shutil.ignore_patterns("summary.json"))
    shutil.copytree(SAVED, tmp_path / "early", ignore=shutil.ignore_patterns("sum*", "*.csv"))
    for path, cause in {
        ".": "name one of the runs in it, such as one",
        "absent": "No such file or directory",
        "one/links.csv": "but a file; name its folder",
        "early": "stopped before its first sample",
    }.items():
        with pytest.raises(InputError, match=cause):
            emulation.load_run(tmp_path / path)


@pytest.mark.parametrize(
    ("file", "sound", "damaged", "cause"),
    [
        (
            "summary.json",
            '"host"',
            '"hots"',
            r"phases\[0\].receivers\[0\].host: the summary is dam",
        ),
        ("summary.json", '"valid": true', '"valid": "no"', "valid: the summary is damaged"),
        ("summary.json", '"seed": 0', '"seed": ' + "[" * 100_000, "cannot read it"),
        ("links.csv", "\n0.000000", "\ninf", "line 2: time_s is out of range"),
    ],
    ids=["key", "type", "nesting", "number"],
)
def test_a_damaged_folder_is_refused_with_the_place(tmp_path, file, sound, damaged, cause):
    shutil.copytree(SAVED, tmp_path, dirs_exist_ok=True)
    (tmp_path / file).write_text((SAVED / file).read_text().replace(sound, damaged, 1))
    with pytest.raises(InputError, match=cause):
        _ = emulation.load_run(tmp_path).links
