import re
import shutil
from pathlib import Path

import pytest
from PIL import Image

import emulation
from tests.emulation.reporting.cases import RELEASED_RUN
from tests.emulation.results.scripted import run_script, star, steady


@pytest.fixture
def small(tmp_path):
    return run_script(star(["a"]), steady, out=tmp_path / "small")


def test_drawing_again_gives_the_page_that_the_run_wrote(troubled):
    before = sorted(troubled.folder.iterdir())
    assert emulation.report(troubled.folder).page == troubled.folder / "report.html"
    assert sorted(troubled.folder.iterdir()) == before


def test_no_file_is_replaced(small):
    assert not (small.folder / "report.html").exists()
    (small.folder / "report.html").write_text("my notes")
    (small.folder / "report-2.html").symlink_to("absent")
    assert [emulation.report(small).page.name for _ in range(2)] == ["report-3.html"] * 2
    assert (small.folder / "report.html").read_text() == "my notes"
    assert not (small.folder / "absent").exists()


def test_figures_have_the_width_asked_for_and_truetype_fonts(small):
    figures = emulation.report(small, formats="pdf,PNG,svg", width="127mm").figures
    files = {path.name: path for path in figures}
    assert Image.open(files["rates.png"]).width == pytest.approx(5 * 300, abs=1)
    assert 'width="360pt"' in files["network.svg"].read_text(encoding="utf-8")
    pdf = files["rates.pdf"].read_bytes()
    assert (b"/FontFile2" in pdf, b"/Type3" in pdf) == (True, False)


def test_every_kind_of_figure_is_drawn_whatever_the_names(troubled, tmp_path):
    figures = emulation.report(troubled, out=tmp_path, formats=["svg"]).figures
    kinds = {"rates", "network", "probes", "link-price", "load-capacity", "overhead"}
    kinds |= {"throughput-delay", "delay"}
    assert {path.stem for path in figures} >= kinds


def test_a_run_that_is_not_valid_says_so_in_every_figure(small, tmp_path):
    bad = run_script(star(["a"]), lambda s: (steady(s), s.outcome.faults.append("late")))
    for runs in (bad, [small, bad]):
        figures = emulation.report(runs, out=tmp_path, formats="svg").figures
        assert figures
        assert all("NOT VALID" in path.read_text(encoding="utf-8") for path in figures)


def test_what_differs_leaves_out_options_that_had_no_effect(tmp_path):
    def run(folder, **protocol):
        arguments = {"settings": {"protocol": protocol}, "out": tmp_path / folder, "plot": False}
        return emulation.run("forked-max-min", engine="sim", duration="0.3s", **arguments)

    def columns(*runs):
        page = emulation.report(runs, out=tmp_path / "page.html").page.read_text(encoding="utf-8")
        table = page.split('id="differences"')[1].split("</section>")[0]
        return set(re.findall(r"<th .*?>protocol\.(.*?)<", table))

    auto, other = run("auto", name="stateless-maxmin"), run("other", name="congestion-count")
    paper = run("paper", name="stateless-maxmin", tuning="paper", period="0.2s")
    assert columns(auto, other) == {"name", "feedback", "load"}
    assert columns(auto, paper) == {"tuning", "period"}


def test_runs_of_one_name_are_told_apart_with_what_differs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed in (1, 2):
        run_script(star(seed=seed), steady, out=f"seed-{seed}/run")
    report = emulation.report(["seed-1/run", "seed-2/run", "seed-1/run/."])
    assert [run["name"] for run in report.summary["runs"]] == ["seed-1/run", "seed-2/run"]
    differences = report.page.read_text(encoding="utf-8").split('id="differences"')[1]
    assert re.findall(r"<th .*?>(.*?)<", differences.split("</section>")[0]) == ["run", "seed"]
    assert report.page == Path("comparison.html").absolute()


def test_a_scenario_that_was_edited_since_still_draws(tmp_path):
    folder = shutil.copytree(RELEASED_RUN, tmp_path / "run")
    scenario = folder / "scenario.yaml"
    scenario.write_text(
        scenario.read_text().replace("=b", "c").replace("r]", "q]").replace("[r", "[q")
    )
    assert emulation.report(folder).page.is_file()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"formats": "pgn"}, "unknown format 'pgn'"),
        ({"width": "85"}, "such as 85mm"),
        ({"width": "1cm"}, "from 2in"),
        ({"out": "figure.pdf"}, "--format pdf"),
        ({"out": RELEASED_RUN / "rates.csv"}, "cannot write here"),
        ({"runs": []}, "at least one"),
        ({"runs": "absent"}, "not a run folder"),
    ],
)
def test_bad_input_is_refused(arguments, message, tmp_path):
    with pytest.raises(emulation.InputError, match=message):
        emulation.report(**{"runs": RELEASED_RUN, "out": tmp_path} | arguments)
    assert not list(tmp_path.iterdir())


def test_a_run_that_did_not_finish_is_refused(small):
    (small.folder / "summary.json").unlink()
    with pytest.raises(emulation.InputError, match="did not finish"):
        emulation.report(small.folder)
