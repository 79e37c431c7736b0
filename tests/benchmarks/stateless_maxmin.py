"""How close `stateless-maxmin` comes to the max-min optimum, and how soon.

    python -m tests.benchmarks.stateless_maxmin PART... [--engine sim] [--tuning paper]

rates   each scenario with a join and a leave (two minutes on Mininet)
loss    the same with 2% of control packets lost
rounds  round trips of rate packets until every rate stays within 3%, always in `sim`
"""

import argparse
import math
import tempfile
from dataclasses import replace

import emulation
from hostapps.protocols.stateless_maxmin import PROTOCOL
from hostapps.protocols.stateless_maxmin.packets import FORWARD, QUERY
from tests.support import simulate
from topologies.generators import random_scenario
from topologies.io.reader import load

SEEDS = range(1, 6)
PHASE_S = 6
WITHIN = 0.03


def scenarios(tuning):
    """The first session's last receiver joins late. Then the last session's first one leaves."""
    bundled = [load("forked-max-min"), load("two-groups", {"utilization": 0.9})]
    for scenario in bundled + [random_scenario("multirate", seed) for seed in SEEDS]:
        first, last = scenario.sessions[0], scenario.sessions[-1]
        settings = {
            "protocol": {"name": PROTOCOL.name, "tuning": tuning},
            "duration": f"{3 * PHASE_S}s",
            f"sessions.{first.name}.receivers.{len(first.receivers) - 1}.join": f"{PHASE_S}s",
            f"sessions.{last.name}.receivers.0.leave": f"{2 * PHASE_S}s",
        }
        # The paper always leaves a tenth of each link free.
        yield load(scenario, settings | ({"utilization": 0.9} if tuning == "paper" else {}))


def run_with_rounds(scenario):
    """Each phase's worst error, and the most rate packets that reached one receiver up to the
    one that brought the last rate within 3%, if that was in the first half of the phase."""
    arrivals = []

    def host(config, options, io):
        agent = PROTOCOL.host(config, options, io)
        receive, report_rate = agent.receive, io.report_rate
        rates = []

        def record(datagram, now):
            receive(datagram, now)
            if datagram.payload[0] in (FORWARD, QUERY) and rates:
                arrivals.append((now, config.address, *rates.pop()))

        def note(session, rate_mbps, host):
            rates.append((session, rate_mbps))
            report_rate(session, rate_mbps, host)

        agent.receive, io.report_rate = record, note
        return agent

    result = simulate(scenario, protocol=replace(PROTOCOL, host=host))
    for phase in result.phases:
        histories = {key: [] for key in phase.measured}
        for time_s, address, session, rate_mbps in arrivals:
            key = scenario.sessions[session - 1].name, result.deployment.names[address]
            if key in histories and time_s < phase.end_s:
                histories[key].append((time_s, rate_mbps))
        settled_s = max(_settled_s(histories[key], rate) for key, rate in phase.optimal.items())
        rounds = max(
            sum(phase.start_s <= time_s <= settled_s for time_s, _ in history)
            for history in histories.values()
        )
        is_settled = settled_s < (phase.start_s + phase.end_s) / 2
        took_s = max(0.0, settled_s - phase.start_s)
        yield phase.worst_error, f"{rounds:2} in {took_s:.2f} s" if is_settled else "not settled "


def _settled_s(history, optimal_mbps):
    settled_s = math.inf
    for time_s, rate_mbps in reversed(history):
        if abs(rate_mbps / optimal_mbps - 1) > WITHIN:
            break
        settled_s = time_s
    return settled_s


def print_rates(engine, tuning, control_loss):
    print(f"Worst error (settle_s) on {engine}, {control_loss:.0%} of control packets lost")
    print(f"{'':20}{'start':18}{'join':18}leave")
    for scenario in scenarios(tuning):
        with tempfile.TemporaryDirectory() as folder:
            settings = {"control_loss": control_loss}
            summary = emulation.run(
                scenario, engine=engine, settings=settings, out=f"{folder}/run", plot=False
            ).summary
        cells = [f"{p['worst_error']:.1%} ({p['settle_s']})" for p in summary["phases"]]
        row = "".join(f"{cell:18}" for cell in cells)
        verdict = "" if summary["valid"] else f"not valid: {summary['faults'][0]}"
        print(f"{scenario.name:20}{row}{verdict}", flush=True)


def print_rounds(title, runs):
    print(f"{title}: worst error, and round trips to settle (the paper reports 4)")
    for scenario in runs:
        cells = [f"{error:6.1%} {rounds}" for error, rounds in run_with_rounds(scenario)]
        print(f"{scenario.name:20}{'   '.join(cells)}", flush=True)


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*", default=["rates", "loss", "rounds"])
    parser.add_argument("--engine", choices=["mininet", "sim"], default="mininet")
    parser.add_argument("--tuning", choices=["auto", "paper"], default="auto")
    arguments = parser.parse_args()
    engine, tuning = arguments.engine, arguments.tuning
    parts = {
        "rates": lambda: print_rates(engine, tuning, 0.0),
        "loss": lambda: print_rates(engine, tuning, 0.02),
        "rounds": lambda: print_rounds("Start, join and leave", scenarios(tuning)),
    }
    for part in arguments.parts:
        parts.get(part, lambda part=part: parser.error(f"no part named {part!r}"))()


if __name__ == "__main__":
    main()
