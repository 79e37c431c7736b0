import subprocess
import sys

import pytest

import emulation
from emulation.errors import RunError
from hostapps import wire
from hostapps.agent import HostAgent, Protocol
from tests.support import Simulated, simulate
from topologies import InputError, Link, Scenario
from topologies.generators import generate


def test_one_seed_gives_the_same_files_in_any_process_and_another_does_not(tmp_path):
    def samples(name, seed):
        arguments = ["run", "five-flows", "--engine", "sim", "--duration", "2s", "--seed", seed]
        program = "from emulation.cli import main; main()"
        command = [sys.executable, "-c", program, *arguments, "--out", tmp_path / name]
        subprocess.run(command, check=True, capture_output=True)
        return {path.name: path.read_bytes() for path in (tmp_path / name).glob("*.csv")}

    first = samples("a", "1")
    assert first
    assert samples("b", "1") == first
    assert samples("c", "2") != first


def test_sim_imports_nothing_that_only_linux_has():
    program = (
        "import sys, emulation; linux = 'mininet', 'emulation.engines.mininet', 'hostapps.sockets';"
        "from tests.support import simulate; simulate('five-flows', {'duration': '0.1s'});"
        "print(*[m for m in sys.modules if m.startswith(linux)])"
    )
    done = subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)
    assert done.stdout.split() == []


def test_fluid_gives_what_packets_give_and_says_what_it_is():
    settings = {"events": [{"at": "10s", "link": ["h0", "r1"], "capacity": 4}], "duration": "26s"}
    packets, fluid = (simulate("five-flows", {**settings, "fluid": on}) for on in (None, True))
    for by_packets, by_fluid in zip(packets.phases, fluid.phases, strict=True):
        assert by_fluid.measured == pytest.approx(by_packets.measured, rel=0.03)
    assert (packets.outcome.facts["data"], packets.outcome.warnings) == ("packets", [])
    assert fluid.outcome.facts["data"] == "fluid"
    assert "fluid" in fluid.outcome.warnings[0]


def test_fluid_delivers_no_more_than_links_carry():
    settings = {"protocol.tuning": "paper", "protocol.step": 1e-9, "duration": "4s", "fluid": True}
    (phase,) = simulate("five-flows", settings).phases
    assert phase.requested["stream", "h2"] == pytest.approx(35)
    assert phase.measured["stream", "h1"] + phase.measured["stream", "h2"] <= 6.01
    assert phase.measured["stream", "h3"] <= phase.measured["stream", "h2"]


def test_a_large_overlay_is_fluid_unasked():
    scenario = generate("waxman", seed=1, members=201, duration="1s")
    assert simulate(scenario, {"protocol.name": "overlay-price"}).outcome.facts["data"] == "fluid"


def test_a_protocol_that_needs_packets_refuses_fluid():
    with pytest.raises(InputError, match="fluid: congestion-count works on packets"):
        emulation.run("two-groups", engine="sim", settings={"fluid": True})


class Slips(HostAgent):
    """The receiver raises in the step that `step` names."""

    step = None

    def __init__(self, config, options, io):
        super().__init__(config, options, io)
        self.reach("construction")

    def reach(self, step):
        if step == self.step and self.config.subscriptions:
            raise ZeroDivisionError("a slip")

    def set_up(self, now):
        self.reach("set-up")
        self.io.ready()

    def start(self, now):
        self.reach("start")
        self.io.call_at(now + 0.1, lambda now: self.reach("timer"))
        self.io.send(wire.HEADER.pack(wire.Kind.CONTROL, 0, 1), self.config.address)

    def receive(self, datagram, now):
        self.reach("packet")


@pytest.mark.parametrize("step", ["construction", "set-up", "start", "timer", "packet"])
def test_an_agent_that_raises_fails_the_run_with_its_node_and_traceback(step, monkeypatch):
    monkeypatch.setattr(Slips, "step", step)
    session = {"name": "s", "source": "a", "delivery": "overlay", "receivers": [{"host": "b"}]}
    scenario = Scenario(links=[Link(between=("a", "b"), capacity=1)], sessions=[session])
    message = r"(?s)^node 'b' failed:\nTraceback.*test_sim\.py.*ZeroDivisionError: a slip$"
    with pytest.raises(RunError, match=message):
        simulate(scenario, protocol=Protocol("slips", "", ("overlay",), Slips))


def test_an_error_outside_the_agents_stays_what_it_is(monkeypatch):
    def refuse(*sample):
        raise OSError("the disk is full")

    monkeypatch.setattr(Simulated, "node_sample", refuse)
    with pytest.raises(OSError, match="the disk is full"):
        simulate("five-flows", {"duration": "1s", "fluid": True})


class Misaddresses(HostAgent):
    def start(self, now):
        payload = wire.HEADER.pack(wire.Kind.CONTROL, 0, 1)
        for address in (0x0A090909, self.config.server):
            self.io.send(payload, address)
            self.io.send_filler(100, address, 1)

    def receive(self, datagram, now):
        self.io.count("arrived")


def test_a_packet_to_an_address_that_no_node_in_reach_has_is_lost():
    links = [Link(between=ends, capacity=1) for ends in (("a", "b"), ("c", "d"))]
    sessions = [
        {"name": a, "source": a, "delivery": "multirate", "receivers": [{"host": b}]}
        for a, b in (link.between for link in links)
    ]
    protocol = Protocol("misaddresses", "", ("multirate",), Misaddresses)
    run = simulate(Scenario(links=links, sessions=sessions, duration="1s"), protocol=protocol)
    assert run.outcome.counts["control_packets"] == 8
    assert run.outcome.counts["arrived"] == 2
