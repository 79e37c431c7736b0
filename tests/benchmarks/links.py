"""Links against their settings, by iperf3, ping and traceroute."""

from statistics import mean, median

from emulation.planning.deployment import Deployment
from hostapps.wire import dotted
from tests.emulation.engines.mininet import fixed_rate as fixed
from tests.emulation.engines.mininet import tools
from topologies.generators import random_scenario

CAPACITIES_MBPS = (2, 10, 35, 100)
DELAYS_MS = (0, 0.2, 1, 5, 50)


def validity(run):
    return "not valid" if run.outcome.faults else "valid"


def rates():
    print("Rate by iperf3, UDP at 1.2 times the capacity for 4 s, delay 1 ms")
    for duplex in ("full", "shared"):
        for capacity in CAPACITIES_MBPS:
            links = [fixed.link("a", "b", capacity, duplex=duplex)]
            ways = ["ab"] if duplex == "full" else ["ab", "ba"]
            offered_mbps = 1.2 * capacity / len(ways)
            commands = [c for way in ways for c in tools.iperf3(*way, offered_mbps, seconds=4)]
            deployment = fixed.deploy(links, [fixed.session("a", "b")], rate=0, duration="4.8s")
            run = fixed.record(deployment, commands=commands)
            arrived_mbps = sum(map(tools.arrived_mbps, tools.outputs(run)[::2]))
            row = f"  {duplex:6} {capacity:3} Mbit/s: {arrived_mbps:7.3f}"
            print(f"{row} ({arrived_mbps / capacity - 1:+.2%}), {validity(run)}", flush=True)


def delays():
    print("One-way delay by 100 pings, in ms")
    links = [fixed.link("a", f"d{i}", 20, delay=f"{ms}ms") for i, ms in enumerate(DELAYS_MS)]
    sessions = [fixed.session("a", *(entry["between"][1] for entry in links))]
    commands = [tools.ping("a", entry["between"][1], count=100) for entry in links]
    for rate_mbps in (0, 15):
        deployment = fixed.deploy(links, sessions, rate=rate_mbps, duration="3s")
        run = fixed.record(deployment, commands=commands)
        print(f"  beside {rate_mbps} Mbit/s on each link, {validity(run)}")
        for delay_ms, output in zip(DELAYS_MS, tools.outputs(run), strict=True):
            errors = [trip_s / 2 * 1e3 - delay_ms for trip_s in tools.round_trips_s(output)]
            close = sum(abs(error) <= 0.5 for error in errors) / len(errors)
            row = f"    {delay_ms:4}: median {median(errors):+.3f}, mean {mean(errors):+.3f}"
            print(f"{row}, {close:.0%} within 0.5")


def routes():
    print("Routes by traceroute, between all members of random overlays")
    for seed in range(1, 6):
        scenario = random_scenario("overlay", seed, duration="2s")
        deployment = Deployment(scenario, fixed.UNICAST, fixed.RateOptions(rate=0))
        addresses = deployment.addresses
        pairs = [(a, addresses[b]) for a in deployment.plans for b in deployment.plans if a != b]
        commands = [tools.traceroute(node, dotted(address)) for node, address in pairs]
        run = fixed.record(deployment, commands=commands)
        equal = sum(
            tools.hops(output) == [dotted(addresses[hop]) for hop in deployment.route(*pair)[1:]]
            for pair, output in zip(pairs, tools.outputs(run), strict=True)
        )
        print(f"  seed {seed}: {equal} of {len(pairs)} equal")


if __name__ == "__main__":
    rates()
    delays()
    routes()
