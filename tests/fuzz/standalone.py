"""Three host apps that send each other damaged packets, with a valid MAC and without."""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from ipaddress import IPv4Address
from random import Random

from emulation.engines.mininet.namespaces.launch import launch
from hostapps import wire
from hostapps.standalone import Settings, app, serve
from tests.fuzz.packets import damaged


def fuzz_host_apps(seed, duration_s):
    """How many damaged packets were sent, and each host's last status.

    It runs in a namespace with only a loopback, since a damaged notice may name any address.
    """

    def job(_):
        subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
        random, send, sent = Random(seed), app._SigningBackend.send_datagram, []

        def send_damaged_too(backend, payload, address, ttl, ecn):
            mutated = damaged(random, payload)
            if random.random() < 0.2:
                signed = backend.authenticator.sign(payload, address)
                backend.send_signed(damaged(random, signed), address)
            elif random.random() < 0.3 and len(mutated) >= wire.HEADER.size:
                backend.send_signed(backend.authenticator.sign(mutated, address), address)
            else:
                mutated = None
            sent.append(mutated is not None)
            send(backend, payload, address, ttl, ecn)

        def host(number):
            statuses = []
            addresses = IPv4Address(f"127.0.0.{number}"), IPv4Address("127.0.0.1")
            settings = Settings(*addresses, b"a key for this test", max_mbps=1)
            serve(settings, duration_s=duration_s, on_status=statuses.append)
            return statuses[-1]

        app._SigningBackend.send_datagram = send_damaged_too
        with ThreadPoolExecutor(3) as pool:
            statuses = list(pool.map(host, (1, 2, 3)))
        return sum(sent), statuses

    return launch(job)
