"""How a run begins and ends, whoever calls it."""

import os
import re
import signal
import subprocess
import sys
import threading

import pytest

from emulation.engines import mininet as mininet_engine
from emulation.engines.mininet import Capture, Command, machine
from emulation.errors import RunError
from hostapps.agent import HostAgent, Protocol
from tests.emulation.engines.mininet import tools
from tests.emulation.engines.mininet.fixed_rate import deploy, link, record, session
from topologies.errors import InputError

PAIR = ([link("a", "b"), link("b", "c")], [session("a", "b")])


@pytest.mark.mininet
@pytest.mark.parametrize(("how", "within_s"), [(signal.SIGINT, 0), (signal.SIGKILL, 10)])
@pytest.mark.untimed
def test_nothing_remains(how, within_s):
    before = tools.visible_network()
    with tools.python(tools.LONG_RUN) as caller:
        assert caller.stdout.readline() == "running\n"
        assert len(tools.survivors(caller.mark)) >= 6
        caller.send_signal(how)
        caller.wait()
    assert tools.survivors(caller.mark, within_s) == []
    assert tools.visible_network() == before


@pytest.mark.mininet
def test_two_runs_at_once_one_of_them_unprivileged():
    callers = [
        tools.python(tools.SHORT_RUN.format(capacity=3)),
        tools.python(tools.SHORT_RUN.format(capacity=5), unprivileged=True),
    ]
    (_, first), (user, second) = (caller.communicate()[0].split() for caller in callers)
    assert [float(first), float(second)] == pytest.approx([3, 5], rel=0.03)
    assert user != "0"


NOTEBOOK = """
import os, sys, threading
from scapy.fields import IntField
from scapy.packet import Packet
from hostapps.codec import Codec
from tests.emulation.engines.mininet.fixed_rate import *

class Own(Packet):
    fields_desc = [IntField("value", 0)]

OWN = Codec(Own)

class Host(HostAgent):
    def start(self, now):
        print("an agent speaks")
        self.io.count("value", OWN.unpack_from(bytes(Own(value=21)))[0])

os.chdir({folder!r})
sys.path.insert(0, "")
protocol = Protocol("own", "", ("overlay",), lambda *arguments: Host(*arguments))
deployment = deploy([link("a", "b")], [session("a", "b")], protocol, duration="0.1s")
threading.Thread(target=lambda: print(record(deployment).outcome.counts)).start()
"""


@pytest.mark.mininet
@pytest.mark.untimed
def test_a_threaded_script_with_its_own_protocol_beside_files_of_our_names(tmp_path):
    for name in ("topologies", "emulation", "hostapps", "mininet"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('shadowed')")
    caller = tools.python(NOTEBOOK.format(folder=str(tmp_path)), stderr=subprocess.PIPE)
    output, errors = caller.communicate()
    assert output == "{'value': 42}\n"
    assert errors.replace("\n", "") == "an agent speaks" * 2


def test_a_protocol_that_cannot_be_pickled_is_explained():
    lock = threading.Lock()
    protocol = Protocol("own", "", ("overlay",), lambda *arguments: lock and HostAgent(*arguments))
    with pytest.raises(RunError, match="Define it in a file of its own"):
        record(deploy(*PAIR, protocol))


@pytest.mark.mininet
@pytest.mark.untimed
def test_a_failure_of_tc_stops_the_run():
    with pytest.raises(RunError, match=r"`tc class add dev eth0 .*` failed: .*burst"):
        record(deploy([link("a", "b", "100Tbit")], [session("a", "b")]))


SHELL = """
from emulation.engines.mininet import shell
from tests.emulation.engines.mininet.fixed_rate import *

links = [link("h1", "São Paulo"), link("São Paulo", "h2"), link("h2", "spare-1")]
shell(Scenario(links=links, sessions=[session("h1", "h2")]))
"""


@pytest.mark.mininet
@pytest.mark.untimed
def test_shell():
    commands = """
        pingall
        link h1 n3 down
        h1 ping -c 1 h2
        link h1 n3 up
        spare-1 traceroute h1
        py 1 / 0
        noecho
        h1 tc class show dev eth0
    """
    output = tools.python(SHELL, stdin=subprocess.PIPE).communicate(commands)[0]
    assert "'São Paulo' is n3 (10.0.0.3)" in output
    assert "0% dropped (12/12 received)" in output
    assert "Network is unreachable" in output
    assert tools.hops(output)[-3:] == ["h2", "n3", "h1"]
    assert "rate 10Mbit" in output


@pytest.mark.mininet
@pytest.mark.untimed
def test_the_shell_outlives_ctrl_c_but_not_kill():
    command = "from emulation.cli import main; main(['shell', 'five-flows'])"
    shell = tools.python(command, stdin=subprocess.PIPE)
    assert "links are up" in shell.stdout.readline()
    shell.send_signal(signal.SIGINT)
    print("py 6 * 7", file=shell.stdin, flush=True)
    assert any("42" in line for line in shell.stdout)
    shell.terminate()
    assert shell.wait(60) == 130


@pytest.mark.mininet
@pytest.mark.untimed
def test_doctor_passes_a_machine_that_runs_these_tests():
    findings = {finding.subject: finding for finding in mininet_engine.doctor()}
    for subject in ("namespaces", "links", "shaping", "shared links", "delay and loss", "iperf3"):
        assert findings[subject].status == "ok"


@pytest.mark.mininet
@pytest.mark.untimed
def test_a_missing_program_is_named_with_its_package(monkeypatch):
    monkeypatch.setattr(machine, "search_path", lambda: "/nonexistent")
    (tc,) = (finding for finding in mininet_engine.doctor() if finding.subject == "tc")
    assert tc.status == "fail"
    assert "apt-get install iproute2" in tc.remedy
    with pytest.raises(RunError, match="apt-get install iproute2"):
        record(deploy(*PAIR))


DOCTOR = "from emulation.engines.mininet import doctor; print(*doctor()[3])"


@pytest.mark.mininet
@pytest.mark.untimed
@pytest.mark.parametrize(
    ("allowed", "as_user", "finding"),
    [
        (0, [], "namespaces ok"),
        (1, ["unshare", "--map-user=1000", "--map-group=1000"], "namespaces fail.*`sudo`"),
    ],
)
def test_without_user_namespaces_root_goes_on_and_others_are_told(allowed, as_user, finding):
    if subprocess.run(["unshare", "-Ur", "true"], capture_output=True).returncode:
        pytest.skip("this machine itself refuses user namespaces")
    # The limit belongs to the user namespace that `unshare` makes here, not to the machine.
    limited = f'echo {allowed} > /proc/sys/user/max_user_namespaces && exec "$@"'
    command = ["unshare", "-Ur", "sh", "-c", limited, "sh", *as_user, sys.executable, "-c", DOCTOR]
    assert re.match(finding, subprocess.check_output(command, cwd=tools.ROOT, text=True))


def test_apparmor_is_named_where_it_refuses_namespaces(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    settings = {"kernel.apparmor_restrict_unprivileged_userns": "1"}
    monkeypatch.setattr(machine, "_setting", settings.get)
    assert "AppArmor" in machine.namespace_remedy()
    assert "sudo" in machine.namespace_remedy()


@pytest.mark.parametrize(
    ("extras", "message"),
    [
        ({"commands": [Command("aa", ["true"])]}, "no node 'aa'; did you mean 'a'"),
        ({"commands": [Command("a", "ping b")]}, "as a list"),
        ({"commands": [Command("a", ["no-such-program"])]}, "no program 'no-such-program'"),
        ({"commands": [Command("a", ["true"], start_s=5)]}, "outside the run"),
        ({"captures": [Capture(("a", "c"), "x.pcap")]}, "no link between 'a' and 'c'"),
    ],
)
def test_bad_extras_are_refused_before_the_start(extras, message):
    with pytest.raises(InputError, match=message):
        record(deploy(*PAIR), **extras)


OFF_LINUX = """
import socket, sys
import cloudpickle, emulation.planning.deployment, multiprocessing.connection, subprocess

for name in ("AF_PACKET", "AF_NETLINK", "MSG_ERRQUEUE", "SOCK_NONBLOCK", "IP_RECVTOS"):
    vars(socket).pop(name, None)
sys.modules.update(fcntl=None, resource=None, mininet=None)
sys.platform = "darwin"
from emulation.engines.mininet import doctor
print(*doctor()[0])
"""


def test_off_linux_the_package_imports_and_says_what_to_use():
    output = tools.python(OFF_LINUX).communicate()[0]
    assert output.startswith("system fail the mininet engine needs Linux")
    assert "--engine sim" in output
