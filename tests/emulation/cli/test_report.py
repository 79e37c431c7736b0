from pathlib import Path

from tests.emulation.reporting.cases import RELEASED_RUN


def test_report_says_what_it_wrote(faircast):
    document = faircast("report", RELEASED_RUN, "--out", "mine.html", "--json").document
    assert (Path(document["page"]), document["figures"]) == (Path("mine.html").absolute(), [])
    assert (document["runs"][0]["name"], document["runs"][0]["worst_error"]) == ("format-1", 0.616)
    status, out, _ = faircast("report", RELEASED_RUN, "--out", "there")
    assert (status, out.splitlines()[-1]) == (0, f"Report: {Path('there/report.html').absolute()}")


def test_a_folder_that_holds_no_run_is_bad_input(faircast):
    status, out, err = faircast("report", ".", "--format", "pdf")
    assert (status, out) == (2, "")
    assert "not a run folder" in err
