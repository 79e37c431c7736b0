"""New scenarios: generated, placed on a user's network, or copied to be edited."""

from pathlib import Path

from emulation.planning.selection import Settings
from topologies import Network, Scenario, bundled, load, read_network
from topologies.errors import InputError, suggestion_or_list
from topologies.generators import KINDS, generate, place_members

_STARTER = "tree"
_SCENARIO_KEYS = {"description", "protocol", "objective", "utilization"}
_SCENARIO_KEYS |= {"control_loss", "control_duplication", "control_jitter"}
_SCENARIO_KEYS |= {"events", "cross_traffic", "tcp_flows"}


def new(
    kind: str | None = None, *, network: object = None, settings: Settings | None = None
) -> Scenario:
    """A scenario from a generator, from another scenario, or with members placed on a network.

    `settings` holds the generator's options, and dotted keys of the scenario.
    """
    if kind and network is not None:
        raise InputError(f"give either {kind!r} or a network, not both", place="--network")
    if kind and kind not in KINDS:
        if not (kind in bundled() or Path(kind).expanduser().is_file()):
            hint = suggestion_or_list(kind, [*KINDS, *bundled()])
            hint = "; --out names the file to write" if Path(kind).suffix else hint
            raise InputError(f"{kind!r} is no generator, bundled scenario or file{hint}")
        return load(kind, settings)
    changes = {k: v for k, v in (settings or {}).items() if "." in k or k in _SCENARIO_KEYS}
    options = {k: v for k, v in (settings or {}).items() if k not in changes}
    if network is None:
        return load(generate(kind or _STARTER, **options), changes)
    read = network if isinstance(network, Network) else read_network(network)
    scenario = place_members(read.links, **{"name": read.name, **options})
    linked = set(scenario.nodes)
    unlinked = [node for node in read.nodes if node not in linked]
    return load(scenario, {"notes": read.notes, "unlinked_nodes": unlinked, **changes})
