"""A stand-in network as plain data: its nodes, and what shapes each direction of its links."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

from .net import Mininet
from .nodes import Link, Switch, TCIntf, TCLink


def net_data(net: Mininet) -> dict[str, Any]:
    """The `nodes` as (name, options), and the `links` as (name, name, options), and `notes`.

    The options of an end are under `params1` and `params2`. If tc does not shape that end, they
    have the key `unshaped`. Nodes and links are in the order of the `Topo`, if there is one.
    """
    nodes = dict.fromkeys([*net.hosts, *net.switches])
    # A script may make a link without `addLink`, and to a node that it never added.
    found = {intf.link for node in nodes for intf in node.ports if intf.link}
    links = sorted(found, key=lambda link: link.serial_number)
    nodes |= dict.fromkeys(intf.node for link in links for intf in (link.intf1, link.intf2))
    switches = {*net.switches, *(node for node in nodes if isinstance(node, Switch))}
    names, pairs = ([], []) if net.topo is None else (net.topo.nodes(sort=False), net.topo.links())
    rank = {item: index for index, item in reversed(list(enumerate([*names, *pairs])))}
    last = len(names) + len(pairs)
    node_rows = [(node.name, node.params | {"isSwitch": node in switches}) for node in nodes]
    loose = [intf.name for node in nodes for intf in node.ports if not intf.link]
    return {
        "notes": [f"interfaces that lead to no node left out: {', '.join(loose)}"] * bool(loose),
        "nodes": sorted(node_rows, key=lambda row: rank.get(row[0], last)),
        "links": sorted(map(_link_row, links), key=lambda row: rank.get(row[:2], last)),
    }


def _link_row(link: Link) -> tuple[str, str, dict[str, Any]]:
    ends = link.intf1, link.intf2
    first, second = (getattr(end, "shaping", None) or end.params | {"unshaped": 1} for end in ends)
    return link.intf1.node.name, link.intf2.node.name, {"params1": first, "params2": second}


def topo_data(topo: Any) -> dict[str, Any]:
    """`net_data` for a `Topo`, built as by `mn --link tc`. It may be one of Mininet's own."""
    net = Mininet(topo, link=TCLink, build=False)
    for name in topo.nodes(sort=False):
        options = topo.nodeInfo(name)
        # A node's class is left out, as it may act on the machine, and cannot change the links.
        add = net.addSwitch if options.get("isSwitch") else net.addHost
        add(name).params = options
    with _harmless_links():
        for *_, options in topo.links(withInfo=True):
            net.addLink(**options)
    return net_data(net)


@contextlib.contextmanager
def _harmless_links() -> Iterator[None]:
    """Have the link classes of Mininet itself, and so their subclasses, only keep a record."""
    module: Any = sys.modules.get("mininet.link")
    if module is None:
        yield
        return
    originals = module.Link.__init__, module.TCIntf.config
    module.Link.__init__, module.TCIntf.config = Link.__init__, TCIntf.config
    try:
        yield
    finally:
        module.Link.__init__, module.TCIntf.config = originals
