"""`faircast host`: the overlay host app on a machine of one's own."""

import codecs
import contextlib
import dataclasses
import errno
import math
import sys
from collections.abc import Callable
from ipaddress import IPv4Address
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from emulation.cli.arguments import JsonOption
from emulation.cli.terminal import print_json, working
from hostapps.units import parse_rate_mbps, parse_time_s
from hostapps.utility import AlphaFair
from topologies.errors import InputError
from topologies.limits import MAX_LAYERS

if TYPE_CHECKING:
    from hostapps.standalone import Status

_T = TypeVar("_T")
_MIN_KEY_BYTES = 16
"""128 bits, if they are random. A shorter key could be guessed from captured packets."""
_MAX_KEY_BYTES = 4096
"""No more is read, so that naming a huge file or a device does not hang the command."""


def host(
    address: Annotated[
        str, typer.Option(metavar="IP", help="This host's address, the only one that it binds to.")
    ],
    server: Annotated[
        str,
        typer.Option(
            metavar="IP", help="The source's address; on the source, the same as --address."
        ),
    ],
    key_file: Annotated[Path, typer.Option(metavar="FILE", help="A secret that all hosts share.")],
    layer: Annotated[
        list[int] | None,
        typer.Option(
            metavar="PORT", min=1, max=65535, help="A layer's UDP port on 127.0.0.1, base first."
        ),
    ] = None,
    parent: Annotated[
        str | None, typer.Option(metavar="IP", help="By default the nearest member.")
    ] = None,
    weight: Annotated[float, typer.Option(help="Multiplies this receiver's log utility.")] = 1.0,
    lowest: Annotated[str, typer.Option("--min", metavar="RATE")] = "0",
    highest: Annotated[str, typer.Option("--max", metavar="RATE")] = "100Mbit",
    port: Annotated[
        int, typer.Option(min=1, max=65535, help="The overlay's UDP port, the same on all hosts.")
    ] = 7400,
    duration: Annotated[
        str | None, typer.Option(metavar="TIME", help="By default until Ctrl-C.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Send or receive your own layered stream over real machines."""
    history: list[dict[str, Any]] = []

    def show(status: "Status") -> None:
        upstream = status.parent and str(status.parent)
        place = "source" if address == server else f"parent {upstream or 'not yet assigned'}"
        refused = "".join(f", {n} {why.replace('_', ' ')}" for why, n in status.refused.items())
        rate = f"{status.measured_mbps:.3f} Mbit/s in"
        line = f"{status.time_s:.0f} s: {place}, {status.children} children, {rate}{refused}"
        print(line, file=sys.stderr)
        if as_json:
            history.append(dataclasses.asdict(status) | {"parent": upstream})

    with working():
        if sys.platform != "linux":
            raise InputError("the host app needs Linux")
        # Imported here, as the host app needs Linux and loads Scapy.
        from hostapps.standalone import Settings, serve

        settings = Settings(
            _parse_flag("--address", _unicast, address),
            _parse_flag("--server", _unicast, server),
            _read_key(key_file),
            tuple(layer or ()),
            port,
            _parse_flag("--parent", _unicast, parent) if parent else None,
            utility=AlphaFair(weight=weight),
            min_mbps=_parse_flag("--min", parse_rate_mbps, lowest),
            max_mbps=_parse_flag("--max", parse_rate_mbps, highest),
        )
        duration_s = _parse_flag("--duration", parse_time_s, duration) if duration else None
        layers = len(settings.layer_ports)
        for is_wrong, place, cause in (
            (not 0 < weight < math.inf, "--weight", "must be above 0"),
            (settings.max_mbps <= 0, "--max", "must be above 0"),
            (not 0 <= settings.min_mbps <= settings.max_mbps, "--min", "must be from 0 to --max"),
            (duration_s is not None and duration_s <= 0, "--duration", "must be above 0"),
            (settings.parent == settings.address, "--parent", "is this host itself"),
            (address == server and not layers, "--layer", "the source needs at least one"),
            (layers > MAX_LAYERS, "--layer", f"at most {MAX_LAYERS} are allowed"),
            (len(set(settings.layer_ports)) < layers, "--layer", "a port is given twice"),
        ):
            if is_wrong:
                raise InputError(cause, place=place)
        try:
            serve(settings, duration_s=duration_s, on_status=show)
        except OSError as error:
            if error.errno not in (errno.EADDRNOTAVAIL, errno.EADDRINUSE, errno.EACCES):
                raise
            raise InputError(f"cannot use {address}:{port}: {error.strerror}") from None
    if as_json:
        print_json({"samples": history})


def _parse_flag(flag: str, parse: Callable[[str], _T], text: str) -> _T:
    """Parse a flag's value, and turn a `ValueError` into an `InputError` that names the flag."""
    try:
        return parse(text)
    except ValueError as error:
        raise InputError(str(error), place=flag) from None


def _unicast(text: str) -> IPv4Address:
    """Parse an IPv4 address, which must be that of a single host."""
    address = IPv4Address(text)
    if address.is_unspecified or address.is_multicast or address.is_reserved:
        raise ValueError(f"{text} is not the address of one host")
    return address


def _read_key(path: Path) -> bytes:
    """Read the shared key, so that the same text gives the same key whichever editor saved it.

    UTF-16 becomes UTF-8, and a byte order mark and the white space around the key are dropped.
    """
    try:
        with path.open("rb") as file:
            key = file.read(_MAX_KEY_BYTES)
    except OSError as error:
        raise InputError(error.strerror or str(error), file=str(path)) from None
    if key.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        with contextlib.suppress(UnicodeError):  # Random bytes can begin like that, too.
            key = key.decode("utf-16").encode()
    key = key.removeprefix(codecs.BOM_UTF8).strip()
    if len(key) < _MIN_KEY_BYTES:
        raise InputError(f"a key needs at least {_MIN_KEY_BYTES} bytes", file=str(path))
    return key
