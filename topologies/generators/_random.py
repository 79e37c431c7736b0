"""Small random meshes, on which sessions and members compete for a few bottlenecks."""

from hostapps.agent import Delivery
from topologies.entries.session import Session
from topologies.generators import _waxman
from topologies.generators._builder import Builder
from topologies.generators._options import Options, read_options
from topologies.generators._rng import Dice
from topologies.model.scenario import Scenario

_SHARED_DUPLEX_SHARE = 0.3
_MOST_CHILDREN = 3


def random_scenario(delivery: Delivery, seed: int, **options: object) -> Scenario:
    """A mesh of 4 to 6 routers at 2 to 10 Mbit/s, with the options that all generators have.

    Overlay: one session of 6 to 10 members with given parents, and some links of shared duplex.
    Otherwise: 2 to 4 sessions of 2 to 4 receivers each.
    """
    dice = Dice(seed, "random scenario")
    overlay = delivery == "overlay"
    members = dice.integer(6, 10) if overlay else dice.integer(2, 4)
    sessions = 1 if overlay else dice.integer(2, 4)
    drawn = {"delivery": delivery, "seed": seed, "members": members, "sessions": sessions}
    builder = Builder(f"random-{delivery}-{seed}", read_options(Options, drawn | options))

    routers = [f"r{index}" for index in range(dice.integer(4, 6))]
    edges = _waxman.grow(routers, 1, 0.4, dice)
    linked = {(edge.a, edge.b) for edge in edges}
    chords = [(a, b) for a in routers for b in routers if a < b and (a, b) not in linked]
    edges.append(_waxman.Edge(*dice.pick(chords), length=0.5))
    _waxman.add_links(builder, edges)
    if overlay:
        builder.scatter_sessions(routers)
    else:
        _crossing_sessions(builder, routers, dice)
    if overlay and "duplex" not in options:
        builder.links = [
            link.model_copy(update={"duplex": "shared"})
            if dice.uniform() < _SHARED_DUPLEX_SHARE
            else link
            for link in builder.links
        ]
    scenario = builder.scenario()
    if not overlay or "max_degree" in options:
        return scenario
    given = tuple(_with_random_parents(session, dice) for session in scenario.sessions)
    return scenario.model_copy(update={"sessions": given})


def _crossing_sessions(builder: Builder, routers: list[str], dice: Dice) -> None:
    """Sources gather on two routers, on wide links, so that their trees meet inside the mesh."""
    options = builder.options
    entries = dice.deal(routers, 2)
    for index in range(options.sessions):
        entry = entries[0] if index < 2 else dice.pick(entries)
        source = builder.host(entry, capacity_mbps=options.capacity[1])
        exits = dice.deal([router for router in routers if router != entry], options.members)
        if index == 0:
            common_exit = exits[0]
        elif index == 1 and common_exit not in exits:
            exits[0] = common_exit
        builder.session(source, [builder.host(router) for router in exits])


def _with_random_parents(session: Session, dice: Dice) -> Session:
    room = {session.source: _MOST_CHILDREN}
    receivers = []
    for receiver in session.receivers:
        parent = dice.pick([member for member, left in room.items() if left])
        room[parent] -= 1
        room[receiver.host] = _MOST_CHILDREN
        receivers.append(receiver.model_copy(update={"parent": parent}))
    changes = {"tree": "given", "max_degree": None, "receivers": tuple(receivers)}
    return session.model_copy(update=changes)
