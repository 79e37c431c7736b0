"""Small random meshes, on which sessions and members compete for a few bottlenecks."""

from hostapps.agent import Delivery
from topologies.entries.session import Session
from topologies.generators import _waxman
from topologies.generators._builder import ScenarioBuilder
from topologies.generators._options import Options, read_options
from topologies.generators._rng import Rng
from topologies.model.scenario import Scenario

_SHARED_DUPLEX_SHARE = 0.3
"""Of an overlay's links, so that a small network is likely to have both kinds of duplex."""
_MAX_CHILDREN = 3
"""With its parent, a member then has the generators' default `max_degree` of 4."""
_WAXMAN_BETA = 0.4
"""Twice the `waxman` generator's default, so that distance matters less among so few routers."""
_CHORD_LENGTH = 0.5
"""About the mean distance between two random points of the unit square."""


def random_scenario(delivery: Delivery, seed: int, **options: object) -> Scenario:
    """Generate a small random scenario: a mesh of 4 to 6 routers at 2 to 10 Mbit/s.

    Args:
        delivery: `"overlay"` gives one session of 6 to 10 members with random parents, and some
            links of shared duplex. `"multirate"` and `"single-rate"` give 2 to 4 sessions of 2 to
            4 receivers each.
        seed: The same seed gives the same scenario.
        **options: The options that every kind of `generate` has. They replace what would be drawn.

    Returns:
        The `Scenario`.

    Raises:
        InputError: An option is unknown or bad.
    """
    rng = Rng(seed, "random scenario")
    overlay = delivery == "overlay"
    members = rng.integer(6, 10) if overlay else rng.integer(2, 4)
    sessions = 1 if overlay else rng.integer(2, 4)
    drawn = {"delivery": delivery, "seed": seed, "members": members, "sessions": sessions}
    builder = ScenarioBuilder(f"random-{delivery}-{seed}", read_options(Options, drawn | options))

    routers = [f"r{index}" for index in range(rng.integer(4, 6))]
    # One link for each router makes a tree, and one chord then closes a cycle.
    edges = _waxman.grow(routers, 1, _WAXMAN_BETA, rng)
    linked = {(edge.a, edge.b) for edge in edges}
    chords = [(a, b) for a in routers for b in routers if a < b and (a, b) not in linked]
    edges.append(_waxman.Edge(*rng.choice(chords), length=_CHORD_LENGTH))
    _waxman.add_links(builder, edges)
    if overlay:
        builder.add_random_sessions(routers)
    else:
        _add_crossing_sessions(builder, routers, rng)
    if overlay and "duplex" not in options:
        builder.links = [
            link.model_copy(update={"duplex": "shared"})
            if rng.uniform() < _SHARED_DUPLEX_SHARE and not link.reverse
            else link
            for link in builder.links
        ]
    scenario = builder.build()
    if not overlay or "max_degree" in options:
        return scenario
    given = tuple(_with_random_parents(session, rng) for session in scenario.sessions)
    return scenario.model_copy(update={"sessions": given})


def _add_crossing_sessions(builder: ScenarioBuilder, routers: list[str], rng: Rng) -> None:
    """Add sessions that compete for links inside the mesh.

    Sources sit on at most two routers, on access links of the highest capacity. The first two
    sessions enter at one router and both have a member on another, so they share a link.
    """
    options = builder.options
    entries = rng.sample(routers, 2)
    for index in range(options.sessions):
        entry = entries[0] if index < 2 else rng.choice(entries)
        source = builder.add_host(entry, capacity_mbps=options.capacity[1])
        exits = rng.sample([router for router in routers if router != entry], options.members)
        if index == 0:
            common_exit = exits[0]
        elif index == 1 and common_exit not in exits:
            exits[0] = common_exit
        builder.add_session(source, [builder.add_host(router) for router in exits])


def _with_random_parents(session: Session, rng: Rng) -> Session:
    """The session with a given tree, in which each member's parent is a random earlier member."""
    free_slots = {session.source: _MAX_CHILDREN}
    receivers = []
    for receiver in session.receivers:
        parent = rng.choice([member for member, left in free_slots.items() if left])
        free_slots[parent] -= 1
        free_slots[receiver.host] = _MAX_CHILDREN
        receivers.append(receiver.model_copy(update={"parent": parent}))
    changes = {"tree": "given", "max_degree": None, "receivers": tuple(receivers)}
    return session.model_copy(update=changes)
