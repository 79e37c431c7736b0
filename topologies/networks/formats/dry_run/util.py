"""Stand-ins for the functions of `mininet.util` that scripts use to build a network."""

import contextlib
import ipaddress
import re
from collections.abc import Callable, Mapping
from typing import Any


def do_nothing(*_: object, **__: object) -> str:
    """Stands in for whatever acts on a real network. It gives a command's output, which is none."""
    return ""


def irange(start: int, end: int) -> range:
    return range(start, end + 1)


def natural(text: object) -> list[int | str]:
    """A sort key by which `h2` comes before `h10`."""
    return [int(part) if part.isdigit() else part for part in re.split(r"(\d+)", str(text))]


def custom(cls: Callable[..., Any], **fixed: Any) -> Callable[..., Any]:
    """Like `functools.partial`, except that the fixed options win over those of the call."""
    return lambda *arguments, **options: cls(*arguments, **options | fixed)


def make_numeric(text: str) -> float | str:
    for number_type in int, float:
        with contextlib.suppress(ValueError):
            return number_type(text)
    return text


def split_args(text: str) -> tuple[str, list[Any], dict[str, Any]]:
    """The name, arguments and keyword arguments in a text such as `tree,3,bw=10`."""
    name, *parts = text.split(",")
    keywords = (part.split("=", 1) for part in parts if "=" in part)
    arguments = [make_numeric(part) for part in parts if "=" not in part]
    return name, arguments, {key: make_numeric(value) for key, value in keywords}


def build_topo(topos: Mapping[str, Callable[..., Any]], text: str) -> Any:
    name, arguments, keywords = split_args(text)
    return topos[name](*arguments, **keywords)


def mac_text(number: int) -> str:
    return number.to_bytes(6).hex(":")


def ip_text(number: int) -> str:
    return str(ipaddress.IPv4Address(number))


def ip_number(*octets: int) -> int:
    return int.from_bytes(octets)


def ip_parse(text: str) -> int:
    """An address as a number. `10.1` is short for `10.0.0.1`."""
    *first, last = map(int, text.split("."))
    return ip_number(*first, *[0] * (3 - len(first)), last)


def net_parse(text: str) -> tuple[int, int]:
    address, _, prefix_bits = text.partition("/")
    return ip_parse(address), int(prefix_bits or 24)


def ip_add(i: int, prefixLen: int = 8, ipBaseNum: int = 10 << 24) -> str:  # noqa: N803
    """The address number `i` of a subnet."""
    host_bits = 32 - prefixLen
    return ip_text((ipBaseNum >> host_bits << host_bits) + i)
