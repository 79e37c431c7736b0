"""What a run leaves behind, runs side by side, a run without privilege, and time to start."""

import signal
import time

from tests.emulation.engines.mininet import fixed_rate as fixed
from tests.emulation.engines.mininet import tools


def clean_up():
    before = tools.visible_network()
    for how in (signal.SIGINT, signal.SIGKILL):
        for _ in range(5):
            with tools.python(tools.LONG_RUN) as caller:
                caller.stdout.readline()
                running = len(tools.survivors(caller.mark))
                sent_s = time.monotonic()
                caller.send_signal(how)
                left = len(tools.survivors(caller.mark, within_s=5))
                took_s = time.monotonic() - sent_s
            network = "unchanged" if tools.visible_network() == before else "CHANGED"
            row = f"{how.name}: {left} of {running} processes left after {took_s:.2f} s"
            print(f"{row}; interfaces and namespaces {network}")


def side_by_side():
    callers = {
        capacity: tools.python(tools.SHORT_RUN.format(capacity=capacity), unprivileged=unprivileged)
        for capacity, unprivileged in ((3, False), (5, True))
    }
    for capacity, caller in callers.items():
        user, rate_mbps = caller.communicate()[0].split()
        print(f"two at once: user {user} got {float(rate_mbps):.3f} of {capacity} Mbit/s")


def start_and_stop():
    for count in (10, 250):
        links = [fixed.link(f"n{number // 2}", f"n{number}") for number in range(2, count + 1)]
        leaves = [f"n{number}" for number in range(count // 2 + 1, count + 1)]
        deployment = fixed.deploy(links, [fixed.session("n1", *leaves)], rate=0, duration="0.1s")
        began_s = time.monotonic()
        facts = fixed.record(deployment).outcome.facts
        row = f"{facts['nodes_built']} nodes: built in {facts['build_s']:.2f} s"
        print(f"{row}; a whole run of 0.1 s took {time.monotonic() - began_s:.2f} s")


if __name__ == "__main__":
    clean_up()
    side_by_side()
    start_and_stop()
