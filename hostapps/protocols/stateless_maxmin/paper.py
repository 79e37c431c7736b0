"""`tuning: paper`: Sarkar, Ren and Tassiulas, Sections 3.3 and 4.2, with their step numbers.

A link's inputs are the forward rate packets and the data that cross it. Its state is κ, the number
of its sessions; γ, how many of them are unsaturated (limited by this link); nu, the traffic of the
saturated ones in the present interval; and R, the highest saturated rate seen of late. With C the
capacity that it plans for, it offers the link control parameter

    ψ = C / γ                       if every session is unsaturated
    ψ = (C − nu / interval) / γ     if some are
    ψ = R + C − nu / interval       if none is

A forward rate packet that asks for less than ψ is saturated at the link. Any other is cut to ψ and
is unsaturated. So what the saturated sessions leave is shared equally by the rest, which is the
condition for max-min fairness. The paper shows convergence by experiment and gives no proof. Here
ψ often swings for good: each rise of ψ moves sessions out of γ and back, and nu, which follows
late and in whole packets, then misleads the next estimates (docs/protocols/stateless-maxmin.md).

κ and γ are hard state. They change only as packets report changes, so they stay wrong once such
a packet is lost.
"""

import math
from functools import partial

from hostapps.agent import LOCAL, Address, Datagram
from hostapps.multicast import MulticastHost, Receiver
from hostapps.protocols.stateless_maxmin.hosts import LabellingSender, max_rate_mbps
from hostapps.protocols.stateless_maxmin.options import MaxMinOptions
from hostapps.protocols.stateless_maxmin.packets import (
    BACKWARD,
    CONGESTED,
    FORMAT,
    FORWARD,
    SINGLE_RATE,
    WITHDRAW,
    Label,
    Rate,
    is_saturated,
    read_message,
    round_to_wire,
    splice_vectors,
)
from hostapps.protocols.stateless_maxmin.router import SegmentRouter
from hostapps.protocols.stateless_maxmin.segments import Branch, Junction, Link
from hostapps.units import mbps

_MIN_CONTROL_SHARE = 0.001
"""ψ stays above this share of the capacity; the formula alone can make it negative."""
_RETRANSMIT_TIMEOUT_S = 1.0
"""A source gives a rate packet up for lost after this long. It must exceed the RTT, because links
would count a change of status twice if the packet were only late."""
_WAS_SATURATED = 1 << 7
"""A flag that tells the far end of a shared link what the link's bit was before step 1, so that
it can keep the same γ."""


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
        self.junction_mbps = 0.0
        """The rate of the saturated sessions whose junction is at this link. The junction knows
        it, so their data is left out of nu."""
        self.estimated_s = 0.0
        """When ψ was last estimated, which began the present interval."""
        self._saturated_mbps = 0.0

    def on_forward(self, packet: Rate, now: float) -> Rate:
        """Step 1: decide the session's status here, and return the packet as it goes on."""
        index, flags, vector, rate_mbps = packet
        was_saturated = is_saturated(vector, index)
        if (rate_mbps < self.control_mbps) != was_saturated:  # (a)
            self.estimate_control_parameter(now)
        saturated = rate_mbps < self.control_mbps
        self.count_status(was_saturated, saturated, rate_mbps)
        flags = flags & CONGESTED | (_WAS_SATURATED if was_saturated else 0)
        if saturated:  # (b)
            return Rate(index + 1, flags, vector | 1 << index, rate_mbps)
        return Rate(index + 1, flags | CONGESTED, vector & ~(1 << index), self.control_mbps)  # (c)

    def count_status(self, was_saturated: bool, saturated: bool, rate_mbps: float) -> None:
        """The bookkeeping of steps 1(b) and 1(c)."""
        self.unsaturated += was_saturated - saturated
        if saturated:
            self.new_max_mbps = max(self.new_max_mbps, rate_mbps)

    def on_data(self, label: Label, index: int, frame_bytes: int, now: float) -> bool:
        """Add a saturated session's packet to nu. The paper never flags a rate as stale."""
        forks_here = label.pointer == 0
        if is_saturated(label.vector, index) and not forks_here:
            self.saturated_bytes += frame_bytes
        return False

    def update_maximum_saturated_rate(self) -> None:
        """Step 4: begin a new estimate of the maximum saturated rate."""
        self.old_max_mbps, self.new_max_mbps = self.new_max_mbps, 0.0

    def estimate_control_parameter(self, now: float) -> None:
        """Compute ψ by the paper's subroutine. Its interval is the time since it last ran."""
        if now > self.estimated_s:
            self._saturated_mbps = mbps(self.saturated_bytes, now - self.estimated_s)
            self.saturated_bytes, self.estimated_s = 0, now
        residual_mbps = self.capacity_mbps - self._saturated_mbps - self.junction_mbps
        if self.unsaturated == self.sessions > 0:
            control_mbps = self.capacity_mbps / self.unsaturated
        elif self.unsaturated > 0:
            control_mbps = residual_mbps / self.unsaturated
        else:
            control_mbps = max(self.new_max_mbps, self.old_max_mbps) + residual_mbps
        self.control_mbps = round_to_wire(
            max(control_mbps, _MIN_CONTROL_SHARE * self.capacity_mbps)
        )

    def add_session(self, now: float) -> None:
        """Count a new session. The estimate is ours: it gives the first ψ, C / κ (Sec. 3.4)."""
        self.sessions += 1
        self.unsaturated += 1
        self.estimate_control_parameter(now)

    def withdraw(self, last: Rate, index: int, now: float) -> None:
        self.sessions -= 1
        self.unsaturated -= not is_saturated(last.vector, index)

    def prune(self, now: float) -> None:
        """Do nothing: without a withdrawal the link cannot tell whether the session was in γ."""


class PaperBranch(Branch):
    """A junction link's record for one session: the last backward rate packet (Sec. 4.2)."""

    def __init__(self, frame_bytes: int, link: PaperLink | None, backward: Rate) -> None:
        super().__init__(frame_bytes)
        self._link = link
        self.backward = backward
        self.label = Label(vector=backward.vector)

    def update_rate(self, forward: Rate, now: float) -> None:
        """Send data at the lower of the two stored rates, with the stored vector (Sec. 4.1)."""
        rate_mbps = min(forward.rate_mbps, self.backward.rate_mbps)
        self.relabel(Label(vector=self.backward.vector, rate_mbps=rate_mbps))
        self.thinner.set_rate(rate_mbps, now)

    def relabel(self, label: Label) -> None:
        """Change the label, and keep the link's `junction_mbps` in step with it."""
        if self._link:
            for sign, each in (-1, self.label), (+1, label):
                self._link.junction_mbps += sign * each.rate_mbps * is_saturated(each.vector, 0)
        self.label = label


def _merge(forward: Rate, answers: list[Rate]) -> Rate:
    """Merge the branches' backward rate packets into one: step 2 of the junction node.

    It has the highest rate, and is congested if the segment above or every branch is. For a
    single-rate session, which the paper lacks, it has the lowest, and one congested branch counts.
    """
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
        self._forward = forward._replace(vector=splice_vectors(forward.vector, forward.pointer, 0))
        self._awaited = set(self.branches)
        for port, branch in self.branches.items():
            # Step 1(a), read as the source's rule: a branch that met no congestion asks for all.
            rate_mbps = forward.rate_mbps
            if branch.backward.flags & CONGESTED:
                rate_mbps = min(rate_mbps, branch.backward.rate_mbps)
            packet = Rate(0, 0, branch.backward.vector, rate_mbps)
            sent = self._router.send_forward(self._session, port, packet, now)
            branch.backward = branch.backward._replace(vector=sent.vector)
            branch.update_rate(forward, now)

    def on_backward(self, backward: Rate, port: Address, now: float) -> None:
        self.branches[port].backward = backward
        self.branches[port].update_rate(self._forward, now)
        self._stop_awaiting(port)

    def _stop_awaiting(self, port: Address) -> None:
        """Note that a branch has answered or left, and answer upstream once all have."""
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
        self._stop_awaiting(port)

    def split_segment(self, port: Address, forward: Rate, now: float) -> None:
        rate_mbps = forward.rate_mbps if forward.rate_mbps < math.inf else 0.0
        self._open(port, Rate(0, 0, forward.vector >> forward.pointer, rate_mbps))

    def splice_segments(self, forward: Rate, now: float) -> Rate:
        (branch,) = self.branches.values()
        branch.relabel(Label())
        return forward._replace(
            vector=splice_vectors(forward.vector, forward.pointer, branch.backward.vector)
        )

    def withdrawal(self) -> Rate:
        return self._forward._replace(rate_mbps=0.0)


class PaperRouter(SegmentRouter[PaperLink]):
    """The router agent of `tuning: paper`. It runs the timers of its links' steps 3 and 4."""

    forward_kind, backward_kind = FORWARD, BACKWARD

    def make_link(self, port: Address) -> PaperLink:
        return PaperLink(self.config.utilization * self.config.ports[port].capacity_mbps)

    def make_junction(self, session: int) -> PaperJunction:
        return PaperJunction(self, session)

    def start(self, now: float) -> None:
        super().start(now)
        for link in self.records.values():
            self._estimate_if_idle(link, link.estimated_s, now)
        self._update_maxima(now)

    def send_forward(self, session: int, port: Address, forward: Rate, now: float) -> Rate:
        if port != LOCAL:
            forward = self.records[port].on_forward(forward, now)
        self.send_payload(session, port, FORMAT.pack(FORWARD, session, *forward))
        return forward

    def count_inbound_forward(self, link: PaperLink, forward: Rate, now: float) -> None:
        saturated = is_saturated(forward.vector, forward.pointer - 1)
        link.count_status(bool(forward.flags & _WAS_SATURATED), saturated, forward.rate_mbps)

    def _estimate_if_idle(self, link: PaperLink, estimated_s: float, now: float) -> None:
        """Step 3: estimate ψ once a whole interval has passed with no other estimate."""
        if link.estimated_s == estimated_s:
            link.estimate_control_parameter(now)
        again = partial(self._estimate_if_idle, link, link.estimated_s)
        self.io.call_at(link.estimated_s + self.options.interval_s, again)

    def _update_maxima(self, now: float) -> None:
        for port, link in self.records.items():
            link.update_maximum_saturated_rate()
            if link.sessions:
                self.report_link(port, link.control_mbps, link.unsaturated)
        self.io.call_at(now + self.options.interval_s, self._update_maxima)


class PaperSender(LabellingSender):
    """The source process (Sec. 3.3).

    One rate packet is out at a time: two with the same vector would count a change twice.
    """

    def start(self, now: float) -> None:
        self._backward = Rate()
        self._timer_id = 0
        # Sources in step would change status together, and leave a link no time to measure nu.
        self._send_next_at(now + self.options.period_s * self.io.random.random())
        self._sent_s = now

    def on_feedback(self, datagram: Datagram, now: float) -> None:
        if backward := read_message(BACKWARD, datagram.payload, self.io):
            self._backward = backward
            self.send_at(backward.rate_mbps, 1.0, now)  # Step 1
            self._send_next_at(self._sent_s + self.options.period_s)

    def _send_forward(self, now: float) -> None:
        """Step 2: ask for the present rate if the path was congested, and else for any rate."""
        rate_mbps = self._backward.rate_mbps if self._backward.flags & CONGESTED else math.inf
        self._sent_s = now
        self._send_next_at(now + self.options.period_s + _RETRANSMIT_TIMEOUT_S)
        self.send(FORMAT.pack(FORWARD, self.session, *Rate(rate_mbps=rate_mbps)))

    def _send_next_at(self, time_s: float) -> None:
        """Schedule the next forward rate packet, in place of any that is already scheduled."""
        self._timer_id += 1
        timer_id = self._timer_id
        self.call_at(
            time_s, lambda now: self._send_forward(now) if timer_id == self._timer_id else None
        )


class PaperReceiver(Receiver[MaxMinOptions]):
    """Returns each forward rate packet. Its own maximum acts as one more congested link."""

    _last = Rate()

    def on_control(self, datagram: Datagram, now: float) -> None:
        if packet := read_message(FORWARD, datagram.payload, self.io):
            max_mbps = max_rate_mbps(self.subscription)
            if packet.rate_mbps >= max_mbps:
                packet = packet._replace(flags=CONGESTED, rate_mbps=max_mbps)
            if self.subscription.delivery == "single-rate":
                packet = packet._replace(flags=packet.flags | SINGLE_RATE)
            self._last = packet
            self.io.report_rate(self.session, packet.rate_mbps, self.config.address)
            self.send(FORMAT.pack(BACKWARD, self.session, *packet))

    def stop(self, now: float) -> None:
        self.send(FORMAT.pack(WITHDRAW, self.session, *self._last))


class PaperHost(MulticastHost[MaxMinOptions]):
    """The host agent of `tuning: paper`."""

    format = FORMAT
    sender_class = PaperSender
    receiver_class = PaperReceiver
