"""A network as a Mininet Topo script, in the form that `mn --custom` takes."""

import json
import re
from collections import Counter
from collections.abc import Iterable

from hostapps.units import format_share, format_time
from topologies.entries.link import Link
from topologies.model.scenario import Scenario
from topologies.networks.network import Network

_INTERFACE_NAME_CHARACTERS = 15
_MININET_MAX_MBPS = 1000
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
    """The text of a script that builds the same nodes and links."""
    nodes = [*source.nodes, *(source.unlinked_nodes if isinstance(source, Scenario) else ())]
    degrees = Counter(node for link in source.links for node in link.between)
    names = _mininet_names(nodes, degrees)
    lines = []
    for number, node in enumerate(nodes, 1):
        options = [_quoted(names[node])]
        options += [f'dpid="{number:016x}"'] * (degrees[node] > 1)
        options += [f"full_name={_quoted(node)}"] * (names[node] != node)
        lines.append(f"self.add{'Switch' if degrees[node] > 1 else 'Host'}({', '.join(options)})")
    lines.append("")
    for link in source.links:
        ends = [_quoted(names[node]) for node in link.between]
        lines.append(f"self.addLink({', '.join([*ends, 'cls=TCLink', *_options(link)])})")
    too_fast = any(link.capacity_mbps > _MININET_MAX_MBPS for link in source.links)
    head = _HEAD.format(
        warning=f"Mininet leaves links above {_MININET_MAX_MBPS} Mbit/s unshaped.\n" * too_fast,
    )
    return head + "".join(f"        {line}".rstrip() + "\n" for line in lines) + _TAIL


def _mininet_names(nodes: list[str], degrees: Counter[str]) -> dict[str, str]:
    """Mininet puts names into shell commands, and into interface names as NAME-ethN."""

    def usable(node: str) -> bool:
        fits = len(f"{node}-eth{degrees[node]}") <= _INTERFACE_NAME_CHARACTERS
        return fits and node not in ("lo", "c0") and bool(re.fullmatch(r"[A-Za-z]\w*", node, re.A))

    taken = set(nodes)
    spare = (name for number in range(1, 2 * len(nodes) + 1) if (name := f"n{number}") not in taken)
    return {node: node if usable(node) else next(spare) for node in nodes}


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _options(link: Link) -> Iterable[str]:
    yield f"bw={link.capacity_mbps!r}".removesuffix(".0")
    if link.delay_s:
        yield f'delay="{format_time(link.delay_s)}"'
    if link.loss:
        yield f"loss={format_share(link.loss).removesuffix('%')}"
    if link.queue_packets is not None:
        yield f"max_queue_size={link.queue_packets}"
    if link.duplex != "full":
        yield f'duplex="{link.duplex}"'
