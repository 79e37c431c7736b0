"""What a report costs: python -m tests.benchmarks.report [RECEIVERS:SECONDS]...

A stand-in engine gives samples at the real pace, with a noisy request, price, load, queue,
delay and loss for each receiver: noise is the worst case for the file's size. Times are the
processor time that the page adds to a run, and the wall time until Chromium has drawn it in a new
tab.
"""

import sys
import tempfile
import time
from pathlib import Path
from random import Random

from emulation.engines.interface import sample_times_s
from emulation.reporting.charts.history import History
from emulation.reporting.pages.run import run_page
from hostapps.stamps import Transit
from hostapps.units import bytes_per_s
from tests.emulation.reporting.browser import chromium, open_report
from tests.emulation.reporting.cases import link_sample
from tests.emulation.results.scripted import run_script, star


def noisy(script):
    """Write samples in which every receiver's and link's values are random."""
    rng = Random(1)
    totals = {receiver.host: 0 for receiver in script.deployment.scenario.sessions[0].receivers}
    before_s = 0.0
    for time_s in sample_times_s(script.deployment):
        for host in totals:
            rate_mbps = rng.gauss(2, 0.1)
            totals[host] += round(bytes_per_s(rate_mbps) * (time_s - before_s))
            script.report(time_s, "received_bytes", totals[host], host=host)
            script.report(time_s, "requested_mbps", rate_mbps, host=host)
            script.report(time_s, "link_price", rng.random(), link=("source", host))
            link_sample(script, time_s, host, totals[host], rng.randrange(30_000))
            transit = Transit(time_s, 1, rng.uniform(0.01, 0.1), 16, rng.randrange(2))
            script.sink.transits(host, [transit])
        before_s = time_s


def measure(receivers, duration_s, browser, folder):
    """Print the size of one report, and how long it takes to write and to open."""
    scenario = star([f"h{number}" for number in range(receivers)], duration=f"{duration_s}s")
    run = run_script(scenario, noisy, out=folder)
    start_s = time.process_time()
    size_bytes = (path := folder / "report.html").write_bytes(run_page(History(run)))
    written_s, start_s = time.process_time() - start_s, time.monotonic()
    open_report(browser.new_page(), path)
    print(
        f"{receivers:5} receivers, {duration_s:3} s: {size_bytes / 1e6:.2f} MB, "
        f"written in {written_s:.2f} s, open in {time.monotonic() - start_s:.1f} s",
        flush=True,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, chromium() as browser:
        for case in sys.argv[1:] or ["5:20", "5:600", "1000:60", "1000:600"]:
            measure(*map(int, case.split(":")), browser, Path(scratch, case.replace(":", "-")))
