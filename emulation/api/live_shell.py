"""The commands that `faircast run --shell` adds to Mininet's command line, on the caller's side.

`emulation.engines.mininet.process.live_console` reads each line, and sends it here.
"""

import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from emulation.api.results import Run
from emulation.api.steering import Steering, steered
from emulation.api.steps import Plan
from emulation.engines.mininet import Command
from emulation.engines.mininet.live import LiveMininet
from emulation.errors import RunError
from emulation.optimum import OptimumError
from emulation.screen import Screen, format_number
from hostapps.units import format_rate, format_share, format_time
from topologies import Event, InputError, Link
from topologies.errors import suggestion_or_list
from topologies.files.text import fold
from topologies.model.changes import Hop

_LINK_KEYS = ("capacity", "delay", "jitter", "loss", "one_way")
_LINK_USAGE = "link a b down, link a b up, or link a b capacity=2Mbit delay=20ms loss=1%"
_WAIT_STEP_S = 0.1
"""How soon a wait notices Ctrl-C."""


def run_with_shell(
    plan: Plan, out: str | Path | None, commands: Sequence[Command], *, plot: bool, progress: bool
) -> Run:
    with steered(
        plan, out, plot=plot, progress=progress, commands=commands, has_console=True
    ) as steering:
        _serve(steering)
    assert steering.result
    return steering.result


def _serve(steering: Steering) -> None:
    """Carry out the console's requests, until its user leaves or the run reaches its limit."""
    engine = steering.engine
    assert isinstance(engine, LiveMininet)
    with engine.console_has_ctrl_c() as ctrl_c:
        shell = ShellCommands(steering, engine.labels, engine.warnings, ctrl_c)
        while request := engine.next_request():
            command, words = request
            if command == "sync":  # It comes before every wait, which no earlier Ctrl-C should end.
                ctrl_c.clear()
            shell.carry_out(command, words)
            engine.answer()
            if command in ("exit", "end of input"):
                return
    shell.screen.line(f"\nThe run has reached its limit of {steering.limit_s:g} s.")


class ShellCommands:
    """The commands, which print their results.

    `labels` are what the console calls each node. The engine adds to `warnings`, and each Ctrl-C
    adds to `ctrl_c`.
    """

    def __init__(
        self,
        steering: Steering,
        labels: Mapping[str, str],
        warnings: Mapping[str, str],
        ctrl_c: Sequence[object],
    ) -> None:
        self.screen = Screen()
        self._steering = steering
        self._engine = steering.engine
        self._ctrl_c = ctrl_c
        self._nodes = {node: node for node in labels} | {x: node for node, x in labels.items()}
        self._warnings = warnings
        self._shown_warnings: set[str] = set()

    def carry_out(self, command: str, words: list[str]) -> None:
        """Carry out a command, or say what is wrong with it. Then show any new warning."""
        actions: dict[str, Callable[[], object]] = {
            "sync": self._steering.catch_up,
            "greet": self._greet,
            "link": lambda: self._link(words),
            "leave": lambda: self._member("leave", words),
            "join": lambda: self._member("join", words),
            "crash": lambda: self._member("crash", words),
            "rates": self._rates,
            "prices": self._prices,
            "links": self._links,
            "wait": lambda: self._wait(words),
            "exit": lambda: None,
            "end of input": lambda: self._run_until(
                self._steering.plan.selection.scenario.duration_s
            ),
        }
        try:
            actions[command]()
        except (InputError, OptimumError) as error:
            self.screen.line(str(error), lead="*** ", style="bold red")
        except RunError:
            if self._engine.time_s < self._steering.limit_s:
                raise
        for subject, warning in self._warnings.items():
            if subject not in self._shown_warnings:
                self._shown_warnings.add(subject)
                self.screen.warnings([warning])
        sys.stdout.flush()

    def _greet(self) -> None:
        self.screen.line(
            f"{self._steering.deployment.protocol.name} is running, until you type `exit`.\n"
            "Look with `rates`, `prices` and `links`. "
            "Change with `link`, `leave`, `join` and `crash`."
        )

    def _link(self, words: list[str]) -> None:
        if len(words) < 3:
            raise InputError(f"write {_LINK_USAGE}")
        hop, settings = (self._node(words[0]), self._node(words[1])), words[2:]
        if settings == ["up"]:
            self._mend(hop)
        elif settings == ["down"]:
            self._change(link=hop, capacity=0)
        else:
            self._change(link=hop, **_read_link_keys(settings))

    def _mend(self, hop: Hop) -> None:
        """Give each direction that has failed the last capacity that it had."""
        if hop[1] not in self._steering.deployment.routes.links[hop[0]]:
            raise InputError(f"no link joins {hop[0]!r} and {hop[1]!r}")
        last_mbps = {}
        at_s = self._steering.next_instant_s()
        for direction in (hop, hop[::-1]):
            capacities_mbps = [link.capacity_mbps for link in self._history(direction, at_s)]
            if not capacities_mbps[-1]:
                last_mbps[direction] = next(filter(None, reversed(capacities_mbps)))
        if not last_mbps:
            raise InputError("that link is up already")
        if last_mbps.get(hop) == last_mbps.get(hop[::-1]):
            self._change(link=hop, capacity=last_mbps[hop])
            return
        for direction, capacity_mbps in last_mbps.items():
            self._change(link=direction, capacity=capacity_mbps, one_way=True)

    def _member(self, verb: str, words: list[str]) -> None:
        if not 1 <= len(words) <= (1 if verb == "crash" else 2):
            raise InputError(
                "write crash NODE" if verb == "crash" else f"write {verb} HOST [SESSION]"
            )
        session = words[1] if words[1:] else None
        self._change(**{verb: self._node(words[0])}, session=session)

    def _change(self, **keys: object) -> None:
        event = self._steering.change(keys)
        self.screen.line(_in_words(event), lead=f"At {event.at_s:g} s: ")

    def _wait(self, words: list[str]) -> None:
        if not words:
            raise InputError("write how long, as in: wait 5s")
        text = "".join(words)
        is_bare = text.replace(".", "", 1).isdecimal()  # Seconds, as for the shell's `sleep`.
        self._run_until(self._steering.end_of_wait_s(f"{text}s" if is_bare else text))

    def _run_until(self, end_s: float) -> None:
        while (now := self._engine.time_s) < end_s and not self._ctrl_c:
            self._engine.run_until(min(end_s, round(now + _WAIT_STEP_S, 6)))
        if self._ctrl_c:
            self.screen.line()  # After the terminal's ^C.

    def _rates(self) -> None:
        table, phase = self._steering.rates()
        console = self.screen.console
        self.screen.line(lead=f"At {self._engine.time_s:.1f} s")
        for line in table.lines(phase.start_s, sys.maxsize, console.width):
            console.print(line, no_wrap=True, overflow="crop")
        for member in phase.snapshot.unserved:
            self.screen.line(f"{member.host} is owed nothing of {member.session}: {member.reason}")
        if not (phase.snapshot.flows or phase.snapshot.unserved):
            self.screen.line("No receiver is a member.")

    def _prices(self) -> None:
        if not (prices := self._steering.prices()):
            self.screen.line(f"{self._steering.deployment.protocol.name} has reported no prices.")
        columns = {
            "price": [price.metric.removesuffix("_price") for price in prices],
            "from": [price.link_from for price in prices],
            "to": [price.link_to for price in prices],
            "session": [price.session for price in prices],
            "host": [price.host for price in prices],
            "value": [format_number(price.value) for price in prices],
        }
        self.screen.table(f"At {self._engine.time_s:.1f} s", columns, numbers=["value"])

    def _links(self) -> None:
        """A row for each link, or one for each direction where they differ."""
        now, deployment = self._steering.catch_up(), self._steering.deployment
        capacities_mbps = deployment.timeline.capacities_mbps(now)

        def cells(hop: Hop) -> tuple[str, ...]:
            link = self._history(hop, now)[-1]
            capacity_mbps = capacities_mbps[deployment.routes.channel(*hop)]
            return (
                format_rate(round(capacity_mbps, 6)) if capacity_mbps else "down",
                format_time(link.delay_s),
                format_time(link.jitter_s) if link.jitter_s else "",
                format_share(link.loss) if link.loss else "",
            )

        rows = []
        for a, b in (link.between for link in deployment.scenario.links):
            if cells((a, b)) == cells((b, a)):
                rows.append((f"{a} - {b}", *cells((a, b))))
            else:
                rows += [(f"{x} to {y}", *cells((x, y))) for x, y in ((a, b), (b, a))]
        headings = ("link", "capacity", "delay", "jitter", "loss")
        columns = dict(zip(headings, zip(*rows, strict=True), strict=True))
        self.screen.table(f"At {now:.1f} s", columns, numbers=headings[1:])

    def _history(self, hop: Hop, until_s: float) -> list[Link]:
        """A direction's values at the start, and after each change up to a time."""
        timeline = self._steering.deployment.timeline
        changed = (c.link for c in timeline.link_changes if c.hop == hop and c.at_s <= until_s)
        return [timeline.routes.links[hop[0]][hop[1]], *changed]

    def _node(self, word: str) -> str:
        """The node that has this label in the console, or else this name."""
        if word not in self._nodes:
            raise InputError(f"unknown node {word!r}{suggestion_or_list(word, self._nodes)}")
        return self._nodes[word]


def _read_link_keys(words: list[str]) -> dict[str, str]:
    keys = {}
    for word in words:
        key, equals, value = word.partition("=")
        if not equals:
            raise InputError(f"cannot read {word!r}; write {_LINK_USAGE}")
        if fold(key) not in _LINK_KEYS:
            raise InputError(f"unknown key {key!r}{suggestion_or_list(key, _LINK_KEYS)}")
        if fold(key) in keys:
            raise InputError(f"the key {key!r} is given twice")
        keys[fold(key)] = value
    return keys


def _in_words(event: Event) -> str:
    """What an event does, with its values as they were read."""
    if event.crash:
        return f"{event.crash} crashes"
    if not event.link:
        turn = f"{event.join} joins" if event.join else f"{event.leave} leaves"
        return f"{turn} {event.session}" if event.session else turn
    a, b = event.link
    link = f"the link from {a} to {b}" if event.one_way else f"the link {a} - {b}"
    values = [
        f"{key} {show(value)}"
        for key, value, show in (
            ("capacity", event.capacity_mbps, format_rate),
            ("delay", event.delay_s, format_time),
            ("jitter", event.jitter_s, format_time),
            ("loss", event.loss, format_share),
        )
        if value is not None
    ]
    return (
        f"{link} goes down" if values == ["capacity 0Mbit"] else f"{link} gets {', '.join(values)}"
    )
