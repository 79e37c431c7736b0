"""Start and stop of a binary tree of shaped links, against stock Mininet with TCLink."""

import subprocess
import time
from functools import partial

from emulation.engines.mininet.engine import NO_PROTOCOL
from emulation.engines.mininet.machine import require_program
from emulation.engines.mininet.namespaces.launch import launch
from tests.benchmarks.speed.compare import Row, medians, timed
from tests.emulation.engines.mininet import fixed_rate

CAPACITY_MBPS = 10
_TEARDOWN_S = 2.0
"""The kernel frees namespaces in the background. The next contender should not pay for that."""


def edges(nodes):
    return [(f"n{number // 2}", f"n{number}") for number in range(2, nodes + 1)]


def own_s(nodes):
    """Time a whole run of no length: a new interpreter, routes, and agents at root and leaves."""
    links = [fixed_rate.link(a, b, CAPACITY_MBPS, delay=0) for a, b in edges(nodes)]
    leaves = [f"n{number}" for number in range(nodes // 2 + 1, nodes + 1)]
    sessions = [fixed_rate.session("n1", *leaves)]
    run, took_s = timed(
        lambda: fixed_rate.record(fixed_rate.deploy(links, sessions, NO_PROTOCOL, duration="1ms"))
    )
    assert run.outcome.facts["nodes_built"] == nodes
    assert len(run.links) == 2 * len(links), "both ends of each link must have a queue to read"
    time.sleep(_TEARDOWN_S)
    return took_s


def stock_s(nodes):
    took_s = launch(partial(_run_stock, nodes))
    time.sleep(_TEARDOWN_S)
    return took_s


def _run_stock(nodes, caller):
    """Time stock Mininet's start and stop, as a job in new namespaces. It gets no routes."""
    # Mininet is loaded only inside the namespaces.
    from mininet.link import TCLink

    from emulation.engines.mininet.network.mininet_classes import Host, Mininet, log

    class HostWithoutMnexec(Host):
        """PyPI's Mininet lacks `mnexec`, whose job here is a session and a network namespace."""

        isSetup = True  # noqa: N815

        def _popen(self, cmd, **params):
            params |= {"close_fds": True, "start_new_session": True}
            return subprocess.Popen(["unshare", "--net", *cmd[2:]], **params)

    def start():
        net = Mininet(host=HostWithoutMnexec, link=TCLink, controller=None)
        for number in range(1, nodes + 1):
            net.addHost(f"n{number}")
        for a, b in edges(nodes):
            net.addLink(a, b, bw=CAPACITY_MBPS)
        net.start()
        return net

    Mininet.inited = True  # Skips `fixLimits`, which changes settings of the whole machine.
    log.setLogLevel("critical")
    net, start_s = timed(start)
    classes = "".join(end.node.cmd("tc class show dev", end) for end in _ends(net))
    assert classes.count(f"rate {CAPACITY_MBPS}Mbit") == 2 * (nodes - 1), "links must be shaped"
    return start_s + timed(net.stop)[1]


def _ends(net):
    return [end for link in net.links for end in (link.intf1, link.intf2)]


def measure(nodes=250, repeats=3):
    for program in ("ifconfig", "unshare"):
        require_program(program)
    took_s = medians({"own": partial(own_s, nodes), "stock": partial(stock_s, nodes)}, repeats)
    return Row(
        f"Start and stop of {nodes} nodes, against stock Mininet",
        took_s["stock"] / took_s["own"],
        goal=3,
        details=(f"faircast {took_s['own']:.2f} s, Mininet with TCLink {took_s['stock']:.2f} s",),
    )
