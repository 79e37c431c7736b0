"""Scenarios and measurements that the tests and the benchmark share."""

import re
import subprocess

import numpy as np
from scapy.layers.inet import IP

from hostapps.protocols.congestion_count import FORMAT
from hostapps.protocols.congestion_count.packets import SCALE_CODE, Penalty
from hostapps.wire import CE
from tests.hostapps.multicast.plain import link, session
from topologies.model.scenario import Scenario


def scenario(links, sessions, duration_s=10, protocol=None, **keys):
    protocol = {"name": "congestion-count", **(protocol or {})}
    return Scenario(
        links=links, sessions=sessions, protocol=protocol, duration=f"{duration_s}s", **keys
    )


def fork(scale=1, receiver=None, layers=(), **keys):
    """Two tied receivers and a slow one share 3 Mbit/s with a unicast session.

    With log utilities the optimum is 2, 2, 0.5 and 1, times `scale` and the utilization.
    """
    capacities = {("s", "r"): 3, ("r", "a"): 4, ("r", "b"): 4, ("r", "c"): 0.5}
    links = [link(*ends, capacity * scale) for ends, capacity in capacities.items()]
    a, b, c = ({"host": host, **(receiver or {})} for host in "abc")
    sessions = [session("s", a, b, c, name="tree", layers=layers), session("s", a, name="single")]
    return scenario(links, sessions, **keys)


def fan(receivers, **keys):
    """One link of 1 Mbit/s, with a two-level tree of receivers behind it."""
    hosts = [f"h{index}" for index in range(receivers)]
    links = [link("s", "r", 1), *(link("r", f"m{index}", 2) for index in range(min(4, receivers)))]
    links += [link(f"m{index % 4}", host, 2) for index, host in enumerate(hosts)]
    return scenario(links, [session("s", *hosts)], **keys)


def marked_link(tuning):
    """One link that marks. Under `paper` it is always congested, as K is too small to matter."""
    options = {"tuning": tuning, "feedback": "ecn"}
    if tuning == "paper":
        options |= {"penalty_scale": 1e-6, "step": 1}
    sessions = [session("s", {"host": "h", "max": 1.6})]
    links = [link("s", "r", 2), link("r", "h", 10)]
    return scenario(links, sessions, 6, options, utilization=0.5, packet_size=400)


def capture_path(run):
    return run.folder / run.summary["captures"][0]["file"]


def checksum_verdicts(path):
    """How many packets tcpdump shows, how many UDP sums it finds right, and its complaints."""
    with path.open("rb") as capture:
        command = ["tcpdump", "-n", "-vv", "-r", "-", "udp"]
        text = subprocess.run(
            command, stdin=capture, capture_output=True, text=True, check=True
        ).stdout
    return text.count("proto UDP"), text.count("udp sum ok"), len(re.findall(r"bad .*cksum", text))


def marks(run):
    """The share of CE in the later half of `marked_link`'s capture, and the share meant."""
    data = [frame for frame in FORMAT.read_capture(capture_path(run)) if Penalty in frame]
    data = data[len(data) // 2 :]
    seen = np.mean([frame[IP].tos & CE == CE for frame in data])
    if run.scenario.protocol.options["tuning"] == "paper":
        return seen, 0.25
    reports = run.reports.query("metric == 'link_price' and link_from == 's' and time_s > 3.5")
    scales = np.array([SCALE_CODE.decode(frame[Penalty].scale) for frame in data])
    return seen, np.mean(1 - np.exp2(-reports.value.mean() / scales))
