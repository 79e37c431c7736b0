"""`overlay-price` on a machine that stalls, for `tests.support.simulate`."""

from bisect import bisect
from collections import deque
from dataclasses import replace
from functools import partial
from random import Random

from hostapps.protocols.overlay_price import PROTOCOL

KINDS = ("node", "arrivals", "machine")


def stalling(kind, gap_s, seed=0, until_s=100.0):
    """The protocol, with stalls of 20 to 100 ms that come `gap_s` apart on average.

    node      Each host stalls by itself. Its kernel still stamps the packets that arrive.
    arrivals  The same, but the stamps are late too, as when a delay line stalls.
    machine   Hosts and links all stand still, so that every clock seems to jump.
    """

    def make_host(config, options, io):
        random = Random(f"{seed}/{kind == 'machine' or config.address}")
        stalls, time_s = [], 0.0
        while (time_s := time_s + random.expovariate(1 / gap_s)) < until_s:
            stalls.append((time_s, time_s := time_s + random.uniform(0.02, 0.1)))
        maker = _JumpingHost if kind == "machine" else _StallingHost
        return maker(config, options, io, stalls, kind == "arrivals")

    return replace(PROTOCOL, host=make_host)


class _StallingHost:
    """Stands between a node and its host agent, and holds back all that passes in a stall."""

    def __init__(self, config, options, io, stalls, stamps_late):
        self.config = config
        self._io = io
        self._stalls = stalls
        self._starts_s = [start_s for start_s, _ in stalls]
        self._stamps_late = stamps_late
        self._held = deque()
        self._host = PROTOCOL.host(config, options, self)
        for name in ("set_up", "start", "join", "leave"):
            setattr(self, name, partial(self._pass, getattr(self._host, name)))
        self.receive = partial(self._pass_packet, self._host.receive)
        self.expired = partial(self._pass_packet, self._host.expired)

    def __getattr__(self, name):
        return getattr(self._io, name)

    def call_at(self, time_s, timer):
        self._io.call_at(time_s, partial(self._pass, timer))

    def _pass_packet(self, action, datagram, now):
        if self._stamps_late:
            datagram = datagram._replace(arrived_s=self._resume_s(now))
        self._pass(action, datagram, now)

    def _pass(self, action, *arguments):
        """Call an action at once, or when the stall has ended. The last argument is the time."""
        *arguments, now = arguments
        if not self._held and self._resume_s(now) == now:
            action(*arguments, now)
            return
        if not self._held:
            self._io.call_at(self._resume_s(now), self._catch_up)
        self._held.append(partial(action, *arguments))

    def _catch_up(self, now):
        while self._held:
            self._held.popleft()(now)

    def _resume_s(self, now):
        """When the present stall ends, or `now` if there is none."""
        index = bisect(self._starts_s, now)
        return max(now, self._stalls[index - 1][1]) if index else now


class _JumpingHost(_StallingHost):
    """The simulation's time leaves the stalls out, and the host's clock has them in."""

    def __init__(self, config, options, io, stalls, stamps_late):
        super().__init__(config, options, io, stalls, stamps_late)
        self._leads_s, self._jumps_s = [0.0], []
        for start_s, end_s in stalls:
            self._jumps_s.append(start_s - self._leads_s[-1])
            self._leads_s.append(self._leads_s[-1] + end_s - start_s)

    def call_at(self, time_s, timer):
        time_s = self._resume_s(time_s)
        super().call_at(time_s - self._leads_s[bisect(self._starts_s, time_s)] + 1e-9, timer)

    def _pass_packet(self, action, datagram, now):
        self._pass(action, datagram._replace(arrived_s=self._clock_s(now)), now)

    def _pass(self, action, *arguments):
        action(*arguments[:-1], self._clock_s(arguments[-1]))

    def _clock_s(self, now):
        return now + self._leads_s[bisect(self._jumps_s, now)]
