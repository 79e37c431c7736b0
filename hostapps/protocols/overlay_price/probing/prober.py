"""A host's part in measuring: it answers the notices that ask for it."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from hostapps.agent import Address, Datagram, HostIO, Timer
from hostapps.protocols.overlay_price.mailbox import Mailbox
from hostapps.protocols.overlay_price.notices import (
    Duplex,
    Notice,
    Passage,
    Probe,
    Probed,
    Rank,
    Ranking,
    Trace,
    Traced,
    Train,
    TrainReady,
    TrainResult,
)
from hostapps.protocols.overlay_price.packets import BODY_OFFSET, START, Kind, header
from hostapps.protocols.overlay_price.peers import Peers
from hostapps.protocols.overlay_price.probing.latency import LatencySurvey, nearest
from hostapps.protocols.overlay_price.probing.markers import Markers
from hostapps.protocols.overlay_price.probing.paths import Path
from hostapps.protocols.overlay_price.probing.search import Search
from hostapps.protocols.overlay_price.probing.trains import TrainRun

_TRAIN_PATIENCE_S = 40.0
_START_COPIES = 3


class Prober:
    def __init__(self, io: HostIO, peers: Peers, mailbox: Mailbox, frame_bytes: int) -> None:
        self.markers = Markers(io)
        self.paths: dict[Address, Path] = {}
        self._io = io
        self._peers = peers
        self._mailbox = mailbox
        self._frame_bytes = frame_bytes
        self._last_train = 0
        self._awaited: dict[int, Callable[[TrainResult, float], None]] = {}
        self._unready: dict[int, Timer] = {}
        self._held: dict[tuple[Address, int], Timer] = {}

    def take(self, notice: Notice, peer: Address, now: float) -> None:
        def reply(answer: Notice, now: float) -> None:
            self._mailbox.post(answer, peer, now)

        match notice:
            case Rank():
                self._rank(notice, reply, now)
            case Trace(destination, is_urgent=True):
                self._peers.call(destination, now, partial(self._trace, destination, reply))
            case Trace(destination):
                self._trace(destination, reply, True, now)
            case Probe(number):
                self._io.count("link_measurements")
                Search(
                    notice,
                    self._frame_bytes,
                    self.run_trains,
                    lambda passages, now: reply(Probed(number, passages), now),
                ).start(now)
            case Train(number, is_held=True):
                self._held[peer, number] = partial(self._run_train, notice, reply)
                reply(TrainReady(number), now)
            case Train():
                self._run_train(notice, reply, now)
            case TrainReady(number) if number in self._unready:
                self._unready.pop(number)(now)
            case TrainResult(number) if number in self._awaited:
                self._awaited.pop(number)(notice, now)

    def on_start(self, datagram: Datagram, now: float) -> None:
        (number,) = START.unpack_from(datagram.payload, BODY_OFFSET)
        if start := self._held.pop((datagram.source, number), None):
            start(now)

    def run_trains(
        self,
        orders: Sequence[tuple[Address, Train]],
        done: Callable[[list[TrainResult], float], None],
        now: float,
    ) -> None:
        numbers = range(self._last_train + 1, self._last_train + 1 + len(orders))
        self._last_train = numbers[-1]
        results: dict[int, TrainResult] = {}

        def collect(result: TrainResult, now: float) -> None:
            results[result.train] = result
            if len(results) == len(orders):
                done([results[number] for number in numbers], now)

        def start_if_ready(now: float) -> None:
            if self._unready.keys().isdisjoint(numbers):
                for number, (sender, _) in [*zip(numbers, orders, strict=True)] * _START_COPIES:
                    self._io.send(header(Kind.START) + START.pack(number), sender)

        def time_out(now: float) -> None:
            if [number for number in numbers if self._awaited.pop(number, None)]:
                done([], now)

        for number, (sender, train) in zip(numbers, orders, strict=True):
            self._awaited[number] = collect
            if is_held := len(orders) > 1:
                self._unready[number] = start_if_ready
            self._mailbox.post(train._replace(train=number, is_held=is_held), sender, now)
        self._io.call_at(now + _TRAIN_PATIENCE_S + 2 * orders[0][1].duration_s, time_out)

    def _run_train(self, train: Train, reply: Callable[[Notice, float], None], now: float) -> None:
        if path := self.paths.get(train.destination):
            TrainRun(self._io, self.markers, path, train, reply).start(self._frame_bytes, now)
        else:
            reply(TrainResult(train.train, 0.0, Passage(0.0, (), Duplex.UNKNOWN)), now)

    def _trace(
        self,
        destination: Address,
        reply: Callable[[Notice, float], None],
        is_there: bool,
        now: float,
    ) -> None:
        path = Path(self._io, self.markers, destination)

        def done(now: float) -> None:
            if path.nodes:
                known = self.paths.get(destination)
                # The first trace of a route may have met emptier queues.
                self.paths[destination] = known if known and known.nodes == path.nodes else path
            reply(Traced(destination, tuple(path.nodes), path.round_trip_s), now)

        if is_there:
            path.trace(done, now)
        else:
            done(now)

    def _rank(self, order: Rank, reply: Callable[[Notice, float], None], now: float) -> None:
        def done(latencies_s: Mapping[Address, float], now: float) -> None:
            reply(Ranking(order.session, nearest(latencies_s)), now)

        if self._io.fluid:
            self._io.call_at(now, partial(done, self._io.fluid.latencies_s(order.candidates)))
        else:
            LatencySurvey(self._io, self.markers, order.gap_s, done).start(order.candidates, now)
