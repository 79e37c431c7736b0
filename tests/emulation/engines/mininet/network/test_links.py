"""The network, as Debian's own tools and the kernel's counters see it."""

import re
import subprocess
from statistics import median

import pytest

from emulation.engines.mininet import Capture, Command
from emulation.engines.mininet.linux import NetworkNamespace
from emulation.engines.mininet.machine import find_program
from emulation.engines.mininet.namespaces.launch import launch
from emulation.engines.mininet.network import tc_commands
from emulation.engines.mininet.network.layout import Layout
from emulation.engines.mininet.network.scripts import Script, run_scripts
from emulation.errors import RunError
from hostapps.wire import dotted
from tests.emulation.engines.mininet import tools
from tests.emulation.engines.mininet.fixed_rate import (
    MULTICAST,
    deploy,
    link,
    record_valid,
    session,
)

pytestmark = pytest.mark.mininet


def test_iperf3_finds_each_kind_of_link_at_its_rate():
    links = [
        link("a", "b", 2),
        link("c", "d", 10, delay=0),
        link("e", "f", 6, duplex="shared"),
        link("g", "h", 4, duplex="shared", delay=0),
    ]
    offers = [("a", "b", 3), ("c", "d", 12), ("e", "f", 4), ("f", "e", 4), ("h", "g", 5)]
    commands = [command for offer in offers for command in tools.iperf3(*offer, seconds=3)]
    deployment = deploy(links, [session("a", "b")], rate=0, duration="3.9s")
    run = record_valid(deployment, commands=commands)
    full, plain, there, back, shared = map(tools.arrived_mbps, tools.outputs(run)[::2])
    assert [full, plain, there + back, shared] == pytest.approx([2, 10, 6, 4], rel=0.02)


def test_ping_finds_the_delays_and_traceroute_the_routes():
    links = [
        link("a", "r", delay="1ms"),
        link("r", "b", delay="10ms", duplex="shared"),
        link("a", "x", delay=0),
        link("x", "y", delay="300us"),
        link("y", "b"),
    ]
    deployment = deploy(links, [session("a", {"host": "b", "via": ["x", "y"]})], rate=0.5)
    address = {node: dotted(value) for node, value in deployment.addresses.items()}
    pinned = dotted(deployment.pins[0].address)
    commands = [tools.ping(*ends) for ends in ("ar", "br", "ax", "xy")]
    commands += [tools.traceroute("a", address["b"]), tools.traceroute("a", pinned)]
    commands += [Command("a", ["ip", "route", "get", "10.0.2.3"])]
    run = record_valid(deployment, commands=commands)
    *pings, usual, by_pin, way_out = tools.outputs(run)
    delays_s = [median(tools.round_trips_s(output)) / 2 for output in pings]
    assert delays_s == pytest.approx([0.001, 0.010, 0, 0.0003], abs=0.0005)
    assert tools.hops(usual) == [address["r"], address["b"]]
    assert tools.hops(by_pin) == [address["x"], address["y"], pinned]
    assert "unreachable" in way_out
    assert run.outcome.warnings[0] == "`ip` on 'a' ended with status 2"
    assert run.links["y", "b"][-1][1].sent_bytes > 50_000


def test_loss_and_jumbo_frames():
    links = [link("a", "b", 100, loss="20%")]
    run = record_valid(deploy(links, [session("a", "b")], rate=60, packet_size=9014))
    sent_bytes = run.links["a", "b"][-1][1].sent_bytes
    assert sent_bytes % 9014 == 0
    assert run.last("b", "received_bytes") / sent_bytes == pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize("delivery", ["overlay", "multirate"])
def test_only_the_links_own_queue_drops_however_long_it_is(delivery):
    """More jumbo frames than any one socket may have waiting."""
    links = [link("a", "b", 1, queue=1200, delay=0), link("a", "c", 200, delay=0)]
    sessions = [session("a", "b", "c", delivery=delivery)]
    protocol = {"protocol": MULTICAST} if delivery == "multirate" else {}
    run = record_valid(
        deploy(links, sessions, rate=72, duration="2s", packet_size=9014, **protocol)
    )
    counters = run.links["a", "b"][-1][1]
    assert counters.backlog_bytes / 9014 == pytest.approx(1200, abs=1)
    assert counters.dropped_packets > 500
    assert run.received_mbps("c", 1, 2) == pytest.approx(72, rel=0.05)


def test_events_cut_a_link_and_crash_a_node_silently():
    links = [link("a", "r", 20), link("r", "b", 6, duplex="shared"), link("r", "c")]
    events = [{"at": "1.5s", "link": ["b", "r"], "capacity": 3}, {"at": "1s", "crash": "c"}]
    deployment = deploy(links, [session("a", "b", "c")], rate=7, duration="3s", events=events)
    run = record_valid(deployment)
    assert run.received_mbps("b", 0.5, 1.5) == pytest.approx(6, rel=0.03)
    assert run.received_mbps("b", 2, 3) == pytest.approx(3, rel=0.03)
    assert run.nodes["c"][-1][0] == pytest.approx(1, abs=0.1)
    assert run.links["c", "r"][-1][1].sent_bytes == run.links["c", "r"][2][1].sent_bytes
    assert run.outcome.set_up_counts["control_packets"] == 10
    assert run.outcome.counts == {}


def test_a_capture_holds_both_directions_with_valid_checksums(tmp_path):
    sessions = [session("a", "b", delivery="multirate")]
    deployment = deploy([link("a", "r"), link("r", "b")], sessions, MULTICAST, duration="0.6s")
    capture = Capture(("b", "r"), tmp_path / "link.pcap")
    run = record_valid(deployment, captures=[capture])
    with capture.path.open("rb") as file:
        reading = [find_program("tcpdump"), "-nvv", "-r", "-"]
        text = subprocess.run(reading, stdin=file, capture_output=True, text=True).stdout
    sound = re.findall(r"(10\.0\.0\.\d)\.7400 > 239\.77\.0\.1\.7400: \[udp sum ok\]", text)
    assert sound.count("10.0.0.2") == 5
    assert sound.count("10.0.0.1") >= run.last("b", "received_bytes") / 1500 > 40
    assert "bad" not in text


def test_tcp_flows_take_what_the_stream_leaves():
    links = [link("a", "r", 50), link("r", "b", 8, queue=20), link("r", "c", 4)]
    flows = [
        {"source": "a", "destination": "b", "stop": "2s"},
        {"source": "b", "destination": "c", "congestion_control": "reno"},
    ]
    run = record_valid(deploy(links, [session("a", "b")], duration="3s", tcp_flows=flows))
    first, second = (flow["phases"] for flow in run.outcome.facts["tcp_flows"])
    (phase,) = first
    assert phase["measured_mbps"] + run.received_mbps("b", 1, 2) == pytest.approx(8, rel=0.05)
    assert [phase["measured_mbps"] for phase in second] == pytest.approx([4, 4], rel=0.05)
    after = [counters.sent_bytes for time_s, counters in run.links["r", "b"] if time_s > 2.45]
    assert after[-1] - after[0] < 100_000


def build_for_netem(layout, caller):
    """Where the kernel has no netem, a FIFO stands in for it, and tc still reads the line."""
    from emulation.engines.mininet.network import builder  # It loads Mininet.

    middle = NetworkNamespace()
    line = tc_commands.netem("lo", layout.links[0].spec, None)
    try:
        run_scripts([Script(middle, "tc", [line, "qdisc del dev lo root"])])
        complaint = ""
    except RunError as error:
        complaint = str(error)
        tc_commands.netem = lambda interface, *_: f"qdisc add dev {interface} root pfifo"
        builder.best_impairment = lambda: "netem"
    built = builder.Network(layout)
    answers = built.hosts["a"].cmd("ping -c 3 -i 0.02 -s 958 b")
    queues = subprocess.run(["tc", "-s", "qdisc"], capture_output=True, text=True).stdout
    return complaint, answers, queues, built.sample(("r", "b")).counters


@pytest.mark.untimed
def test_the_way_through_netem():
    links = [link("a", "r", loss=1e-7), link("r", "b", duplex="shared")]
    layout = Layout(deploy(links, [session("a", "b")]))
    complaint, answers, queues, shared = launch(lambda caller: build_for_netem(layout, caller))
    assert not complaint or "qdisc kind is unknown" in complaint
    assert "3 received" in answers
    assert shared.sent_bytes == 6000
    assert len(re.findall(r"dev link\d[ab] root.*\n Sent 3000 bytes", queues)) == 4
