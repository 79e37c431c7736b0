"""Constant streams across a dumbbell in `sim`, against the same in ns.py."""

from importlib.metadata import version

import simpy
from ns.demux.flow_demux import FlowDemux
from ns.packet.dist_generator import DistPacketGenerator
from ns.packet.sink import PacketSink
from ns.port.port import Port
from ns.port.wire import Wire

from emulation.engines import sim
from hostapps.units import bytes_per_s
from tests.benchmarks.speed.compare import Row, medians, timed
from tests.emulation.engines.mininet import fixed_rate

# The flows fill 90% of the middle link, so nothing is dropped and both must deliver the same.
FLOWS = 4
RATE_MBPS = 9
CAPACITY_MBPS = 40
FRAME_BYTES = 1000
DELAY_S = 0.001
QUEUE_PACKETS = 100
HOPS = 3


def own(duration_s):
    """The packets that each flow delivers in `sim`, with real bytes and the usual sampling."""
    ends = [(f"sender{flow}", f"receiver{flow}") for flow in range(FLOWS)]
    hops = [("left", "right"), *(hop for a, b in ends for hop in ((a, "left"), ("right", b)))]
    keys = {"capacity": CAPACITY_MBPS, "delay": f"{DELAY_S}s", "queue": QUEUE_PACKETS}
    deployment = fixed_rate.deploy(
        [fixed_rate.link(*hop, **keys) for hop in hops],
        [fixed_rate.session(*pair) for pair in ends],
        rate=RATE_MBPS,
        duration=f"{duration_s}s",
        packet_size=FRAME_BYTES,
    )
    recorder = fixed_rate.Recorder()
    sim.run(deployment, recorder)
    return [recorder.last(receiver, "received_bytes") // FRAME_BYTES for _, receiver in ends]


def ns_py(duration_s):
    """The packets that each flow delivers in ns.py, whose sinks keep no record of each packet."""
    environment = simpy.Environment()

    def link_to(far_end):
        port = Port(environment, CAPACITY_MBPS * 1e6, qlimit=QUEUE_PACKETS)
        port.out = Wire(environment, lambda: DELAY_S)
        port.out.out = far_end
        return port

    sinks = [PacketSink(environment, rec_arrivals=False, rec_waits=False) for _ in range(FLOWS)]
    middle = link_to(FlowDemux([link_to(sink) for sink in sinks]))
    gap_s = FRAME_BYTES / bytes_per_s(RATE_MBPS)
    for flow in range(FLOWS):
        sender = DistPacketGenerator(
            environment, f"sender{flow}", lambda: gap_s, lambda: FRAME_BYTES, flow_id=flow
        )
        sender.out = link_to(middle)
    environment.run(until=duration_s)
    return [sink.packets_received[flow] for flow, sink in enumerate(sinks)]


def measure(duration_s=15, repeats=7):
    ours, theirs = own(duration_s), ns_py(duration_s)
    # Our receivers first announce themselves, which costs the few packets of one trip.
    in_flight = 3 * HOPS * DELAY_S * bytes_per_s(RATE_MBPS) / FRAME_BYTES
    assert all(abs(a - b) <= in_flight for a, b in zip(ours, theirs, strict=True)), (ours, theirs)
    contenders = {
        "own": lambda: sum(ours) / timed(own, duration_s)[1],
        "ns.py": lambda: sum(theirs) / timed(ns_py, duration_s)[1],
    }
    rates = medians(contenders, repeats)
    return Row(
        f"sim, against ns.py {version('ns.py')}",
        rates["own"] / rates["ns.py"],
        goal=2,
        details=(
            f"faircast {rates['own']:,.0f} packets/s, ns.py {rates['ns.py']:,.0f}, "
            f"each over {HOPS} links",
        ),
    )
