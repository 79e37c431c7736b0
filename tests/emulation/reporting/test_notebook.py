from html import escape

import pytest

import emulation
from tests.emulation.reporting.cases import CLOSING, TROUBLED
from tests.emulation.results.scripted import run_script, star, steady


@pytest.mark.parametrize(
    "result_of",
    [
        lambda run: run,
        lambda run: emulation.solve(TROUBLED),
        lambda run: emulation.solve(TROUBLED, compare=True),
        lambda run: emulation.count_rounds(TROUBLED),
    ],
)
def test_results_display_as_a_table_and_a_plot_with_names_as_text(troubled, result_of):
    result = result_of(troubled)
    html, plots = result._repr_html_(), 2 if result is troubled else 1
    assert f">{escape(CLOSING)}</td>" in html
    assert html.count("<img") == html.count('src="data:image/png;base64,') == plots
    assert "<script" not in html


def test_a_check_displays_what_was_read():
    html = emulation.check(TROUBLED)._repr_html_()
    assert escape(TROUBLED.name) in html
    assert "6 nodes, 5 links of 1 to 2 Mbit/s" in html


def test_a_run_that_did_not_finish_says_so():
    run = run_script(star(), steady)
    (run.folder / "summary.json").unlink()
    assert "did not finish" in emulation.load_run(run.folder)._repr_html_()
