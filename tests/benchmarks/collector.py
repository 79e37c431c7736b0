"""What a run costs besides its engine: python -m tests.benchmarks.collector

A stand-in engine gives the samples of 60 s at its real pace of sampling, with a request, a price
and two links for each receiver in every sample.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path
from random import Random

from emulation.engine import LinkSample, sample_times_s
from emulation.reporting.writing import draw_run
from hostapps.agent import LinkCounters
from hostapps.node import Reading
from hostapps.units import bytes_per_s
from tests.emulation.results.scripted import run_script, star
from topologies import load
from topologies.timeline import Timeline


def measure(receivers, phases, out):
    entries = [{"host": f"h{n}", "join": f"{n % phases * 60 / phases}s"} for n in range(receivers)]
    dice = Random(1)
    capacities_mbps = {entry["host"]: round(dice.uniform(1, 30), 2) for entry in entries}
    links = [{"between": ["source", host], "capacity": c} for host, c in capacities_mbps.items()]
    scenario = load(star(entries, duration="60s"), {"links": links})
    marks_s = [time.process_time()]

    def write(script):
        marks_s.append(time.process_time())
        totals = dict.fromkeys(capacities_mbps, 0)
        before_s = 0.0
        for time_s in sample_times_s(script.deployment):
            samples = []
            for receiver in scenario.sessions[0].receivers:
                host, address = receiver.host, script.addresses[receiver.host]
                share = (1 - 0.5 ** max(0, time_s - receiver.join_s)) * dice.gauss(1, 0.02)
                rate_mbps = capacities_mbps[host] * share
                totals[host] += round(bytes_per_s(rate_mbps) * (time_s - before_s))
                readings = [
                    Reading("received_bytes", 1, address, None, totals[host]),
                    Reading("requested_mbps", 1, address, None, rate_mbps),
                    Reading("link_price", 0, 0, (script.addresses["source"], address), share),
                ]
                script.sink.node_sample(time_s, host, readings)
                counters = LinkCounters(totals[host], 0, 0)
                samples += [LinkSample(c, counters) for c in (("source", host), (host, "source"))]
            script.sink.link_samples(time_s, samples)
            before_s = time_s
        marks_s.append(time.process_time())

    run = run_script(scenario, write, out=out)
    marks_s.append(time.process_time())
    draw_run(run, Timeline(scenario))
    marks_s.append(time.process_time())
    stages = zip(("optima", "samples", "summary", "plot"), marks_s, marks_s[1:], strict=False)
    costs = ", ".join(f"{stage} {end_s - start_s:.1f} s" for stage, start_s, end_s in stages)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    print(f"{receivers:5} receivers, {phases:2} phases: {costs}; peak {peak_mb:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(sys.argv[1] if sys.argv[1:] else scratch)
        for case in ((100, 1), (1000, 1), (1000, 10)):
            measure(*case, folder / "-".join(map(str, case)))
