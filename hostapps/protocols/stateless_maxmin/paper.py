"""`tuning: paper`: Sarkar, Ren and Tassiulas, Sections 3.3 and 4.2, with their step numbers.

κ and γ are hard state. They change only as packets report changes, so they stay wrong once such
a packet is lost.
"""

import math

from hostapps.agent import LOCAL, Address, Datagram
from hostapps.multicast import MulticastHost, Receiver
from hostapps.protocols.stateless_maxmin.ends import LabellingSender, ceiling_mbps
from hostapps.protocols.stateless_maxmin.messages import (
    BACKWARD,
    CONGESTED,
    FORMAT,
    FORWARD,
    SINGLE_RATE,
    WITHDRAW,
    Label,
    Rate,
    as_sent,
    is_saturated,
    read,
    spliced,
)
from hostapps.protocols.stateless_maxmin.options import MaxMinOptions
from hostapps.protocols.stateless_maxmin.segments import Branch, Junction, Link, SegmentRouter
from hostapps.units import mbps

_LEAST_SHARE = 0.001
"""ψ stays above this share of the capacity; the formula alone can make it negative."""
_LOST_AFTER_S = 1.0
_LINK_SATURATED = 1 << 7
"""A flag for the far end of a shared link: the bit that the packet had before this link."""


class PaperLink(Link):
    """The record and process of link l (Sec. 3.3)."""

    def __init__(self, capacity_mbps: float) -> None:
        self.capacity_mbps = capacity_mbps  # αC
        self.control_mbps = capacity_mbps  # ψ, the link control parameter
        self.sessions = 0  # κ
        self.unsaturated = 0  # γ
        self.saturated_bytes = 0  # nu
        self.new_max_mbps = 0.0  # R1
        self.old_max_mbps = 0.0  # R2
        self.forking_mbps = 0.0
        """The saturated sessions whose junction is at this link, which need no estimate."""
        self._saturated_mbps = 0.0
        self._interval_start_s = 0.0

    def on_forward(self, packet: Rate, now: float) -> Rate:
        """Step 1."""
        index, flags, vector, rate_mbps = packet
        was_saturated = is_saturated(vector, index)
        if (rate_mbps < self.control_mbps) != was_saturated:  # (a)
            self.estimate_control_parameter(now)
        saturated = rate_mbps < self.control_mbps
        self.note(was_saturated, saturated, rate_mbps)
        flags = flags & CONGESTED | (_LINK_SATURATED if was_saturated else 0)
        if saturated:  # (b)
            return Rate(index + 1, flags, vector | 1 << index, rate_mbps)
        return Rate(index + 1, flags | CONGESTED, vector & ~(1 << index), self.control_mbps)  # (c)

    def note(self, was_saturated: bool, saturated: bool, rate_mbps: float) -> None:
        """The bookkeeping of steps 1(b) and 1(c)."""
        self.unsaturated += was_saturated - saturated
        if saturated:
            self.new_max_mbps = max(self.new_max_mbps, rate_mbps)

    def on_data(self, label: Label, index: int, frame_bytes: int, now: float) -> bool:
        forks_here = label.pointer == 0
        if is_saturated(label.vector, index) and not forks_here:
            self.saturated_bytes += frame_bytes
        return False

    def end_interval(self, now: float) -> None:
        """Steps 3 and 4."""
        self.estimate_control_parameter(now)
        self.old_max_mbps, self.new_max_mbps = self.new_max_mbps, 0.0

    def estimate_control_parameter(self, now: float) -> None:
        """The subroutine of that name. Its interval is the time since it last ran."""
        if now > self._interval_start_s:
            self._saturated_mbps = mbps(self.saturated_bytes, now - self._interval_start_s)
            self.saturated_bytes, self._interval_start_s = 0, now
        residual_mbps = self.capacity_mbps - self._saturated_mbps - self.forking_mbps
        if self.unsaturated == self.sessions > 0:
            control_mbps = self.capacity_mbps / self.unsaturated
        elif self.unsaturated > 0:
            control_mbps = residual_mbps / self.unsaturated
        else:
            control_mbps = max(self.new_max_mbps, self.old_max_mbps) + residual_mbps
        self.control_mbps = as_sent(max(control_mbps, _LEAST_SHARE * self.capacity_mbps))

    def add_session(self, now: float) -> None:
        self.sessions += 1
        self.unsaturated += 1
        self.estimate_control_parameter(now)

    def withdraw(self, last: Rate, index: int, now: float) -> None:
        self.sessions -= 1
        self.unsaturated -= not is_saturated(last.vector, index)

    def prune(self, now: float) -> None:
        """Without the session's own word the link cannot tell whether it was counted in γ."""


class PaperBranch(Branch):
    def __init__(self, frame_bytes: int, link: PaperLink | None, backward: Rate) -> None:
        super().__init__(frame_bytes)
        self._link = link
        self.backward = backward
        self.label = Label(vector=backward.vector)

    def follow(self, forward: Rate, now: float) -> None:
        """Data goes at the lower of the two stored rates, under the stored vector (Sec. 4.1)."""
        rate_mbps = min(forward.rate_mbps, self.backward.rate_mbps)
        self.relabel(Label(vector=self.backward.vector, rate_mbps=rate_mbps))
        self.thinner.set_rate(rate_mbps, now)

    def relabel(self, label: Label) -> None:
        if self._link:
            for sign, each in (-1, self.label), (+1, label):
                self._link.forking_mbps += sign * each.rate_mbps * is_saturated(each.vector, 0)
        self.label = label


def _merge(forward: Rate, answers: list[Rate]) -> Rate:
    """Step 2 of the junction node. Single-rate sessions, which the paper lacks, mirror it."""
    single_rate = any(answer.flags & SINGLE_RATE for answer in answers)
    pick, agree = (min, any) if single_rate else (max, all)
    congested = forward.flags & CONGESTED or agree(answer.flags & CONGESTED for answer in answers)
    flags = (CONGESTED if congested else 0) | (SINGLE_RATE if single_rate else 0)
    return forward._replace(flags=flags, rate_mbps=pick(answer.rate_mbps for answer in answers))


class PaperJunction(Junction[PaperBranch]):
    """The processes at a junction node and at its junction links (Sec. 4.2)."""

    def __init__(self, router: "PaperRouter", session: int) -> None:
        super().__init__()
        self._router = router
        self._session = session
        self._forward = Rate()
        self._awaited: set[Address] = set()

    def on_forward(self, forward: Rate, now: float) -> None:
        self._forward = forward._replace(vector=spliced(forward.vector, forward.pointer, 0))
        self._awaited = set(self.branches)
        for port, branch in self.branches.items():
            # Step 1(a), read as the source's rule: a branch that met no congestion asks for all.
            rate_mbps = forward.rate_mbps
            if branch.backward.flags & CONGESTED:
                rate_mbps = min(rate_mbps, branch.backward.rate_mbps)
            packet = Rate(0, 0, branch.backward.vector, rate_mbps)
            sent = self._router.send_forward(self._session, port, packet, now)
            branch.backward = branch.backward._replace(vector=sent.vector)
            branch.follow(forward, now)

    def on_backward(self, backward: Rate, port: Address, now: float) -> None:
        self.branches[port].backward = backward
        self.branches[port].follow(self._forward, now)
        self._heard(port)

    def _heard(self, port: Address) -> None:
        """Answer upstream once every branch has."""
        if port not in self._awaited:
            return
        self._awaited.remove(port)
        if self.branches and not self._awaited:
            merged = _merge(self._forward, [branch.backward for branch in self.branches.values()])
            self._router.send_upstream(self._session, FORMAT.pack(BACKWARD, self._session, *merged))

    def add(self, port: Address, now: float) -> None:
        self._open(port, Rate())

    def _open(self, port: Address, backward: Rate) -> None:
        link = self._router.records.get(port)
        self.branches[port] = PaperBranch(self._router.config.frame_bytes, link, backward)

    def remove(self, port: Address, now: float) -> None:
        self.branches.pop(port).relabel(Label())
        self._heard(port)

    def inherit(self, port: Address, forward: Rate, now: float) -> None:
        rate_mbps = forward.rate_mbps if forward.rate_mbps < math.inf else 0.0
        self._open(port, Rate(0, 0, forward.vector >> forward.pointer, rate_mbps))

    def hand_back(self, forward: Rate, now: float) -> Rate:
        (branch,) = self.branches.values()
        branch.relabel(Label())
        return forward._replace(
            vector=spliced(forward.vector, forward.pointer, branch.backward.vector)
        )

    def last_word(self) -> Rate:
        return self._forward._replace(rate_mbps=0.0)


class PaperRouter(SegmentRouter[PaperLink]):
    forward_kind, backward_kind = FORWARD, BACKWARD

    def make_link(self, port: Address) -> PaperLink:
        return PaperLink(self.config.utilization * self.config.ports[port].capacity_mbps)

    def make_junction(self, session: int) -> PaperJunction:
        return PaperJunction(self, session)

    def start(self, now: float) -> None:
        super().start(now)
        self._end_interval(now)

    def send_forward(self, session: int, port: Address, forward: Rate, now: float) -> Rate:
        if port != LOCAL:
            forward = self.records[port].on_forward(forward, now)
        self.send_payload(session, port, FORMAT.pack(FORWARD, session, *forward))
        return forward

    def overhear(self, link: PaperLink, forward: Rate, now: float) -> None:
        saturated = is_saturated(forward.vector, forward.pointer - 1)
        link.note(bool(forward.flags & _LINK_SATURATED), saturated, forward.rate_mbps)

    def _end_interval(self, now: float) -> None:
        for port, link in self.records.items():
            link.end_interval(now)
            if link.sessions:
                self.report_link(port, link.control_mbps, link.unsaturated)
        self.io.call_at(now + self.options.interval_s, self._end_interval)


class PaperSender(LabellingSender):
    """The source process (Sec. 3.3).

    One rate packet is out at a time: two with the same vector would count a change twice.
    """

    def start(self, now: float) -> None:
        self._backward = Rate()
        self._round = 0
        # Sources in step would change status together, and leave a link no time to measure nu.
        self._send_next_at(now + self.options.period_s * self.io.random.random())
        self._sent_s = now

    def on_feedback(self, datagram: Datagram, now: float) -> None:
        if backward := read(BACKWARD, datagram.payload, self.io):
            self._backward = backward
            self.send_at(backward.rate_mbps, 1.0, now)  # Step 1
            self._send_next_at(self._sent_s + self.options.period_s)

    def _send_forward(self, now: float) -> None:
        """Step 2."""
        rate_mbps = self._backward.rate_mbps if self._backward.flags & CONGESTED else math.inf
        self._sent_s = now
        self._send_next_at(now + self.options.period_s + _LOST_AFTER_S)
        self.send(FORMAT.pack(FORWARD, self.session, *Rate(rate_mbps=rate_mbps)))

    def _send_next_at(self, time_s: float) -> None:
        self._round += 1
        this_round = self._round
        self.call_at(
            time_s, lambda now: self._send_forward(now) if this_round == self._round else None
        )


class PaperReceiver(Receiver[MaxMinOptions]):
    """Returns each forward rate packet. Its own maximum acts as one more congested link."""

    _last = Rate()

    def on_control(self, datagram: Datagram, now: float) -> None:
        if packet := read(FORWARD, datagram.payload, self.io):
            most_mbps = ceiling_mbps(self.subscription)
            if packet.rate_mbps >= most_mbps:
                packet = packet._replace(flags=CONGESTED, rate_mbps=most_mbps)
            if self.subscription.delivery == "single-rate":
                packet = packet._replace(flags=packet.flags | SINGLE_RATE)
            self._last = packet
            self.io.report_rate(self.session, packet.rate_mbps, self.config.address)
            self.send(FORMAT.pack(BACKWARD, self.session, *packet))

    def stop(self, now: float) -> None:
        self.send(FORMAT.pack(WITHDRAW, self.session, *self._last))


class PaperHost(MulticastHost[MaxMinOptions]):
    format = FORMAT
    sender_class = PaperSender
    receiver_class = PaperReceiver
