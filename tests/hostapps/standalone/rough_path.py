"""Host apps behind what real paths do, on a network made by hand with `ip netns`.

    python -m tests.hostapps.standalone.rough_path [SECONDS]

    s ── r1 ══ r2 ── a      r1 sends no ICMP, and r2 has Linux's default rate limit.
               └──── b      ══ has an MTU of 1,280, 4 Mbit/s, and a queue for each receiver.

The source restarts once both receivers get its datagrams. SECONDS more are then run, and the rates
over their second half are printed as JSON, with the time that each start took.
"""

import contextlib
import ctypes
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from hostapps.units import mbps

_MODULE = "tests.hostapps.standalone.rough_path"
_ADDRESSES = {"s": "10.9.0.2", "a": "10.9.2.2", "b": "10.9.3.2"}
_LINKS = [("r1", "s"), ("r1", "r2"), ("r2", "a"), ("r2", "b")]
_LIBC = ctypes.CDLL(None)
_PORT = 5000
_DATAGRAM = bytes(range(188)) * 7  # 1,316 bytes, as seven MPEG-TS packets.
_DATAGRAMS_PER_S = 400  # 4.2 Mbit/s, which is twice what a receiver can get.
_ENOUGH_DATAGRAMS = 30
_TIMEOUT_S = 30  # Only ends a run that hangs.


def observe(run_s=0.0):
    """Run the experiment in new namespaces, and return what it measured."""
    isolated = ["unshare", "-Urnmpf", "--kill-child", "--mount-proc"]
    environment = os.environ | {"PATH": os.environ["PATH"] + ":/usr/sbin:/sbin"}
    command = [*isolated, sys.executable, "-m", _MODULE, "inside", str(run_s)]
    limit_s = 3 * _TIMEOUT_S + run_s
    done = subprocess.run(
        command, env=environment, stdout=subprocess.PIPE, check=True, timeout=limit_s
    )
    return json.loads(done.stdout)


def _build_network():
    commands = ["mount -t tmpfs none /run"]
    for node in ("r1", "r2", *_ADDRESSES):
        commands += [f"ip netns add {node}", f"ip -n {node} link set lo up"]
    for number, (near, far) in enumerate(_LINKS):
        commands.append(f"ip link add to-{far} netns {near} type veth peer to-{near} netns {far}")
        for node, other, end in ((near, far, 1), (far, near, 2)):
            mtu = 1280 if far == "r2" else 1500
            commands += [
                f"ip -n {node} address add 10.9.{number}.{end}/30 dev to-{other}",
                f"ip -n {node} link set to-{other} mtu {mtu} up",
            ]
        commands.append(f"ip -n {far} route add default via 10.9.{number}.1")
    # HTB with a class for each receiver stands in for fq, which many kernels lack.
    tc = "tc -n r1 {} add dev to-r2 {}".format
    commands += [
        "ip -n r1 route add default via 10.9.1.2",
        "ip -n r1 rule add iif lo blackhole",
        tc("qdisc", "root handle 1: htb"),
        tc("class", "parent 1: classid 1:1 htb rate 4mbit quantum 1500"),
    ]
    for number in (2, 3):
        commands += [
            tc("class", f"parent 1:1 classid 1:{number} htb rate 2mbit ceil 4mbit quantum 1500"),
            tc("qdisc", f"parent 1:{number} pfifo limit 80"),
            tc("filter", f"parent 1: u32 match ip dst 10.9.{number}.2 flowid 1:{number}"),
        ]
    for command in commands:
        subprocess.run(command.split(), check=True)
    for router in ("r1", "r2"):
        write = ["ip", "netns", "exec", router, "tee", "/proc/sys/net/ipv4/ip_forward"]
        subprocess.run(write, input=b"1", stdout=subprocess.DEVNULL, check=True)


def _socket_in(host):
    """A UDP socket in a host's namespace."""
    with Path("/proc/self/ns/net").open() as home, Path("/run/netns", host).open() as there:
        assert _LIBC.setns(there.fileno(), 0) == 0
        opened = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        assert _LIBC.setns(home.fileno(), 0) == 0
    return opened


def _start_app(host, key_file):
    app = ["ip", "netns", "exec", host, Path(sys.executable).with_name("faircast"), "host"]
    flags = ["--address", _ADDRESSES[host], "--server", _ADDRESSES["s"], "--key-file", key_file]
    flags += ["--layer", _PORT, *(["--parent", _ADDRESSES["s"]] if host != "s" else [])]
    return subprocess.Popen([*map(str, app + flags)], stderr=subprocess.DEVNULL)


def _stream(encoder, players, span_s, enough=float("inf")):
    """Feed the source for a time, or until all have enough. Counts each one's intact datagrams."""
    counts, start_s = dict.fromkeys(players, 0), time.monotonic()
    for sent in range(round(span_s * _DATAGRAMS_PER_S)):
        time.sleep(max(0.0, start_s + sent / _DATAGRAMS_PER_S - time.monotonic()))
        encoder.sendto(_DATAGRAM, ("127.0.0.1", _PORT))
        for host, player in players.items():
            with contextlib.suppress(BlockingIOError):
                while True:
                    counts[host] += player.recv(2048) == _DATAGRAM
        if min(counts.values()) >= enough:
            break
    return counts


def _run_inside(key_file, run_s):
    _build_network()
    key_file.write_text("a key for this test")
    encoder, players = _socket_in("s"), {host: _socket_in(host) for host in "ab"}
    for player in players.values():
        player.bind(("127.0.0.1", _PORT))
    apps, seen = {host: _start_app(host, key_file) for host in players}, {}
    for stage in ("start", "restart"):
        if "s" in apps:
            apps["s"].kill()
            apps["s"].wait()
            _stream(encoder, players, 0.5)  # What was still queued does not count.
        apps["s"], start_s = _start_app("s", key_file), time.monotonic()
        counts = _stream(encoder, players, _TIMEOUT_S, _ENOUGH_DATAGRAMS)
        is_flowing = min(counts.values()) >= _ENOUGH_DATAGRAMS
        seen[f"{stage}_s"] = time.monotonic() - start_s if is_flowing else None
    if run_s:
        _stream(encoder, players, run_s / 2)
        counts = _stream(encoder, players, run_s / 2)
        seen["content_mbps"] = {h: mbps(n * len(_DATAGRAM), run_s / 2) for h, n in counts.items()}
    return seen | {"running": [host for host, app in sorted(apps.items()) if app.poll() is None]}


if __name__ == "__main__":
    match sys.argv[1:]:
        case [
            "inside",
            seconds,
        ]:  # The apps end with this process, as it is their namespace's init.
            with tempfile.TemporaryDirectory() as scratch:
                print(json.dumps(_run_inside(Path(scratch, "key"), float(seconds))))
        case arguments:
            print(json.dumps(observe(*map(float, arguments)), indent=1))
