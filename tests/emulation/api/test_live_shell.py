"""`faircast run --shell`: its own commands in virtual time, and the whole of it on Mininet."""

import json
import os
import re
import select
import tempfile
import termios
import time
from pathlib import Path

import pytest

import faircast
from emulation.cli import main
from faircast import Event, InputError
from tests.emulation.api.test_live import fork
from tests.emulation.api.virtual_shell import VirtualShell
from tests.emulation.engines.mininet import tools

_PATIENCE_S = 60


def test_mistakes_are_explained_and_change_nothing(capsys):
    mistakes = {
        "link a b": "write link a b down",
        "link a b 2Mbit": "cannot read '2Mbit'",
        "link a b capcity=2": "did you mean 'capacity'",
        "link a b loss=1% loss=2%": "given twice",
        "link a b crash=a": "unknown key",
        "link a b capacity=": "capacity: ",
        "link a h9 down": "unknown node 'h9'; did you mean",
        "link a h1 down": "no link joins",
        "link a h1 up": "no link joins",
        "link a b up": "up already",
        "leave": "write leave HOST",
        "leave h1 file": "no receiver of 'file'",
        "crash h1 h2": "write crash NODE",
        "wait": "write how long",
        "wait long": "cannot read",
    }
    with VirtualShell(capsys).open(fork()) as shell:
        for line, message in mistakes.items():
            assert re.fullmatch(rf"\*\*\* .*{message}.*\n", shell.type(line)), line
    assert shell.steering.result.scenario.events == ()


def test_up_gives_each_direction_the_capacity_that_it_last_had(capsys):
    with VirtualShell(capsys).open(fork(), labels={"h1": "n1"}) as shell:
        shell.type("link b n1 capacity=2Mbit one_way=true")
        shell.type("wait 1")
        assert shell.type("link h1 b down") == "At 1 s: the link h1 - b goes down\n"
        assert re.search("b - h1 +down", shell.type("links"))
        assert "h1 is owed nothing of video: the link" in shell.type("rates")
        shell.type("link b h1 up")
        assert re.search(r"b to h1 +2Mbit +1ms\nh1 to b +3Mbit", shell.type("links"))
    assert [event.at_s for event in shell.steering.result.scenario.events] == [0, 1, 1.1, 1.1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"engine": "sim"}, "--shell: .*faircast.live"), ({"slowdown": 2}, "shell cannot be slowed")],
)
def test_a_shell_needs_real_time(arguments, message):
    with pytest.raises(InputError, match=message):
        faircast.run(fork(), shell=True, **arguments)


@pytest.fixture
def folder():
    """One that an ordinary user may write in, with a scenario of 0.5 s."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o777)
        Path(name, "fork.yaml").write_text(faircast.to_yaml(fork(duration="0.5s")))
        yield Path(name)


AT_A_TERMINAL = """
import fcntl, os, termios
os.setsid()
fcntl.ioctl(0, termios.TIOCSCTTY, 0)
import faircast
os.chdir({folder!r})
faircast.run("fork.yaml", shell=True, out="run", plot=False)
print("all done")
"""


class Terminal:
    def __init__(self):
        self.near, self.far = os.openpty()

    def type(self, keys, until="mininet> "):
        """Returns what appears after the keys, up to the text `until`."""
        os.write(self.near, keys.encode())
        shown, deadline_s = "", time.monotonic() + _PATIENCE_S
        while until not in shown:
            assert select.select([self.near], [], [], max(0, deadline_s - time.monotonic()))[0], (
                shown
            )
            shown += os.read(self.near, 4096).decode(errors="replace")
        return shown


@pytest.mark.mininet
def test_an_ordinary_user_at_a_terminal(folder):
    terminal = Terminal()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal.far)
    student = tools.python(AT_A_TERMINAL.format(folder=str(folder)), unprivileged=True, **streams)
    try:
        assert "congestion-count is running" in terminal.type("")
        terminal.type("h2 tcpdump -w h2.pcap -i eth0 &\n")
        terminal.type("h1 tcpdump -n -i eth0\n", until="> 239.77.0.1.7400: UDP, length 1458")
        assert "packets captured" in terminal.type("\x03")
        assert "did you mean 'rates'" in terminal.type("rats\n")
        assert "needs its shell" in terminal.type("h1 exit\n")
        terminal.type("wait 10min\n", until="10min")
        time.sleep(0.6)
        terminal.type("\x03")
        assert "warning" not in terminal.type("link b h1 down\n") + terminal.type("rates\n")
        assert "of 'h3' at" in terminal.type("h3 tc qdisc add dev eth0 clsact\n")
        terminal.type("\x04", until="all done")
        assert student.wait(_PATIENCE_S) == 0
    finally:
        student.kill()
    assert termios.tcgetattr(terminal.far)[3] & termios.ECHO
    assert tools.survivors(student.mark) == []
    run = faircast.load_run(folder / "run")
    (event,) = run.scenario.events
    assert event == Event(at=f"{event.at_s}s", link=("b", "h1"), capacity=0)
    assert [phase["start_s"] for phase in run.summary["phases"]] == [0, event.at_s]
    assert run.rates.query("host == 'h1'")["measured_mbps"].iloc[-1] == 0
    assert (folder / "h2.pcap").stat().st_size > 1500


@pytest.mark.mininet
@pytest.mark.untimed
def test_piped_commands_that_end_early_leave_the_run_to_its_duration(folder, capfd):
    (folder / "typed").write_text("leave h1\nleave h2")
    arguments = ["run", folder / "fork.yaml", "--shell", "--json", "--duration", "2s"]
    own_input = os.dup(0)
    try:
        with (folder / "typed").open() as typed:
            os.dup2(typed.fileno(), 0)
        with pytest.raises(SystemExit) as ended:
            main(list(map(str, arguments)))
    finally:
        os.dup2(own_input, 0)
        os.close(own_input)
    output, errors = capfd.readouterr()
    summary = json.loads(output)
    assert ended.value.code == (0 if summary["valid"] else 3)
    assert "h2 leaves" in errors
    assert summary["duration_s"] >= 2
    assert [row["host"] for row in summary["phases"][-1]["receivers"]] == ["h3"]
    assert not [warning for warning in summary["warnings"] if "command" in warning]
