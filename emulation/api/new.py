"""New scenarios: generated, placed on a user's network, or copied to be edited."""

from pathlib import Path

from emulation.planning.selection import Settings
from topologies import Network, Scenario, bundled, load, read_network
from topologies.errors import InputError, suggestion_or_list
from topologies.generators import KINDS, generate, place_members

_DEFAULT_GENERATOR = "tree"
_SCENARIO_KEYS = {"description", "protocol", "objective", "utilization"}
_SCENARIO_KEYS |= {"control_loss", "control_duplication", "control_jitter"}
_SCENARIO_KEYS |= {"events", "cross_traffic", "tcp_flows"}
"""Settings that change the finished scenario. Any other key without a dot is the generator's."""


def new(
    kind: str | None = None, *, network: object = None, settings: Settings | None = None
) -> Scenario:
    """Make a scenario: by a generator, as a copy of another, or on a network of your own.

    Args:
        kind: A generator's name from `catalog()`, or a bundled scenario or a file to copy. With
            neither this nor `network`, the result is a small tree.
        network: A network on which to place members: a file, a Mininet `Topo`, a networkx graph
            or a `Network`.
        settings: The options of the generator or of the placing, such as `{"members": 8}`, and
            changes to the scenario by dotted key, such as `{"protocol.tuning": "paper"}`.

    Returns:
        The `Scenario`. Nothing is written: `to_yaml` gives its text.

    Raises:
        InputError: `kind`, the network or a setting is unknown or wrong, or both `kind` and
            `network` are given.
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
        return load(generate(kind or _DEFAULT_GENERATOR, **options), changes)
    read = network if isinstance(network, Network) else read_network(network)
    scenario = place_members(read, **{"name": read.name, **options})
    linked = set(scenario.nodes)
    unlinked = [node for node in read.nodes if node not in linked]
    notes = (*read.notes, *scenario.notes)
    return load(scenario, {"notes": notes, "unlinked_nodes": unlinked, **changes})
