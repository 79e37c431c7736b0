"""What a script is kept from. Each test aims only at programs, files and sockets of its own."""

import os
import socket
import subprocess
import sys

import pytest

from topologies import InputError, read_network
from topologies.networks.formats import script

NETWORK = """
from mininet.net import Mininet
net = Mininet()
net.addLink(net.addHost("a"), net.addHost(str(globals().get("seen", "b"))))
net.start()
"""
"""Ends a script. The second host is named after the variable `seen`, if there is one."""


@pytest.fixture
def read(write, tmp_path, monkeypatch):
    """Reads a script without namespaces, as on macOS and Windows, so that only the guards act."""
    monkeypatch.setattr(script, "_isolation", tuple)
    monkeypatch.chdir(tmp_path)
    return lambda text: read_network(write("lab.py", text + NETWORK))


def test_programs_and_mininet_s_clean_up_are_not_run(read, write, tmp_path, monkeypatch):
    write("tidy", "#!/bin/sh\n: > ran\n").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    network = read("""
import os, subprocess
from mininet import clean, node, util
assert clean.cleanup.__name__ == clean.Cleanup.cleanup.__name__ == "do_nothing"
clean.cleanup()
assert os.geteuid() == os.system("tidy 1") == subprocess.call(["tidy", "2"]) == 0
assert subprocess.check_output("tidy 3", shell=True, text=True) == os.popen("tidy 4").read() == ""
assert util.quietRun("tidy 5") == node.Host("h").cmd("tidy") == ""
assert node.Host("h").popen("tidy").communicate() == (b"", b"")
""")
    assert not (tmp_path / "ran").exists()
    assert network.notes[0].endswith(", ".join(f"'tidy {number}'" for number in range(1, 6)))


def test_a_failure_names_the_commands_whose_output_may_be_missing(read):
    with pytest.raises(InputError, match=r"line 1: .*ValueError.*not run.*: 'echo 3'"):
        read("import os; int(os.popen('echo 3').read())")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("os.execv(sys.executable, ['python', '-c', ''])", "starts a process of its own"),
        ("import multiprocessing as m; m.Process().start()", "starts a process of its own"),
        ("os.open('lab.py', os.O_WRONLY | os.O_TRUNC)", "would change the file lab.py"),
    ],
)
def test_a_rarer_way_stops_the_script_whatever_it_catches(read, text, message):
    with pytest.raises(InputError, match=f"line 2: the script {message}"):
        read(f"import os, sys\ntry: {text}\nexcept BaseException: pass")


def test_files_that_were_there_are_kept(read, tmp_path):
    (results := tmp_path / "results").mkdir()
    for name in "abcde":
        (results / name).write_text("measured")
    network = read("""
import os, pathlib, shutil, tempfile
shutil.rmtree("results"); os.makedirs("results")
os.remove("results/a"); pathlib.Path("results/b").unlink(); os.rename("results/c", "moved")
pathlib.Path("results/d").write_text("new"); shutil.copy2("results/d", "results/a")
with open("results/e", "a") as file: file.write("-again")
with tempfile.TemporaryDirectory(dir=".") as own: open(own + "/f", "w").close()
open("new", "w").close(); os.replace("new", "results/b")
seen = open("results/a").read() + "-" + open("results/e").read()
""")
    assert {f.name: f.read_text() for f in results.iterdir()} == dict.fromkeys("abcde", "measured")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["lab.py", "new", "results"]
    assert network.nodes[1] == "new-measured-again"
    assert "are kept: 'results', 'results/a', " in network.notes[0]


def test_a_script_reaches_no_process_and_no_server(read):
    waits = [sys.executable, "-S", "-c", "import sys; sys.stdin.read()"]
    with subprocess.Popen(waits, stdin=subprocess.PIPE) as process:
        read(f"import os; os.kill({process.pid}, 15)")
    assert process.returncode == 0
    with socket.create_server(("127.0.0.1", 0)) as server:
        with pytest.raises(InputError, match="reach no network"):
            read(f"import socket; socket.socket().connect({server.getsockname()})")
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("as_user", [False, True])
def test_in_its_namespaces_a_script_sees_only_itself(write, monkeypatch, as_user):
    if not (prefix := script._isolation()):
        pytest.skip("this system has no namespaces")
    if as_user:
        nobody = ("unshare", "--map-user=65534", "--map-group=65534")
        if subprocess.run([*nobody, "true"]).returncode:
            pytest.skip("this system has no user namespaces")
        prefix = (*nobody, *script._UNSHARE, "--map-root-user")
    monkeypatch.setattr(script, "_isolation", lambda: prefix)
    text = """
import os
processes = [name for name in os.listdir("/proc") if name.isdigit()]
seen = "-".join([*processes, str(os.stat("/proc/self/ns/net").st_ino)])
"""
    *processes, namespace = read_network(write("lab.py", text + NETWORK)).nodes[1].split("-")
    assert processes == ["1"]
    assert int(namespace) != os.stat("/proc/self/ns/net").st_ino  # noqa: PTH116
