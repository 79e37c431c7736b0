"""Host apps on a network made by hand with `ip netns`, streaming video from ffmpeg.

    python -m tests.hostapps.standalone.own_machines

It makes its own user, mount, network and PID namespaces first, and prints what it saw as JSON.
"""

import json
import os
import secrets
import select
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from emulation.engines.mininet import linux

CAPACITIES_MBPS = {"h0": 5, "h1": 4, "h2": 8, "h3": 3.5, "stranger": 8}
PARENTS = {"h1": "h0", "h2": "h0", "h3": "h2"}
_BASE_PORT = 5000  # The base layer, which is the video.
_TOP_PORT = 5001  # A layer of filler, which takes whatever rate is left.
_PAYLOAD_BYTES = 1316  # Seven MPEG-TS packets, as ffmpeg is told to send.
_TOP_PACKETS_PER_S = 500  # 5.3 Mbit/s, which is more than the source's link carries.
_MODULE = "tests.hostapps.standalone.own_machines"
_SETTLE_S = 9  # For the rates to converge before the video starts.
_VIDEO_S = 8
_TIMEOUT_S = 60  # Only ends a run that hangs.


def observe():
    """Run the experiment in new namespaces, and return what it measured."""
    isolated = ["unshare", "-nmpf", "--kill-child", "--mount-proc"]
    if subprocess.run(["unshare", "-Ur", "true"], capture_output=True).returncode == 0:
        isolated.append("-Ur")  # Where that is refused, `make test` has come through `sudo`.
    environment = os.environ | {"PATH": os.environ["PATH"] + ":/usr/sbin:/sbin"}
    command = [*isolated, sys.executable, "-m", _MODULE, "inside"]
    done = subprocess.run(
        command, env=environment, stdout=subprocess.PIPE, check=True, timeout=3 * _TIMEOUT_S
    )
    return json.loads(done.stdout)


def _address(host, end=2):
    """The address of a host's end (2) or the router's end (1) of that host's link."""
    return f"10.9.{list(CAPACITIES_MBPS).index(host)}.{end}"


def _build_network():
    """Build a star: each host has a link of its own capacity to the router `r`."""
    linux.mount("none", "/run", "tmpfs", 0)  # The program would drop what `faircast sudo` gave.
    commands = ["ip netns add r", "ip -n r link set lo up"]
    for host, rate in CAPACITIES_MBPS.items():
        commands += [
            f"ip netns add {host}",
            f"ip link add eth0 netns {host} type veth peer name to-{host} netns r",
            f"ip -n {host} link set lo up",
        ]
        for space, device, end in ((host, "eth0", 2), ("r", f"to-{host}", 1)):
            shaper = f"tbf rate {rate}mbit burst 3000 latency 200ms"
            commands += [
                f"ip -n {space} address add {_address(host, end)}/30 dev {device}",
                f"ip -n {space} link set {device} up",
                f"tc -n {space} qdisc add dev {device} root {shaper}",
            ]
        commands.append(f"ip -n {host} route add default via {_address(host, 1)}")
    for command in commands:
        subprocess.run(command.split(), check=True)
    for setting, value in (("ip_forward", "1"), ("icmp_ratemask", "0")):
        write = ["ip", "netns", "exec", "r", "tee", f"/proc/sys/net/ipv4/{setting}"]
        subprocess.run(write, input=value.encode(), stdout=subprocess.DEVNULL, check=True)


def _start(host, *command, **keywords):
    return subprocess.Popen(["ip", "netns", "exec", host, *map(str, command)], **keywords)


def _start_app(host, key_file, log, *flags):
    app = [Path(sys.executable).with_name("faircast"), "host", "--json", "--duration", "120s"]
    place = ["--address", _address(host), "--server", _address("h0"), "--key-file", key_file]
    layers = ["--layer", _BASE_PORT, "--layer", _TOP_PORT]
    with log.open("w") as errors:
        return _start(host, *app, *place, *layers, *flags, stdout=subprocess.PIPE, stderr=errors)


def _run_inside(folder):
    """Start the apps, stream the video, and compare what each host recorded with what was sent."""
    _build_network()
    for name in ("key", "other-key"):
        (folder / name).write_text(secrets.token_hex())
    apps = {"h0": _start_app("h0", folder / "key", folder / "h0.log")}
    for host, parent in PARENTS.items():
        flags = ("--parent", _address(parent))
        apps[host] = _start_app(host, folder / "key", folder / f"{host}.log", *flags)
    greedy = ("--weight", 100)
    apps["stranger"] = _start_app(
        "stranger", folder / "other-key", folder / "stranger.log", *greedy
    )
    this = (sys.executable, "-m", _MODULE)
    helpers = [_start("h0", *this, "top-layer")]
    helpers += [_start(host, *this, "record", folder / f"{host}.ts") for host in PARENTS]

    deadline_s = time.monotonic() + _TIMEOUT_S
    while not all(
        f"parent {_address(p)}" in (folder / f"{h}.log").read_text() for h, p in PARENTS.items()
    ):
        if time.monotonic() > deadline_s:
            raise TimeoutError({host: (folder / f"{host}.log").read_text()[-300:] for host in apps})
        time.sleep(0.2)
    time.sleep(_SETTLE_S)
    video = f"-v error -re -f lavfi -i testsrc=size=320x240:duration={_VIDEO_S} -map 0 -b:v 300k"
    copies = f"[f=mpegts]sent.ts|[f=mpegts]udp://127.0.0.1:{_BASE_PORT}?pkt_size=1316"
    encode = ["ffmpeg", "-nostdin", *video.split(), "-c:v", "mpeg2video", "-f", "tee", copies]
    assert _start("h0", *encode, cwd=folder).wait() == 0
    time.sleep(0.5)

    for process in (*apps.values(), *helpers):
        process.send_signal(signal.SIGINT)
    samples = {host: json.loads(app.communicate()[0])["samples"] for host, app in apps.items()}
    sent = (folder / "sent.ts").read_bytes()
    return {
        "measured_mbps": {
            host: sum(sample["measured_mbps"] for sample in series[-_VIDEO_S - 1 : -1]) / _VIDEO_S
            for host, series in samples.items()
        },
        "last": {host: series[-1] for host, series in samples.items()},
        "video_bytes": len(sent),
        "intact": {host: (folder / f"{host}.ts").read_bytes() == sent for host in PARENTS},
    }


def _send_top_layer():
    """Feed the source more than it can send, so that the protocol alone sets the rates."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        start_s = time.monotonic()
        for count in range(_TOP_PACKETS_PER_S * 2 * _TIMEOUT_S):
            time.sleep(max(0.0, start_s + count / _TOP_PACKETS_PER_S - time.monotonic()))
            sender.sendto(bytes(_PAYLOAD_BYTES), ("127.0.0.1", _TOP_PORT))


def _record(path):
    """Stand in for a video player: save the base layer to a file."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as player, path.open("wb", 0) as file:
        player.bind(("127.0.0.1", _BASE_PORT))
        while select.select([player], [], [], 2 * _TIMEOUT_S)[0]:
            file.write(player.recv(2048))


if __name__ == "__main__":
    try:
        match sys.argv[1:]:
            case ["inside"]:
                # Imported here, so that the helper processes need not load the engine.
                from emulation.engines.mininet.process import keep_awake, workers

                if keep_awake.is_virtual_machine():
                    idle_loop = workers.Worker("the idle loop", keep_awake.keep_awake, {0, 1, 2})
                with tempfile.TemporaryDirectory() as scratch:
                    print(json.dumps(_run_inside(Path(scratch))))
            case ["top-layer"]:
                _send_top_layer()
            case ["record", target]:
                _record(Path(target))
            case _:
                print(json.dumps(observe(), indent=1))
    except KeyboardInterrupt:
        pass
