"""The report as its reader meets it, in headless Chromium."""

import re

import pytest

import emulation
from tests.emulation.reporting.browser import chromium, open_report
from tests.emulation.reporting.cases import COMMENT, NAMES, RELEASED_RUN, SCRIPT, TRACE, two_links
from tests.emulation.results.scripted import run_script, star, steady


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def page(browser):
    opened = browser.new_page(viewport={"width": 1280, "height": 900})
    yield opened
    opened.close()


@pytest.fixture
def show(page, tmp_path):
    """Opens the report of some runs. Any console message or request fails the test."""
    logs = []
    yield lambda *runs: logs.append(open_report(page, emulation.report(runs, out=tmp_path).page))
    assert logs == [[]]


def point_at(page, locator, across=0.5, below_px=0):
    locator.evaluate("element => element.scrollIntoView({block: 'center'})")
    box = locator.bounding_box()
    page.mouse.move(box["x"] + across * box["width"], box["y"] + box["height"] / 2 + below_px)


def tooltip(page):
    return page.locator("#tooltip:visible").inner_text().splitlines()


def time_at(page, chart, across):
    point_at(page, chart, across)
    return float(tooltip(page)[0].removesuffix(" s"))


def test_a_trace_and_a_one_way_failure_show(page, show):
    event = {"at": "0s", "link": ["b", "source"], "capacity": 0, "one_way": True}
    show(run_script(two_links({"trace": TRACE, "aqm": "codel"}, [event]), steady))
    assert page.locator(".headlines li").first.inner_text().split()[0] == "66.7%"
    assert page.locator(".gallery .off").all_inner_texts() == ["tracking error 66.7%"]
    assert page.locator(".map .one-way").count() == 1
    point_at(page, page.locator(".map .capacity", has_text="~2"))
    assert "mean of a trace" in tooltip(page)[1]
    page.get_by_label("Form").select_option("Table")
    assert "never" not in page.locator("body").inner_text()
    assert "steps" not in page.locator("#set-up").inner_text()


def test_names_stay_text_and_the_network_follows_the_phase(page, show, troubled):
    show(troubled)
    assert page.locator("body").inner_text().startswith("Valid run.")
    assert page.title().startswith("</title><script>")
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 1)
    assert set(page.locator(".map .name").all_text_contents()) == {"s", "r", *NAMES}
    assert set(page.locator(".gallery h3").all_inner_texts()) == set(NAMES)

    page.get_by_label("Phase", exact=True).select_option(index=0)
    assert page.locator(".map .crashed, .map .failed").count() == 0
    assert page.locator(".map .capacity.full").text_content().startswith("1 ◆")
    point_at(page, page.locator(".map .name", has_text=re.compile(f"^{SCRIPT}$")), below_px=14)
    assert tooltip(page)[0] == SCRIPT
    assert re.fullmatch(r"<b> from s: [\d.]+ of 0\.25 Mbit/s .*", tooltip(page)[1])

    page.get_by_label("Next phase").click()
    assert page.locator(".map .name.crashed").text_content() == COMMENT
    assert page.locator(".map path.failed").count() == 1
    assert f"({COMMENT} crashes, r - " in page.locator("#network").inner_text()
    assert (
        "unserved: it has crashed" in page.locator(".gallery figure", has_text=COMMENT).inner_text()
    )
    assert "has failed" in page.locator("header").inner_text()
    assert "bottleneck" in page.locator("#probes tr", has_text="s - r").inner_text()

    before = page.locator(".map path.link").bounding_box()["width"]
    page.get_by_label("Zoom in on the network").click()
    assert page.locator(".map path.link").bounding_box()["width"] > 1.9 * before


def test_a_flood_shows_apart_from_the_verdict_and_through_time(page, show, flooded):
    show(flooded)
    assert "lasting loss" in page.locator(".protocol-warnings").inner_text()
    assert "lasting loss" not in page.locator(".verdict").inner_text()
    assert "325 ms" in page.locator(".headlines").inner_text()
    for chart, expected in zip(page.locator("#delay .u-over").all(), (322, 50), strict=True):
        point_at(page, chart, 0.6)
        assert float(tooltip(page)[1].split()[1]) == pytest.approx(expected, rel=0.02)
    assert page.locator("#delay img").evaluate("image => image.naturalWidth") > 0
    page.get_by_label("Form").select_option("Table")
    assert "325 ms" in page.locator("#rates tbody").inner_text()


def test_hover_tells_values_and_a_zoom_holds_for_all_charts(page, show):
    def write(script):
        script.received("a", {0: 0, 2: 2, 4: 5})
        script.report(0, "requested_mbps", 1.75)
        script.outcome.faults.append("timers ran late")
        phases = [{"start_s": 0, "end_s": 4, "measured_mbps": 1.25}]
        flow = {"source": "source", "destination": "a", "congestion": "bbr", "phases": phases}
        script.outcome.facts["tcp_flows"] = [flow]

    show(run_script(star(["a"]), write))
    assert page.locator("body").inner_text().startswith("NOT VALID.")
    assert page.locator("#rates tbody").inner_text().split() == ["source", "a", "bbr", "1.25"]
    spread, receiver = page.locator("#rates .u-over").all()
    assert time_at(page, receiver, 0.8) == pytest.approx(3.2, abs=0.05)
    assert tooltip(page)[1:] == [
        "requested: 1.75 Mbit/s",
        "measured: 1.5 Mbit/s",
        "optimal: 2 Mbit/s",
    ]

    point_at(page, spread, 0.25)
    page.mouse.down()
    point_at(page, spread, 0.5)
    page.mouse.up()
    assert time_at(page, receiver, 0.8) == pytest.approx(1.8, abs=0.05)
    receiver.dblclick()
    assert time_at(page, receiver, 0.8) == pytest.approx(3.2, abs=0.05)


def test_of_a_thousand_receivers_the_worst_come_first_and_any_can_be_found(page, show):
    def write(script):
        for number in range(1000):
            script.received(f"h{number}", {0: 0, 4: 4 if number == 641 else 8})

    show(run_script(star([f"h{number}" for number in range(1000)]), write))
    names = page.locator(".gallery h3")
    assert (names.count(), names.first.inner_text()) == (12, "h641")
    page.get_by_label("Order").select_option("By name")
    page.locator("#rates").get_by_label("Next page").click()
    assert names.first.inner_text() == "h12"
    page.get_by_label("Filter receivers").fill("H641")
    page.get_by_label("Form").select_option("Table")
    assert page.locator("#rates tbody").inner_text().split()[:4] == ["s", "h641", "1", "2"]


def test_prices_that_diverge_or_vanish_do_not_stop_the_page(page, show):
    def write(script):
        for time_s, price in enumerate([1, 1e100, 1e308, float("inf")]):
            script.report(time_s, "link_price", price, link=("source", "a"))
            script.report(time_s, "relay_price", 1e-100 / price, host="a")

    show(run_script(star(), write))
    page.get_by_label("To", exact=True).fill("2")
    page.keyboard.press("Enter")
    time_at(page, page.locator("#signals .u-over").first, 0.75)
    assert tooltip(page)[1].strip() == "source → a: 1.00e+100"


def test_a_folder_of_the_first_release_compares_with_a_new_run(page, show, troubled):
    show(RELEASED_RUN, troubled)
    assert set(page.locator(".gallery h3").all_inner_texts()) >= {"stream / =b", f"<b> / {SCRIPT}"}
    assert time_at(page, page.locator("#rates .u-over").first, 0.75) > 2
    assert tooltip(page)[1].strip() == "format-1: -"


def test_a_folder_of_the_first_release_draws(page, show):
    show(RELEASED_RUN)
    assert page.locator(".gallery h3").all_inner_texts() == ["=b", "a"]
    assert "5,704" in page.locator("#overhead").inner_text()


def test_the_page_could_not_reach_a_network_if_it_tried(page, tmp_path):
    run = run_script(star([{"host": "a", "join": "9s"}]), steady)
    open_report(page, emulation.report(run, out=tmp_path).page)
    assert "No receiver was ever a member" in page.locator(".verdict").inner_text()
    # The policy allows no source at all, so an address that needs no network shows it.
    assert page.evaluate("fetch('data:,x').then(() => 'fetched', () => 'refused')") == "refused"
