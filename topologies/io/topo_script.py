"""A network as a Mininet Topo script, in the form that `mn --custom` takes."""

import json
import re
from collections import Counter
from collections.abc import Iterable

from hostapps.units import format_share, format_time
from topologies.entries.link import Link
from topologies.model.scenario import Scenario
from topologies.networks.network import Network

_MAX_INTERFACE_NAME_CHARACTERS = 15
"""Linux's IFNAMSIZ, less the closing NUL."""
_MININET_MAX_MBPS = 1000
"""Mininet's TCLink ignores a higher `bw`."""
_RESERVED_NAMES = ("lo", "c0")
"""The loopback interface, and Mininet's default controller."""
_HEAD = '''"""A network exported by faircast. Start it with

    sudo mn --custom THIS_FILE --topo exported --switch lxbr,stp=1 --controller none

Nodes with one link are hosts, and the others switches. `full_name` holds a name that Mininet
cannot use. Mininet ignores it and `duplex`; faircast reads both back.
{warning}"""

from mininet.link import TCLink
from mininet.topo import Topo


class Exported(Topo):
    def build(self):
'''
_TAIL = '\n\ntopos = {"exported": Exported}\n'


def to_topo_script(source: Scenario | Network) -> str:
    """Export a network as a script for stock Mininet: `mn --custom FILE --topo exported`.

    Nodes with one link become hosts, and the others switches. Sessions and events are left out.

    Args:
        source: The scenario or network whose nodes and links to export.

    Returns:
        The text of the script, which `read_network` reads back to the same nodes and links.
    """
    nodes = [*source.nodes, *(source.unlinked_nodes if isinstance(source, Scenario) else ())]
    degrees = Counter(node for link in source.links for node in link.between)
    names = _mininet_names(nodes, degrees)
    lines = []
    for number, node in enumerate(nodes, 1):
        options = [_quoted(names[node])]
        is_switch = degrees[node] > 1
        if is_switch:  # Mininet can derive a datapath ID only from a name with a number in it.
            options.append(f'dpid="{number:016x}"')
        if names[node] != node:
            options.append(f"full_name={_quoted(node)}")
        lines.append(f"self.add{'Switch' if is_switch else 'Host'}({', '.join(options)})")
    lines.append("")
    for link in source.links:
        ends = [_quoted(names[node]) for node in link.between]
        lines.append(f"self.addLink({', '.join([*ends, 'cls=TCLink', *_link_options(link)])})")
    too_fast = any(link.capacity_mbps > _MININET_MAX_MBPS for link in source.links)
    head = _HEAD.format(
        warning=f"Mininet leaves links above {_MININET_MAX_MBPS} Mbit/s unshaped.\n" * too_fast,
    )
    return head + "".join(f"        {line}".rstrip() + "\n" for line in lines) + _TAIL


def _mininet_names(nodes: list[str], degrees: Counter[str]) -> dict[str, str]:
    """Each node's name in the script: its own if Mininet can use it, else `n1`, `n2` and so on.

    Mininet puts names into shell commands, and into interface names as NAME-ethN.
    """

    def usable(node: str) -> bool:
        fits = len(f"{node}-eth{degrees[node]}") <= _MAX_INTERFACE_NAME_CHARACTERS
        return (
            fits and node not in _RESERVED_NAMES and bool(re.fullmatch(r"[A-Za-z]\w*", node, re.A))
        )

    taken = set(nodes)
    spare = (name for number in range(1, 2 * len(nodes) + 1) if (name := f"n{number}") not in taken)
    return {node: node if usable(node) else next(spare) for node in nodes}


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _link_options(link: Link) -> Iterable[str]:
    """The keyword arguments of `addLink` for a link, as source text."""
    yield f"bw={link.capacity_mbps!r}".removesuffix(".0")
    if link.delay_s:
        yield f'delay="{format_time(link.delay_s)}"'
    if link.loss:
        yield f"loss={format_share(link.loss).removesuffix('%')}"
    if link.queue_packets is not None:
        yield f"max_queue_size={link.queue_packets}"
    if link.duplex != "full":
        yield f'duplex="{link.duplex}"'
