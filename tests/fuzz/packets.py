"""Fuzzing of live agents: in a `sim` run, each also gets damaged copies of what arrives."""

import gc
import math
import re
import struct
import zlib
from collections import Counter, deque
from dataclasses import replace
from random import Random

from hostapps import wire
from hostapps.codec import Codec
from hostapps.multicast.format import DATA_FIELDS_OFFSET
from hostapps.protocols import bundled_protocol_names, find_protocol
from hostapps.protocols.overlay_price import packets
from hostapps.protocols.overlay_price.mailbox import pack_letter
from tests.support import simulate
from topologies import Scenario

FROM_S = 1.0
UNTIL_S = 4.0
"""Packets are damaged between these times, which span the late join and leave time to recover."""
CASES = [
    (name, delivery, tuning)
    for name in bundled_protocol_names()
    for delivery in find_protocol(name).deliveries
    for tuning in ("auto", "paper")
]
_MAX_PACKETS_PER_S = 7000
"""Of one host: its two streams at their line rate, and then some."""
_DEFLATE = -zlib.MAX_WBITS
_NON_FINITE = (math.nan, math.inf, -math.inf)
_FLOATS = (*_NON_FINITE, -1.0, 0.0, 1e-38, 1e6, 3e38)
_JSON_NUMBERS = (b"NaN", b"Infinity", b"1e999", b"-1", b"0", b"1e30", b"9" * 30, b"null", b"[]")


def scenario(delivery, duration_s):
    """Two sessions on a small tree, with a shared link and a late join."""
    receivers = [{"host": "a"}, {"host": "b"}, {"host": "c", "join": "2s"}]
    if delivery == "overlay":
        receivers[2]["parent"] = "b"
    links = {"s r": 1.2, "r a": 0.3, "r q": 0.9, "q b": 1, "q c": 0.4}
    return Scenario(
        defaults={"link": {"delay": "2ms"}, "receiver": {"min": 0.05, "max": 2}},
        links=[
            {"between": ends.split(), "capacity": mbps, "duplex": "shared" if mbps == 1 else "full"}
            for ends, mbps in links.items()
        ],
        sessions=[
            {"name": "many", "source": "s", "delivery": delivery, "receivers": receivers},
            {"name": "one", "source": "s", "delivery": delivery, "receivers": ["b"]},
        ],
        packet_size=1000,
        duration=f"{duration_s}s",
    )


def damaged(random, packet, start=0):
    """`packet` with one fault, mostly in the fields of the payload that begins at `start`."""
    used = max(start + wire.HEADER.size + 1, min(len(packet), len(packet.rstrip(b"\0")) + 16))
    at = random.randrange(start if random.random() < 0.95 else 0, used)
    match random.randrange(8):
        case 0:
            return _with_length(packet[:at], start)
        case 1:
            body = random.randbytes(random.randrange(80))
            return _with_length(packet[: start + random.choice((0, 4))] + body, start)
        case 2:
            at, patch = start, bytes([random.choice((*range(24), 254, 255))])
        case 3:
            patch = bytes([random.choice((0, 255, random.randrange(256)))]) * random.choice((1, 4))
        case _:
            patch = struct.pack(random.choice(("!f", "!f", "!d")), random.choice(_FLOATS))
    return _with_length(packet[:at] + patch + packet[at + len(patch) :], start)


def falsified(random, payload):
    """A letter of notices with one number changed, and a checksum that fits."""
    text = zlib.decompress(payload[packets.BODY_OFFSET + packets.NOTICE_PART.size :], _DEFLATE)
    if numbers := list(re.finditer(rb"(?<=[\[,])[-.\de]+(?=[\],])", text)):
        number = random.choice(numbers)
        text = text[: number.start()] + random.choice(_JSON_NUMBERS) + text[number.end() :]
    return pack_letter(random.getrandbits(32), zlib.compress(text, wbits=_DEFLATE), 1 << 16)[0]


def _with_length(packet, start):
    """An IP packet must state its length truly, or it would not get past the first check."""
    return packet[:2] + len(packet).to_bytes(2) + packet[4:] if 0 < start <= len(packet) else packet


def _holds_nan(state, seen):
    """Whether any number is NaN in what the agents' own objects and containers hold."""
    if isinstance(state, float):
        return math.isnan(state)
    is_ours = type(state).__module__.startswith("hostapps")
    if id(state) in seen or not (is_ours or isinstance(state, dict | list | tuple | set | deque)):
        return False
    seen.add(id(state))
    return any(_holds_nan(part, seen) for part in gc.get_referents(state))


class Fuzzer:
    """Runs a protocol, and slips its agents damaged packets between `FROM_S` and `UNTIL_S`.

    A run fails if an agent raises, floods its link, or is left with a NaN. A subclass can override
    `mutate` to choose the damage, or `inject` to choose what is delivered.
    """

    def __init__(self, seed, duration_s=UNTIL_S + 1):
        self.random = Random(seed)
        self.injected = 0
        self.latest = None
        self._duration_s = duration_s
        self._seen = Counter()

    def run(self, name, delivery, settings=None):
        protocol = find_protocol(name)
        fuzzed = replace(
            protocol,
            host=self._wrapped(protocol.host, self._tap_host),
            router=protocol.router and self._wrapped(protocol.router, self._tap_router),
        )
        run = simulate(scenario(delivery, self._duration_s), settings, fuzzed)
        for key, points in run.series.items():
            assert not any(math.isnan(value) for _, value in points), f"{key} became NaN"
        for name, node in run.nodes.items():
            assert not _holds_nan([node.host, node.router], {id(node)}), f"{name} holds a NaN"
        return run

    def mutate(self, agent, packet, start):
        """A damaged copy of a packet for `agent`, whose UDP payload begins at `start`."""
        return damaged(self.random, packet, start)

    def inject(self, deliver, packet):
        self.injected += 1
        self.latest = packet
        deliver(packet)

    def _wrapped(self, make, tap):
        """A factory like `make`, whose agents have their packet hooks wrapped by `tap`."""

        def make_tapped(config, options, node):
            agent, window_s = make(config, options, node), [math.inf, math.inf]
            start = agent.start

            def start_window(now):
                window_s[:] = now + FROM_S, now + UNTIL_S
                start(now)

            def maybe_inject(deliver, packet, offset, now):
                if window_s[0] <= now < window_s[1] and self._should_inject(offset, packet[offset]):
                    self.inject(deliver, self.mutate(agent, packet, offset))

            agent.start = start_window
            tap(agent, node, maybe_inject)
            return agent

        return make_tapped

    def _should_inject(self, offset, kind):
        """Whether to damage this packet. The odds fall for common kinds, to favour rare ones."""
        self._seen[offset, kind] += 1
        return self.random.random() < min(0.5, 60 / self._seen[offset, kind])

    def _tap_host(self, agent, node, maybe_inject):
        receive, expired, send = agent.receive, agent.expired, node.send
        sent = iter(range(round(_MAX_PACKETS_PER_S * self._duration_s)))

        def tapped(method, min_bytes):
            def on_datagram(datagram, now):
                def deliver(payload):
                    if len(payload) >= min_bytes:
                        method(datagram._replace(payload=payload), now)

                maybe_inject(deliver, datagram.payload, 0, now)
                method(datagram, now)

            return on_datagram

        def send_unless_flooding(*arguments, **keys):
            assert next(sent, None) is not None, "a host floods its link"
            send(*arguments, **keys)

        agent.receive, agent.expired = tapped(receive, wire.HEADER.size), tapped(expired, 0)
        node.send = send_unless_flooding

    def _tap_router(self, agent, node, maybe_inject):
        receive = agent.receive

        def on_packet(packet, port, now):
            other = self.random.choice([port] * 8 + [*agent.config.ports])
            maybe_inject(
                lambda mutated: receive(mutated, other, now), packet, wire.PAYLOAD_OFFSET, now
            )
            receive(packet, port, now)

        agent.receive = on_packet


class NonFiniteFuzzer(Fuzzer):
    """Its only damage is NaN or an infinity, exactly in a field that holds a float."""

    def mutate(self, agent, packet, start):
        floats = [
            (at + codec.offsets[name], field)
            for at, codec in _layers(agent, packet, start)
            for name, field in codec.fields.items()
            if field.format[-1] in "fd" and at + codec.size <= len(packet)
        ]
        if not floats:
            return b""
        at, field = self.random.choice(floats)
        return packet[:at] + field.pack(self.random.choice(_NON_FINITE)) + packet[at + field.size :]


def _layers(agent, packet, start):
    """Each layer of a packet that has floats, with its offset."""
    kind, body = packet[start], start + wire.HEADER.size
    if declared := getattr(agent, "format", None):
        if kind == wire.Kind.DATA:
            return [(start + DATA_FIELDS_OFFSET, Codec(declared._data))]
        return [(body, declared._control[kind])] if kind in declared._control else []
    is_report = packet[body : body + 1] == bytes([packets.FRR_TAG])
    return {
        packets.Kind.UPDATE: [(body, packets.FRR if is_report else packets.LPU)],
        packets.Kind.MARKER_ANSWER: [(body, packets.MARKER_ANSWER)],
        packets.Kind.ARRIVALS: [(body, packets.ARRIVAL_REPORT)],
    }.get(kind, [])
